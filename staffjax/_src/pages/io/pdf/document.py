"""The pages of a PDF, through PDFium."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator
from typing import BinaryIO

import pypdfium2 as pdfium
from pypdfium2 import raw

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.failures import decoding
from staffjax._src.pages.io.names import Named, page_place, printable
from staffjax._src.pages.io.pdf.content import take, visible_parts
from staffjax._src.pages.io.pdf.dictionaries import Dictionaries
from staffjax._src.pages.io.pdf.recognition import find_scan
from staffjax._src.pages.io.pdf.scans import Scan
from staffjax._src.pages.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

_ORIENTATION_OF_ROTATION = {0: 1, 90: 6, 180: 3, 270: 8}
# A page that is drawn on a picture of fewer pixels is rendered at the resolution asked for.
_FINE_SCAN_PIXELS = 4_000_000
_NUDGE = 1 - 1e-6  # Without it, rounding turns 2550 pixels into 2551.


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Parsed:
  """A page and how it will be read.

  Attributes:
    units_an_inch: 72, unless the page has a `UserUnit`.
    scale: Pixels a unit, should it be rendered.
    area: The pixels of the result, or of the page's images if they have more.
  """

  index: int
  page: pdfium.PdfPage
  scan: Scan | None
  units_an_inch: float
  scale: float
  area: int


class PdfDocument:
  """An open PDF. Takes over `file`. PDFium allows only one thread a process to use any of them."""

  rendered = True

  def __init__(self, path: Named, file: BinaryIO, dpi: float) -> None:
    self._path, self._file, self._dpi = path, file, dpi
    self._dictionaries = Dictionaries(file)
    self._parsed: _Parsed | None = None
    where = printable(path)
    damaged = f"{where}: the PDF is truncated or damaged. Copy or export the file again."
    # PDFium mends a file that was cut short, and shows what is missing as blank pages.
    file.seek(max(0, file.seek(0, os.SEEK_END) - 16384))
    if b"%%EOF" not in file.read():
      raise InputError(damaged)
    try:
      self._pdf = pdfium.PdfDocument(file)
    except pdfium.PdfiumError as error:
      if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
        raise InputError(
          f"{where}: the PDF is locked with a password. Save an unlocked copy."
        ) from error
      raise InputError(damaged) from error
    self._count = len(self._pdf)
    try:
      limits.check_page_count(where, self._count)
    except InputError:
      self._pdf.close()
      raise

  def __len__(self) -> int:
    return self._count

  def stated_area(self, index: int) -> int:
    """The pixels that the page would have if it were rendered. Its content is not parsed."""
    with self._explaining(index):
      return round(math.prod(self._pdf.get_page_size(index)) * (self._dpi / 72) ** 2)

  def area(self, index: int) -> int:
    with self._explaining(index) as where:
      return self._parse(index, where).area

  def read(self, index: int) -> Page:
    with self._explaining(index) as where, contextlib.ExitStack() as after:
      after.callback(self._drop_parsed)
      parsed = self._parse(index, where)
      page, scan = parsed.page, parsed.scan
      if scan and (pixels := scan.draw()) is not None:
        rotation = page.get_rotation()
        pixels = upright(pixels, _ORIENTATION_OF_ROTATION[rotation])
        density = scan.density[::-1] if rotation % 180 else scan.density
      else:
        _rendered_area(page, parsed.scale, where)
        pixels = to_pixels(take(page.render(scale=parsed.scale * _NUDGE, rev_byteorder=True)))
        density = parsed.scale, parsed.scale
    across, down = (round(parsed.units_an_inch * each, 2) for each in density)
    return Page.of(pixels, dpi=(across, down), name=printable(self._path.name))

  def close(self) -> None:
    self._drop_parsed()
    self._pdf.close()
    self._file.close()

  @contextlib.contextmanager
  def _explaining(self, index: int) -> Iterator[str]:
    where = page_place(self._path, index, self._count)
    with decoding(where, "PDF"):
      try:
        yield where
      except pdfium.PdfiumError as error:
        raise InputError(
          f"{where}: the PDF page is damaged and cannot be drawn. Copy or export the file again."
        ) from error

  def _parse(self, index: int, where: str) -> _Parsed:
    """The last page is kept, since `read` follows `area`."""
    if self._parsed and self._parsed.index == index:
      return self._parsed
    self._drop_parsed()
    with contextlib.ExitStack() as on_failure:
      page = on_failure.enter_context(contextlib.closing(self._pdf[index]))
      images = list(page.get_objects([raw.FPDF_PAGEOBJ_IMAGE]))
      masks = self._dictionaries.mask_sizes(index) if images else {}
      sizes = [*(image.get_px_size() for image in images), *(masks or {}).values()]
      for size in sizes:
        limits.check_size(where, *size)
      scan = None
      if images and masks is not None:
        scan = find_scan(visible_parts(page), page.get_bbox(), masks)
      units_an_inch = 72 / self._dictionaries.user_unit(index)
      scale = self._dpi / units_an_inch
      if scan and math.prod(scan.size) >= _FINE_SCAN_PIXELS:
        scale = max(scan.density)
      if scan and scan.is_whole_page:
        limits.check_size(where, *scan.size)
        area = math.prod(scan.size)
      else:
        scan, area = None, _rendered_area(page, scale, f"{where} at {scale * units_an_inch:g} dpi")
      area = max(area, min(sum(map(math.prod, sizes)), limits.MAX_PIXELS))
      self._parsed = _Parsed(
        index=index, page=page, scan=scan, units_an_inch=units_an_inch, scale=scale, area=area
      )
      on_failure.pop_all()
    return self._parsed

  def _drop_parsed(self) -> None:
    if self._parsed:
      self._parsed.page.close()
      self._parsed = None


def _rendered_area(page: pdfium.PdfPage, scale: float, where: str) -> int:
  """Raises if it is past the limit."""
  width, height = (math.ceil(side * scale * _NUDGE) for side in page.get_size())
  limits.check_size(where, width, height)
  return width * height
