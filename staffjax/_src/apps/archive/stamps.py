"""Tells whether a file is still what it was, mostly without reading it."""

import hashlib
import os
import pathlib
import stat
from typing import NotRequired, TypedDict


class Stamp(TypedDict):
  """A file or a folder of files. While `touched` stands, `sha256` is taken on trust.

  A remote file has a `version` for that, and 0 for `touched`.
  """

  path: str
  bytes: int
  touched: int
  sha256: str
  version: NotRequired[str]


def glance(path: pathlib.Path) -> tuple[int, int]:
  """The size, and the time in nanoseconds of the last change.

  That is the inode's time too, which copying tools cannot set back as they do the file's.
  """
  state = path.stat()
  states = [file.stat() for file in _files(path)] if stat.S_ISDIR(state.st_mode) else [state]
  touched = max((max(state.st_mtime_ns, state.st_ctime_ns) for state in states), default=0)
  return sum(state.st_size for state in states), touched


def stamp(path: pathlib.Path, name: str, known: Stamp | None = None) -> Stamp:
  """Describes `path` under `name`. It is read unless `known` shows it to be untouched."""
  size, touched = glance(path)
  if known and (known["path"], known["bytes"], known["touched"]) == (name, size, touched):
    return known
  digest = hashlib.sha256()
  for file in _files(path):
    with file.open("rb", buffering=0) as stream:
      while block := stream.read(min(size + 1, 1 << 20)):
        digest.update(block)
  return Stamp(path=name, bytes=size, touched=touched, sha256=digest.hexdigest())


def renewed(known: Stamp, folder: pathlib.Path) -> Stamp | None:
  """An up-to-date stamp if the file holds what it did; None if it is changed or gone."""
  try:
    now = stamp(folder / known["path"], known["path"], known)
  except OSError:
    return None
  return now if now["sha256"] == known["sha256"] else None


def _files(path: pathlib.Path) -> list[pathlib.Path]:
  if not path.is_dir():
    return [path]
  return sorted(pathlib.Path(top, name) for top, _, names in os.walk(path) for name in names)
