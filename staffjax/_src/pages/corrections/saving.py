"""Adds to the corrections in a local folder. What has been saved survives a power cut."""

import contextlib
import functools
import json
import os
import pathlib
import sys
from collections.abc import Sequence
from typing import BinaryIO

import msgspec

from staffjax._src.pages.corrections import entries, snapshots, stored
from staffjax._src.pages.result import MethodResult
from staffjax._src.system.files import atomic_write


def reader(out: pathlib.Path) -> stored.Read:
  return functools.partial(_read, out)


def _read(out: pathlib.Path, name: str) -> bytes:
  return (out / name).read_bytes()


def append(
  out: pathlib.Path, name: str, made_on: entries.Input, actions: Sequence[entries.Action]
) -> stored.Corrections:
  """Saves actions after any that others have saved, and returns the file's new content.

  Raises:
    OSError: Nothing was saved.
    InputError: The file is damaged. It is left as it is.
  """
  path = out / stored.file_name(name)
  path.parent.mkdir(parents=True, exist_ok=True)
  with path.open("a+b", buffering=0) as file:
    _lock(file)
    file.seek(0)
    found = file.read()
    before = stored.parse(found, name, reader(out))
    known = {action.id for _, action in before.actions}
    new: list[entries.Input | entries.Action] = [a for a in actions if a.id not in known]
    if not new:
      return before
    if not before.actions or before.actions[-1][0] != made_on:
      new.insert(0, made_on)
    content = stored.whole_lines(found) + b"".join(map(_line, new))
    kept = min(len(found), len(stored.whole_lines(found)))
    file.truncate(kept)
    try:
      rest = content[kept:]
      while rest:
        rest = rest[file.write(rest) :]
      os.fsync(file.fileno())
    except OSError:
      file.truncate(kept)
      raise
  return stored.parse(content, name, reader(out))


def save_snapshot(out: pathlib.Path, result: MethodResult, model: str = "") -> entries.Snapshot:
  snapshot, png = snapshots.take(result, model)
  save_picture(out, png)
  return snapshot


def save_picture(out: pathlib.Path, png: bytes) -> str:
  """Returns its name, which is a digest of its content."""
  name = snapshots.picture_name(png)
  path = out / stored.PICTURES / name
  if not path.is_file():
    with atomic_write(path) as file:
      file.write(png)
      file.flush()
      os.fsync(file.fileno())
  return name


def _line(entry: entries.Input | entries.Action) -> bytes:
  return json.dumps(msgspec.to_builtins(entry), separators=(",", ":")).encode() + b"\n"


def _lock(file: BinaryIO) -> None:
  """Waits for other processes. The lock goes when the file is closed."""
  if sys.platform != "win32":
    import fcntl

    with contextlib.suppress(OSError):  # A drive without locks.
      fcntl.flock(file, fcntl.LOCK_EX)
