"""Files that appear whole or not at all."""

import contextlib
import pathlib
import secrets
from collections.abc import Iterator
from typing import BinaryIO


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
