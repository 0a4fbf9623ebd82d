"""Decodes a PDF's pages in this process, one at a time."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from typing import BinaryIO

import pypdfium2 as pdfium
from pypdfium2 import raw

from staffjax._src.io import limits
from staffjax._src.io.names import Named, page_place, printable
from staffjax._src.io.pdf.masks import Masks
from staffjax._src.io.pdf.scans import Scan, find_scan, take
from staffjax._src.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Pixels
from staffjax._src.system.errors import InputError

Decoded = tuple[Pixels, tuple[float, float]]  # An upright page, and its resolution.

# PDFium is not thread-safe, even across documents. So every object is also closed under this
# lock, and not left to the garbage collector.
LOCK = threading.RLock()
_ORIENTATION_OF_ROTATION = {0: 1, 90: 6, 180: 3, 270: 8}


class Decoder:
  """An open PDF. Takes over `file`."""

  def __init__(self, path: Named, file: BinaryIO, dpi: float) -> None:
    self._path, self._file, self._dpi = path, file, dpi
    self._masks = Masks(file)
    self._areas: dict[tuple[int, ...], int] = {}
    where = printable(path)
    damaged = f"{where}: the PDF is truncated or damaged. Copy or export the file again."
    # PDFium mends a file that was cut short, and shows what is missing as blank pages.
    file.seek(max(0, file.seek(0, os.SEEK_END) - 16384))
    if b"%%EOF" not in file.read():
      raise InputError(damaged)
    with LOCK:
      try:
        self._pdf = pdfium.PdfDocument(file)
      except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
          raise InputError(
            f"{where}: the PDF is locked with a password. Save an unlocked copy."
          ) from error
        raise InputError(damaged) from error
      self.count = len(self._pdf)
      try:
        limits.check_page_count(where, self.count)
      except InputError:
        self._pdf.close()
        raise

  def area(self, index: int) -> int:
    """Parsing a page can cost as much as drawing it, so one speaks for all of about its size."""
    with self._locked(index):
      size = tuple(round(4 * math.log2(max(side, 1))) for side in self._pdf.get_page_size(index))
      if size not in self._areas:
        with self._page(index) as (page, scan):
          self._areas[size] = math.prod(scan.size if scan else self._rendered_size(page))
      return self._areas[size]

  def decode(self, index: int) -> Decoded:
    with self._page(index) as (page, scan):
      if scan is None:
        # Without the nudge, rounding turns 2550 pixels into 2551.
        samples = take(page.render(scale=self._dpi / 72 * (1 - 1e-9), rev_byteorder=True))
        return to_pixels(samples), (float(self._dpi), float(self._dpi))
      pixels, rotation = scan.draw(), page.get_rotation()
    dpi = scan.dpi[::-1] if rotation % 180 else scan.dpi
    return upright(pixels, _ORIENTATION_OF_ROTATION[rotation]), dpi

  def close(self) -> None:
    with LOCK:
      self._pdf.close()
    self._file.close()

  @contextlib.contextmanager
  def _locked(self, index: int) -> Iterator[str]:
    where = page_place(self._path, index, self.count)
    try:
      with LOCK:
        yield where
    except pdfium.PdfiumError as error:
      raise InputError(
        f"{where}: the PDF page is damaged and cannot be drawn. Copy or export the file again."
      ) from error

  @contextlib.contextmanager
  def _page(self, index: int) -> Iterator[tuple[pdfium.PdfPage, Scan | None]]:
    with self._locked(index) as where, contextlib.closing(self._pdf[index]) as page:
      drawn = [part for part in page.get_objects() if _leaves_a_mark(part)]
      images = [part for part in drawn if part.type == raw.FPDF_PAGEOBJ_IMAGE]
      masks = self._masks.sizes(index) if images else {}
      for size in [*(image.get_px_size() for image in images), *(masks or {}).values()]:
        limits.check_size(where, *size)
      scan = None
      if masks is not None and len(images) == len(drawn):
        scan = find_scan(page, images, masks)
      if scan is None:
        limits.check_size(f"{where} at {self._dpi:g} dpi", *self._rendered_size(page))
      else:
        limits.check_size(where, *scan.size)
      yield page, scan

  def _rendered_size(self, page: pdfium.PdfPage) -> list[int]:
    return [math.ceil(side * self._dpi / 72 * (1 - 1e-9)) for side in page.get_size()]


def _leaves_a_mark(part: pdfium.PdfObject) -> bool:
  if part.type == raw.FPDF_PAGEOBJ_TEXT:  # Text recognition adds invisible text to scans.
    return raw.FPDFTextObj_GetTextRenderMode(part) != raw.FPDF_TEXTRENDERMODE_INVISIBLE
  return part.type != raw.FPDF_PAGEOBJ_FORM
