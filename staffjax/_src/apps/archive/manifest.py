"""The manifest: a JSON line for each page, appended as it finishes. A page's last line counts."""

import contextlib
import datetime
import json
import os
import pathlib
import re
import tempfile
import threading
import weakref
from collections.abc import Collection, Iterable, Iterator
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from staffjax._src.apps.archive.stamps import Stamp
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import UsageError

VERSION = 1
FILE_NAME = re.compile(r"manifest(\.\d+-of-\d+|\.review)?\.jsonl")
START = b'{"staffjax_manifest":'
_BYTES_IN_MEMORY = 16 << 20


class CanvasMetadata(TypedDict):
  """Where a page stands in a IIIF book. The last two let a report fetch its picture again."""

  label: str
  address: str
  number: int
  manifest: str
  collections: list[str]
  picture: dict[str, Any]
  public_only: bool


class Record(TypedDict):
  """One line. `docs/archives.md` explains the fields."""

  staffjax_manifest: int
  name: str
  status: Literal["done", "partial", "failed"]
  source: Stamp
  page: int | None
  method: str
  model: str
  settings: dict[str, Any]
  finished: str
  error: NotRequired[str]
  note: NotRequired[str]
  pages: NotRequired[int]
  canvas: NotRequired[CanvasMetadata]
  seconds: NotRequired[float]
  width: NotRequired[int]
  height: NotRequired[int]
  outline: NotRequired[list[list[int]]]
  cut: NotRequired[dict[str, Any]]
  staves: NotRequired[int]
  doubt: NotRequired[float]
  doubt_reason: NotRequired[str]
  doubt_place: NotRequired[list[int]]
  places: NotRequired[list[dict[str, object]]]
  corrections: NotRequired[str]
  checked: NotRequired[bool]
  mended: NotRequired[bool]
  run: NotRequired[dict[str, str]]
  set_aside: NotRequired[str]
  strips: NotRequired[dict[str, Any]]
  strip_digits: NotRequired[int]
  stale: NotRequired[dict[str, list[str]]]
  outputs: NotRequired[dict[str, list[Stamp]]]


def run_of(record: Record) -> tuple[str, str]:
  """The method and model that were run. A check or an adoption may have put another in place."""
  run = record.get("run")
  return (run["method"], run["model"]) if run else (record["method"], record["model"])


def now() -> str:
  return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def encode(record: Record) -> bytes:
  # ASCII, because a file's name need not be valid Unicode.
  return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def check_start(address: str, content: bytes) -> None:
  if not START.startswith(content[: len(START)]):
    raise UsageError(
      f"{printable(address)}: it is not a staffjax manifest, or was saved by another program. "
      "Move it away, or choose another output folder."
    )


def is_manifest(entry: os.DirEntry[str]) -> bool:
  if not FILE_NAME.fullmatch(entry.name):
    return False
  with contextlib.suppress(OSError), pathlib.Path(entry).open("rb") as file:
    return file.read(len(START)) == START
  return False


class _Line(NamedTuple):
  """A record's time, where it stands in a history's spool, and the label of its manifest."""

  finished: str
  offset: int
  length: int
  label: str


class History:
  """The last record of each page, over all manifests of a folder. Threads may share it.

  The lines of a large archive wait in a temporary file, and only their index is in memory.
  """

  def __init__(self, manifests: Iterable[tuple[str, Iterable[bytes]]]) -> None:
    self._spool = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
    weakref.finalize(self, self._spool.close)
    self._lock = threading.Lock()
    self._lines: dict[str, _Line] = {}
    self._refusals: dict[str, str] = {}
    self._downloads: dict[str, str] = {}
    self.has_shards = False
    for address, lines in manifests:
      label = address.rpartition("manifest")[2].removesuffix(".jsonl")
      self.has_shards |= "-of-" in label
      last = {}  # Within a file the order decides, since clocks get set back.
      for record, line in _read(address, lines):
        offset = self._spool.tell()
        last[record["name"]] = _Line(record["finished"], offset, self._spool.write(line), label)
        path = record["source"]["path"]
        if record["page"] is None:
          self._refusals[path] = max(record["finished"], self._refusals.get(path, ""))
        elif "pages" in record and "canvas" not in record:
          self._downloads[path] = record["name"]
      for name, entry in last.items():
        self._lines[name] = max(entry, self._lines.get(name, entry))

  def __len__(self) -> int:
    return len(self._lines)

  def get(self, name: str) -> Record | None:
    return self._load(self._lines[name]) if name in self._lines else None

  def count_between(self, label: str, start: str, end: str | None) -> int:
    """The pages whose last line a shard, or the review, wrote in that time."""
    own = (line for line in self._lines.values() if line.label in (label, ".review"))
    return sum(start <= line.finished and (not end or line.finished < end) for line in own)

  def downloaded(self, address: str) -> Record | None:
    """The record of a page that came from the remote file at `address`."""
    return self.get(self._downloads.get(address, ""))

  def refused_since(self, record: Record, file_name: str) -> bool:
    """Whether the page's file, book or collection has failed to open since then."""
    last = self.get(file_name) or record  # It may have failed under another path.
    paths = {*_sources(record), last["source"]["path"]}
    return any(self._refusals.get(path, "") > record["finished"] for path in paths)

  def records(self) -> Iterator[Record]:
    return map(self._load, self._lines.values())

  def current(self, gone: Collection[str] = ()) -> Iterator[Record]:
    """Oldest first, without what has been replaced since: older versions of a file, failures that
    were mended, pages that have got another name, and those whose input is `gone`."""
    lines = sorted(self._lines.values())
    states, names = {}, {}
    for record in map(self._load, lines):
      states[_file_name(record)] = _state(record)
      names.update(dict.fromkeys([*_sources(record)[1:], _identity(record)], _file_name(record)))
    for record in map(self._load, lines):
      name = _file_name(record)
      is_latest = states[name] == _state(record) and names[_identity(record)] == name
      if is_latest and record["source"]["path"] not in gone:
        yield record

  def _load(self, line: _Line) -> Record:
    with self._lock:
      self._spool.seek(line.offset)
      content = self._spool.read(line.length)
    return json.loads(content)


def _read(address: str, lines: Iterable[bytes]) -> Iterator[tuple[Record, bytes]]:
  """Passes over damaged lines: their pages are simply done again."""
  for line in lines:
    try:
      record = json.loads(line)
      version = record["staffjax_manifest"]
    except (ValueError, KeyError, TypeError):
      continue
    if version != VERSION:
      raise UsageError(
        f"{printable(address)}: its format version is {version!r}, but this staffjax reads "
        f"{VERSION}. Upgrade staffjax, or choose another output folder."
      )
    if Record.__required_keys__ <= record.keys():
      yield record, line


def _sources(record: Record) -> list[str]:
  canvas = record.get("canvas")
  above = [canvas["manifest"], *canvas["collections"]] if canvas else []
  return [record["source"]["path"], *above]


def _identity(record: Record) -> str:
  """Several canvases may show one image."""
  canvas = record.get("canvas")
  return f"{canvas['manifest']} {canvas['number']}" if canvas else record["source"]["path"]


def _file_name(record: Record) -> str:
  return record["name"].removesuffix(f".p{record['page'] or 0:04d}")


def _state(record: Record) -> tuple[str, bool, bool]:
  return record["source"]["sha256"], record["page"] is None, "split" in record["settings"]
