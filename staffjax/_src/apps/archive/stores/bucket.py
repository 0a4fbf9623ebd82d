"""An output folder in a bucket."""

import collections
import contextlib
import hashlib
import io
import pathlib
import tempfile
import threading
from collections.abc import Iterable, Iterator

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.stamps import Stamp
from staffjax._src.apps.archive.stores import journal
from staffjax._src.apps.archive.stores.store import Write
from staffjax._src.apps.remote.buckets.bucket import ArchivedError, Entry
from staffjax._src.apps.remote.buckets.connect import open_bucket
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import InputError

_WINDOWS = 8


class BucketStore:
  folder = None

  def __init__(self, address: str, inputs: frozenset[str]) -> None:
    self.address, self._inputs = address.rstrip("/"), inputs
    self._bucket, prefix = open_bucket(address)
    self._prefix = prefix.rstrip("/") + "/" if prefix.rstrip("/") else ""
    # Stretches of the listing: the key before each, its last key, and its entries.
    self._windows: collections.deque[tuple[str, str, dict[str, Entry]]]
    self._windows = collections.deque(maxlen=_WINDOWS)
    self._listing = threading.Lock()

  def names(self, prefix: str) -> list[str]:
    return [entry.key[len(self._prefix) :] for entry in self._entries(prefix, deep=False)]

  def has(self, name: str) -> bool:
    return bool(self._single(name))

  def read(self, name: str) -> bytes:
    file = io.BytesIO()
    self._bucket.download(self._prefix + name, file)
    return file.getvalue()

  def write(self, name: str, content: bytes) -> None:
    self._bucket.upload(self._prefix + name, io.BytesIO(content))

  def delete(self, name: str) -> None:
    self._bucket.delete([self._prefix + name])

  def renewed(self, known: Stamp) -> Stamp | None:
    name = known["path"]
    entries = self._entries(f"{name}/") if name.endswith(".zarr") else self._look_up(name)
    if not entries or sum(entry.bytes for entry in entries) != known["bytes"]:
      return None
    version = _version(entries)
    if version != known.get("version"):  # It was copied here, or written again.
      digest = hashlib.sha256()
      try:
        for entry in sorted(entries, key=lambda entry: entry.key.split("/")):
          digest.update(self.read(entry.key[len(self._prefix) :]))
      except (FileNotFoundError, ArchivedError):
        return None
      if digest.hexdigest() != known["sha256"]:
        return None
    return known | {"touched": 0, "version": version}

  def publish(self, stem: str, write: Write, staging: pathlib.Path) -> dict[str, list[Stamp]]:
    above, slash, last = stem.rpartition("/")
    with tempfile.TemporaryDirectory(dir=staging) as folder:
      written = write(pathlib.Path(folder, last))
      names = {path: above + slash + path.name for paths in written.values() for path in paths}
      for name in names.values():
        if f"{self.address}/{name}" in self._inputs:
          raise InputError(
            f"{printable(f'{self.address}/{name}')}: it is an input, and an output would replace "
            "it. Choose another output folder."
          )
      return {kind: [self._upload(p, names[p]) for p in paths] for kind, paths in written.items()}

  def manifests(self) -> Iterator[tuple[str, Iterable[bytes]]]:
    for label in journal.labels(self):
      yield f"{self.address}/manifest{label}.jsonl", journal.lines(self, label)

  @contextlib.contextmanager
  def recording(self, shard_label: str) -> Iterator[tuple[journal.Journal, pathlib.Path]]:
    with (
      tempfile.TemporaryDirectory(prefix="staffjax-") as staging,
      contextlib.closing(journal.Journal(self, shard_label)) as recorder,
    ):
      yield recorder, pathlib.Path(staging)

  def holds_unfinished(self, shard_label: str) -> bool:
    return bool(journal.parts(self, shard_label))

  def _entries(self, prefix: str, *, deep: bool = True) -> list[Entry]:
    stretches = self._bucket.listing(self._prefix + prefix, deep=deep)
    return [entry for stretch in stretches for entry in stretch]

  def _single(self, name: str) -> list[Entry]:
    try:
      return [self._bucket.entry(self._prefix + name)]
    except FileNotFoundError:
      return []

  def _look_up(self, name: str) -> list[Entry]:
    """Pages come in about the order of their keys, so one request answers for hundreds."""
    if not self._bucket.is_ordered:
      return self._single(name)
    key = self._prefix + name
    with self._listing:
      for after, last, entries in self._windows:
        if after < key <= last:
          return [entries[key]] if key in entries else []
      after = key[:-1]
      found = next(self._bucket.listing(self._prefix, after=after), [])
      entries = {entry.key: entry for entry in found}
      self._windows.appendleft((after, max(entries, default=after), entries))
    # A short stretch of keys that begin with `after` may end before this one.
    return [entries[key]] if key in entries else self._single(name)

  def _upload(self, path: pathlib.Path, name: str) -> Stamp:
    files = {name: path}
    if path.is_dir():
      # Zarr's description sorts last, so an array cannot be opened before it is whole.
      inside = sorted(file for file in path.rglob("*") if file.is_file())
      files = {f"{name}/{file.relative_to(path).as_posix()}": file for file in inside}
      self._bucket.delete([entry.key for entry in reversed(self._entries(f"{name}/"))])
    entries = []
    for each, source in files.items():
      with source.open("rb") as file:
        entries.append(Entry(each, 0, self._bucket.upload(self._prefix + each, file)))
    return stamps.stamp(path, name) | {"touched": 0, "version": _version(entries)}


def _version(entries: list[Entry]) -> str:
  if len(entries) == 1:
    return entries[0].version
  return hashlib.sha256(" ".join(e.version for e in sorted(entries)).encode()).hexdigest()
