"""Writing files that appear whole or not at all, naming them, and reading JSON."""

import contextlib
import json
import os
import pathlib
import re
import secrets
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from staffjax._src.system.errors import InputError

Path = str | os.PathLike[str]
_EXTENSION = re.compile(r"(?<=[^/])\.[a-z][a-z0-9]{0,4}\Z", re.I)


@contextlib.contextmanager
def atomic_write(path: pathlib.Path) -> Iterator[BinaryIO]:
  """Opens a hidden neighbour of `path`, and renames it to `path` if the block ends well."""
  path.parent.mkdir(parents=True, exist_ok=True)
  partial = path.with_name(f".{secrets.token_hex(8)}.partial")
  try:
    with partial.open("wb") as file:
      yield file
    partial.replace(path)
  finally:
    partial.unlink(missing_ok=True)


def write_text(path: pathlib.Path, text: str) -> None:
  with atomic_write(path) as file:
    file.write(text.encode())


def write_json(path: pathlib.Path, content: Any) -> None:
  write_text(path, json.dumps(content, indent=2, ensure_ascii=True) + "\n")


def read_json(path: pathlib.Path) -> dict[str, Any]:
  """A JSON object in UTF-8, -16 or -32, with or without a byte-order mark."""
  try:
    content = json.loads(path.read_bytes())
  except OSError as error:
    raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from error
  except (ValueError, RecursionError) as error:
    raise InputError(f"{path}: not valid JSON ({error}). Mend it, and save it as UTF-8.") from error
  if not isinstance(content, dict):
    raise InputError(f"{path}: expected a JSON object, in braces, at the top.")
  return content


def without_extension(name: str) -> str:
  """Keeps what only looks like one, as in "op. 2" and "scan.001"."""
  return _EXTENSION.sub("", name)


def page_stem(stem: str, index: int, count: int) -> str:
  """The stem of the outputs of one of a file's `count` pages."""
  return stem if count == 1 else f"{stem}.p{index + 1:04d}"


def as_paths(paths: Path | Sequence[Path]) -> tuple[str, ...]:
  several = [paths] if isinstance(paths, str | os.PathLike) else paths
  return tuple(os.fspath(path) for path in several)
