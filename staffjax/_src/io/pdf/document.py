"""A PDF as a document whose pages many threads can read at once."""

import functools
import os
import pathlib
from typing import BinaryIO

from staffjax._src.io.names import Named, page_place, printable
from staffjax._src.io.pdf.book import Book, decode, identity
from staffjax._src.io.pdf.decoder import Decoder
from staffjax._src.pages.page import Page
from staffjax._src.system import pool
from staffjax._src.system.errors import InputError


class PdfDocument:
  """The pages of a PDF. Takes over `file`."""

  rendered = True

  def __init__(self, path: Named, file: BinaryIO, dpi: float) -> None:
    location = pathlib.Path(file.name).absolute()
    self._book = Book(location, identity(os.fstat(file.fileno())), path, dpi)
    self._decoder = Decoder(path, file, dpi)

  def __len__(self) -> int:
    return self._decoder.count

  def area(self, index: int) -> int:
    return self._decoder.area(index)

  def read(self, index: int) -> Page:
    named = self._book.named
    try:
      pixels, dpi = pool.shared().run(
        functools.partial(decode, self._book, index), here=lambda: self._decoder.decode(index)
      )
    except pool.WorkerDiedError as error:
      raise InputError(
        f"{page_place(named, index, len(self))}: the process that drew it was ended, by damage in "
        "the page or for lack of memory. Run the same command again, with fewer --workers."
      ) from error
    return Page.of(pixels, dpi=dpi, name=printable(named.name))

  def close(self) -> None:
    self._decoder.close()
