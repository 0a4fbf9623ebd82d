"""The manifest: a JSON line for each page, appended as it finishes. A page's last line counts."""

import contextlib
import datetime
import errno
import json
import os
import pathlib
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any, Literal, NotRequired, TypedDict

from staffjax._src.archive.stamps import Stamp
from staffjax._src.io.names import printable
from staffjax._src.system.errors import StaffjaxError, UsageError

VERSION = 1
_FILE_NAME = re.compile(r"manifest(\.\d+-of-\d+)?\.jsonl")
_START = b'{"staffjax_manifest":'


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
  seconds: NotRequired[float]
  width: NotRequired[int]
  height: NotRequired[int]
  staves: NotRequired[int]
  doubt: NotRequired[float]
  outputs: NotRequired[dict[str, list[Stamp]]]


def now() -> str:
  return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def is_manifest(entry: os.DirEntry[str]) -> bool:
  if not _FILE_NAME.fullmatch(entry.name):
    return False
  with contextlib.suppress(OSError), pathlib.Path(entry).open("rb") as file:
    return file.read(len(_START)) == _START
  return False


class History:
  """The last record of each page, over all manifests of a folder.

  Records are kept as their lines, which take a fifth of the memory.
  """

  def __init__(self, folder: pathlib.Path) -> None:
    self._lines: dict[str, tuple[str, bytes]] = {}
    for path in sorted(folder.glob("manifest*.jsonl")):
      if _FILE_NAME.fullmatch(path.name):
        # Within a file the order decides, since clocks get set back.
        for name, entry in dict(_read(path)).items():
          self._lines[name] = max(entry, self._lines.get(name, entry))

  def get(self, name: str) -> Record | None:
    return json.loads(self._lines[name][1]) if name in self._lines else None

  def current(self) -> Iterator[Record]:
    """Oldest first, without what has been replaced since: older versions of a file, failures that
    were mended, and pages that have got another name."""
    lines = [line for _, line in sorted(self._lines.values())]
    states, names = {}, {}
    for record in map(json.loads, lines):
      states[_file_name(record)] = _state(record)
      names[record["source"]["path"]] = _file_name(record)
    for record in map(json.loads, lines):
      name = _file_name(record)
      if states[name] == _state(record) and names[record["source"]["path"]] == name:
        yield record


class Writer:
  """Appends to one shard's manifest, which it holds against other processes. Thread-safe."""

  def __init__(self, folder: pathlib.Path, shard_label: str) -> None:
    self.path = folder / f"manifest{shard_label}.jsonl"
    self._lock = threading.Lock()
    self._file = self.path.open("a+b", buffering=0)
    try:
      self._claim()
      self._mend()
    except BaseException:
      self._file.close()
      raise

  def append(self, record: Record) -> None:
    # ASCII, because a file's name need not be valid Unicode.
    line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
    with self._lock:
      end = self._file.seek(0, os.SEEK_END)
      try:
        while line:
          line = line[self._file.write(line) :]
      except OSError:
        self._file.truncate(end)
        raise

  def close(self) -> None:
    self._file.close()

  def _claim(self) -> None:
    if sys.platform == "win32":
      return
    import fcntl

    try:
      fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
      if error.errno in (errno.EAGAIN, errno.EACCES):  # Any other means a drive without locks.
        raise StaffjaxError(
          f"{printable(self.path)}: another run is writing it. Wait for that one, or give each "
          "process its own --shard=I/N."
        ) from error

  def _mend(self) -> None:
    """Drops a last line that a kill cut short."""
    self._file.seek(0)
    if not _START.startswith(self._file.read(len(_START))):
      raise UsageError(
        f"{printable(self.path)}: it is not a staffjax manifest, or was saved by another program. "
        "Move it away, or choose another output folder."
      )
    start = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - 2**16))
    self._file.truncate(start + self._file.read().rfind(b"\n") + 1)


def _read(path: pathlib.Path) -> Iterator[tuple[str, tuple[str, bytes]]]:
  """Passes over damaged lines: their pages are simply done again."""
  with path.open("rb") as file:
    for line in file:
      try:
        record = json.loads(line)
        version = record["staffjax_manifest"]
      except (ValueError, KeyError, TypeError):
        continue
      if version != VERSION:
        raise UsageError(
          f"{printable(path)}: its format version is {version!r}, but this staffjax reads "
          f"{VERSION}. Upgrade staffjax, or choose another output folder."
        )
      if Record.__required_keys__ <= record.keys():
        yield record["name"], (record["finished"], line)


def _file_name(record: Record) -> str:
  return record["name"].removesuffix(f".p{record['page'] or 0:04d}")


def _state(record: Record) -> tuple[str, bool]:
  return record["source"]["sha256"], record["page"] is None
