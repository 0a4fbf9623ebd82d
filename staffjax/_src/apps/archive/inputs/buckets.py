"""Lists a folder of a bucket a thousand keys at a time, by the rules for a local one."""

import concurrent.futures
import dataclasses
import io
import os
import pathlib
import posixpath
import re
from collections.abc import Iterator

from staffjax._src.apps.archive import manifest
from staffjax._src.apps.archive.inputs import folders
from staffjax._src.apps.archive.inputs.sources import Batch, Source
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.apps.remote.buckets.bucket import ArchivedError, Bucket, Entry
from staffjax._src.apps.remote.buckets.connect import open_bucket
from staffjax._src.pages.io import formats, outputs
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import InputError

KEYS_A_REQUEST = 1000
# Not worth a request each, to look at their first bytes.
_SIDECARS = re.compile(r"\.(xml|jsonl?|txt|md5|sha\d*|csv|tsv|html?|hocr|mei|xmp|zip|log)", re.I)
_OUTPUT = re.compile(rf"\.({'|'.join(outputs.EXTENSIONS)})[./]|/report[-.]|\.jsonl$")


@dataclasses.dataclass(frozen=True, slots=True)
class BucketObject:
  address: str
  version: str

  @property
  def file_name(self) -> str:
    return posixpath.basename(self.address)

  def is_still(self, version: str) -> bool:
    return version == self.version

  def download(self, path: pathlib.Path) -> tuple[str, str]:
    with path.open("wb") as file:
      try:
        bucket, key = open_bucket(self.address)
        return bucket.download(key, file), ""
      except OSError as error:
        if error.filename != self.address:  # The local drive, which would fail every page.
          raise
        raise _unreadable(self.address, error) from error


def list_bucket(address: str, out: str, namer: Namer, *, alone: bool) -> Iterator[Batch]:
  """Beside other inputs a folder keeps its own name, since a clash cannot be seen ahead."""
  try:
    bucket, key = open_bucket(address)
    if entry := _single_object(bucket, key):
      remote = BucketObject(address, entry.version)
      yield Batch([Source(address, namer.names([_safe(remote.file_name) or "page"])[0], remote)])
      return
    root = address.removesuffix(key).rstrip("/") + "/"
    prefix = key.rstrip("/") + "/" if key.rstrip("/") else ""
    top = "" if alone else posixpath.basename(address.rstrip("/")) + "/"
    sieve = _Sieve(bucket, prefix, f"{out}/".removeprefix(root) if out.startswith(root) else None)
    for entries in _stretches(bucket, prefix):
      wanted, passed_over = sieve.sift(entries)
      names = namer.names([_safe(top + entry.key[len(prefix) :]) for entry in wanted])
      sources = [
        Source(root + entry.key, name, BucketObject(root + entry.key, entry.version))
        for entry, name in zip(wanted, names, strict=True)
      ]
      yield Batch(sources, passed_over)
  except OSError as error:
    yield Batch(failure=_unreadable(address, error))


def _single_object(bucket: Bucket, key: str) -> Entry | None:
  try:
    return bucket.entry(key) if key and not key.endswith("/") else None
  except (FileNotFoundError, PermissionError):  # The listing will tell more.
    return None


def _stretches(bucket: Bucket, prefix: str) -> Iterator[list[Entry]]:
  """Keeps "a.jpg" and "a.png" in one stretch, since each decides the other's name."""
  held: list[Entry] = []
  for found in bucket.listing(prefix, most=KEYS_A_REQUEST):
    entries, stem = held + found, posixpath.splitext(found[-1].key)[0]
    # Not all that begin with the stem: "1" would hold back a tenth of a numbered archive.
    held = [entry for entry in entries if posixpath.splitext(entry.key)[0] == stem]
    yield [entry for entry in entries if posixpath.splitext(entry.key)[0] != stem]
  if not held:
    raise FileNotFoundError
  yield held


class _Sieve:
  def __init__(self, bucket: Bucket, prefix: str, out: str | None) -> None:
    self._bucket, self._prefix = bucket, prefix
    self._out = out if out and out.startswith(prefix) else None
    self._has_manifest: dict[str, bool] = {}

  def sift(self, entries: list[Entry]) -> tuple[list[Entry], int]:
    """Those to read, and the number of other visible files."""
    visible = [entry for entry in entries if self._is_visible(entry.key)]
    unclear = [entry for entry in visible if _by_extension(entry) is None]
    with concurrent.futures.ThreadPoolExecutor(16) as pool:
      sniffed = dict(zip(unclear, pool.map(self._by_content, unclear), strict=True))
    wanted = [entry for entry in visible if sniffed.get(entry) or _by_extension(entry)]
    return wanted, len(visible) - len(wanted)

  def _is_visible(self, key: str) -> bool:
    parts = key[len(self._prefix) :].split("/")
    if not parts[-1] or any(map(folders.is_hidden, parts)):
      return False
    if self._out and key.startswith(self._out):
      return False
    above = (self._prefix + "/".join(parts[:depth]) + "/" for depth in range(1, len(parts)))
    return not (_OUTPUT.search(key) and any(map(self._is_another_runs, above)))

  def _is_another_runs(self, folder: str) -> bool:
    if folder not in self._has_manifest:
      found = next(self._bucket.listing(f"{folder}manifest", deep=False), [])
      names = (entry.key[len(folder) :] for entry in found)
      self._has_manifest[folder] = any(map(manifest.FILE_NAME.fullmatch, names))
    return self._has_manifest[folder]

  def _by_content(self, entry: Entry) -> bool:
    head = io.BytesIO()
    try:
      self._bucket.download(entry.key, head, formats.HEAD_BYTES)
    except OSError:
      return True  # So that it fails by name.
    return folders.starts_like_pages(head.getvalue())


def _by_extension(entry: Entry) -> bool | None:
  extension = posixpath.splitext(entry.key)[1].lower()
  if formats.EXTENSIONS.fullmatch(extension):
    return True
  if not entry.bytes or extension in folders.PREVIEWS or _SIDECARS.fullmatch(extension):
    return False
  return None


def _safe(key: str) -> str:
  """A key is any text. As a path it must stay below the output folder."""
  key = re.sub(r"[\0\\:]" if os.name == "nt" else "\0", "_", key)
  return "/".join(part for part in key.split("/") if part.strip("."))


def _unreadable(address: str, error: OSError) -> InputError:
  if isinstance(error, FileNotFoundError):
    return InputError(f"{printable(address)}: no such object or folder. Check the address.")
  if isinstance(error, ArchivedError):
    return InputError(
      f"{printable(address)}: {error.strerror}. Restore it, then run the same command again."
    )
  return InputError(
    f"{printable(address)}: it cannot be read ({error.strerror}). "
    "Check the address, the credentials and the endpoint."
  )
