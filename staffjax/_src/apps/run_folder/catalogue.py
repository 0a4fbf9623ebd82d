"""An index of a folder's manifests that follows them as they grow."""

import dataclasses
import json
import os
import pathlib
import re
import threading
import time
from collections.abc import Iterator

import msgspec

from staffjax._src.apps.archive import gone, manifest, stamps
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.stores.folder import FolderStore
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import UsageError

REVIEW_LABEL = ".review"
REVIEW_MANIFEST = f"manifest{REVIEW_LABEL}.jsonl"
_NUMBER = re.compile(r"\d+")


class _Source(msgspec.Struct, gc=False):
  path: str
  sha256: str


class _Canvas(msgspec.Struct, gc=False):
  label: str
  number: int
  manifest: str
  collections: list[str] = []


class _Run(msgspec.Struct, gc=False):
  model: str


class _Settings(msgspec.Struct, frozen=True, gc=False):
  split: bool = False


class Row(msgspec.Struct, gc=False, kw_only=True):
  """The fields of a record that lists need. Parsing no others keeps a long manifest quick.

  Attributes:
    file, offset: Where the whole record is.
    last_done: For a failed page, the row before it, if that was done from the same input.
  """

  staffjax_manifest: int
  name: str
  status: str
  source: _Source
  page: int | None
  method: str
  model: str
  finished: str
  settings: _Settings = _Settings()
  doubt: float = 0.0
  canvas: _Canvas | None = None
  corrections: str = ""
  checked: bool = False
  run: _Run | None = None
  last_done: "Row | None" = None
  file: str = ""
  offset: int = 0

  @property
  def run_model(self) -> str:
    """As `manifest.run_of` gives it."""
    return (self.run or self).model

  @property
  def failed(self) -> bool:
    return self.status == "failed"

  @property
  def file_name(self) -> str:
    """The name without the page's number in its file."""
    return self.name.removesuffix(f".p{self.page:04d}") if self.page else self.name


@dataclasses.dataclass
class _Progress:
  inode: int
  offset: int = 0


class Catalogue:
  """The pages that `manifest.History.current` gives. Threads may share it.

  Attributes:
    rows: By name. It is replaced, never changed.
  """

  def __init__(self, folder: pathlib.Path) -> None:
    self.folder = folder
    self.rows: dict[str, Row] = {}
    self._latest: dict[str, Row] = {}
    self._read: dict[str, _Progress] = {}
    self._names: set[str] = set()
    self._gone: frozenset[str] = frozenset()
    self._gone_stamp: tuple[int, int] | None = None
    self._listed, self._next_listing = 0, 0.0
    self._lock = threading.Lock()
    self._decode = msgspec.json.Decoder(Row).decode

  def has_manifest(self) -> bool:
    return bool(self._manifests())

  def refresh(self) -> list[Row]:
    """Reads what has been appended, and returns the rows that are new."""
    with self._lock:
      states = {path.name: path.stat() for path in self._manifests()}
      rewritten = any(
        name not in states or states[name].st_ino != p.inode or states[name].st_size < p.offset
        for name, p in self._read.items()
      )
      if rewritten:
        self._latest, self._read = {}, {}
      new: dict[str, Row] = {}
      left = self._read_gone()
      renames = rewritten or left or not self.rows
      for name, state in states.items():
        progress = self._read.setdefault(name, _Progress(state.st_ino))
        for row in self._new_rows(name, progress) if state.st_size > progress.offset else ():
          last = self._latest.get(row.name)
          # Within a file the order decides, since clocks get set back.
          if not last or last.file == name or last.finished <= row.finished:
            renames = renames or row.name not in self.rows or not last or not _same_input(last, row)
            self._latest[row.name] = new[row.name] = row
          if last and (latest := self._latest[row.name]).failed:
            earlier = (r for r in (row, last, last.last_done) if r and _same_input(r, latest))
            done = (r for r in earlier if not r.failed)
            latest.last_done = max(done, key=lambda r: r.finished, default=None)
      if new or rewritten or left:
        self.rows = _current(self._latest, self._gone) if renames else self.rows | new
      return [row for name, row in new.items() if name in self.rows]

  def record(self, row: Row) -> Record:
    with (self.folder / row.file).open("rb") as file:
      file.seek(row.offset)
      return json.loads(file.readline())

  def former_books(self) -> set[tuple[str, str]]:
    """Every book that the folder has ever held."""
    return set(map(book_of, self._latest.values()))

  def _read_gone(self) -> bool:
    """Whether the list of inputs that are gone has changed."""
    path = self.folder / gone.FILE
    stamp = stamps.glance(path) if path.is_file() else None
    if stamp == self._gone_stamp:
      return False
    self._gone, self._gone_stamp = gone.read(FolderStore(self.folder)), stamp
    return True

  def _manifests(self) -> list[pathlib.Path]:
    """The folder may hold a million outputs, so it is listed anew only now and then."""
    changed, now = self.folder.stat().st_mtime_ns, time.monotonic()
    if not self._names or (changed != self._listed and now > self._next_listing):
      names = os.listdir(self.folder)  # noqa: PTH208 - a Path for each would take seconds.
      found = (name for name in names if name.startswith("manifest"))
      self._names, self._listed = set(filter(manifest.FILE_NAME.fullmatch, found)), changed
      self._next_listing = now + 50 * (time.monotonic() - now)
    paths = (self.folder / name for name in sorted({*self._names, REVIEW_MANIFEST}))
    return [path for path in paths if path.is_file()]

  def _new_rows(self, name: str, progress: _Progress) -> Iterator[Row]:
    with (self.folder / name).open("rb", buffering=1 << 20) as file:
      file.seek(progress.offset)
      for line in file:
        if not line.endswith(b"\n"):  # It is being written.
          return
        row = self._parse(line, name)
        if row and _stays_inside(row.name):
          row.file, row.offset = name, progress.offset
          yield row
        progress.offset += len(line)

  def _parse(self, line: bytes, file: str) -> Row | None:
    """None for a damaged line."""
    try:
      row = self._decode(line)
      if row.staffjax_manifest == manifest.VERSION:
        return row
    except (msgspec.DecodeError, UnicodeError):
      pass
    try:  # The standard parser takes names that are not valid Unicode.
      fields = json.loads(line)
      if (version := fields["staffjax_manifest"]) != manifest.VERSION:
        raise UsageError(
          f"{printable(self.folder / file)}: its format version is {version!r}, but this "
          f"staffjax reads {manifest.VERSION}. Upgrade staffjax."
        )
      return msgspec.convert(fields, Row)
    except (ValueError, KeyError, TypeError):
      return None


def book_of(row: Row) -> tuple[str, str]:
  """A page's book: ("file", its name) for a file of several pages, or else ("folder", its name)."""
  if not row.canvas and row.name != row.file_name:
    return "file", row.file_name
  return "folder", row.name.rpartition("/")[0]


def book_order(row: Row) -> tuple[str, int, str]:
  """A sort key: folder by folder, with "page 2" before "page 10", and canvases as published."""
  folder, _, name = _NUMBER.sub(lambda digits: digits[0].zfill(12), row.name).rpartition("/")
  return folder.casefold(), row.canvas.number if row.canvas else 0, name.casefold()


def _current(latest: dict[str, Row], gone: frozenset[str]) -> dict[str, Row]:
  """Without older versions of a file, failures that were mended, and pages renamed or gone."""
  rows = [(row, row.file_name) for row in sorted(latest.values(), key=lambda row: row.finished)]
  newest, names = {}, {}
  for row, file_name in rows:
    newest[file_name] = row
    names[_identity(row)] = file_name
    if row.canvas:
      names.update(dict.fromkeys([row.canvas.manifest, *row.canvas.collections], file_name))
  return {
    row.name: row
    for row, file_name in rows
    if names[_identity(row)] == file_name and _same_version(row, newest[file_name])
    if row.source.path not in gone
  }


def _identity(row: Row) -> str:
  return f"{row.canvas.manifest} {row.canvas.number}" if row.canvas else row.source.path


def _same_version(one: Row, other: Row) -> bool:
  same_file = one.source.sha256 == other.source.sha256
  return same_file and one.settings == other.settings and (one.page is None) == (other.page is None)


def _same_input(one: Row, other: Row) -> bool:
  return _same_version(one, other) and _identity(one) == _identity(other)


def _stays_inside(name: str) -> bool:
  """Whether files with this stem lie in the output folder."""
  if not name or "\0" in name or name.startswith(("/", "\\")):
    return False
  if ".." not in name and ":" not in name:
    return True
  path = pathlib.PurePath(name)
  return not path.drive and ".." not in path.parent.parts
