"""Decodes, in a worker process, the pages of a PDF that its parent has open."""

import contextlib
import os
import pathlib
from typing import NamedTuple

from staffjax._src.io.names import Named
from staffjax._src.io.pdf.decoder import Decoded, Decoder


class Book(NamedTuple):
  """How to open the very file that the parent has open."""

  path: pathlib.Path
  identity: tuple[int, ...]
  named: Named
  dpi: float


_opened: dict[Book, Decoder] = {}


def identity(state: os.stat_result) -> tuple[int, ...]:
  return state.st_ino, state.st_size, state.st_mtime_ns


def decode(book: Book, index: int) -> Decoded:
  if book not in _opened:
    if len(_opened) > 1:  # Two books are in flight where one ends and the next begins.
      _opened.pop(next(iter(_opened))).close()
    _opened[book] = _open(book)
  return _opened[book].decode(index)


def _open(book: Book) -> Decoder:
  with contextlib.ExitStack() as on_failure:
    file = on_failure.enter_context(book.path.open("rb"))
    if identity(os.fstat(file.fileno())) != book.identity:
      raise FileNotFoundError(book.path)
    decoder = Decoder(book.named, file, book.dpi)
    on_failure.pop_all()
    return decoder
