"""PDF pages: a scan as its own pixels, anything else rendered."""

import contextlib
import dataclasses
import math
import os
import pathlib
import threading
from collections.abc import Iterator
from typing import BinaryIO

import cv2
import numpy as np
import pypdfium2 as pdfium
from pypdfium2 import raw

from staffjax._src.io import limits
from staffjax._src.io.names import page_place, printable
from staffjax._src.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

# PDFium is not thread-safe, even across documents. So every object is also closed under this
# lock, and not left to the garbage collector.
_LOCK = threading.RLock()
_LEAST_COVER = 0.5  # A lone image on less of the page than this is an illustration.
_ORIENTATION_OF_ROTATION = {0: 1, 90: 6, 180: 3, 270: 8}


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Scan:
  """The one image that a page shows, and how it lies on the unrotated page."""

  image: pdfium.PdfImage
  orientation: int
  visible: tuple[slice, slice]
  dpi: tuple[float, float]


class PdfDocument:
  """The pages of a PDF. Takes over `file`."""

  rendered = True

  def __init__(self, path: pathlib.Path, file: BinaryIO, dpi: float) -> None:
    self._path, self._file, self._dpi = path, file, dpi
    where = printable(path)
    damaged = f"{where}: the PDF is truncated or damaged. Copy or export the file again."
    # PDFium mends a file that was cut short, and shows what is missing as blank pages.
    file.seek(max(0, file.seek(0, os.SEEK_END) - 16384))
    if b"%%EOF" not in file.read():
      raise InputError(damaged)
    with _LOCK:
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

  def area(self, index: int) -> int:
    with self._page(index) as (page, scan):
      return math.prod(scan.image.get_px_size() if scan else self._rendered_size(page))

  def read(self, index: int) -> Page:
    name = printable(self._path.name)
    with self._page(index) as (page, scan):
      if scan is None:
        # Without the nudge, rounding turns 2550 pixels into 2551.
        samples = _take(page.render(scale=self._dpi / 72 * (1 - 1e-9), rev_byteorder=True))
      else:
        samples, rotation = _scan_samples(scan.image), page.get_rotation()
    if scan is None:
      return Page.of(to_pixels(samples), dpi=(float(self._dpi), float(self._dpi)), name=name)
    pixels = upright(to_pixels(samples), scan.orientation)[scan.visible]
    pixels = upright(pixels, _ORIENTATION_OF_ROTATION[rotation])
    return Page.of(pixels, dpi=scan.dpi[::-1] if rotation % 180 else scan.dpi, name=name)

  def close(self) -> None:
    with _LOCK:
      self._pdf.close()
    self._file.close()

  @contextlib.contextmanager
  def _page(self, index: int) -> Iterator[tuple[pdfium.PdfPage, _Scan | None]]:
    where = page_place(self._path, index, len(self))
    try:
      with _LOCK, contextlib.closing(self._pdf[index]) as page:
        drawn = [part for part in page.get_objects() if _leaves_a_mark(part)]
        for part in drawn:
          if part.type == raw.FPDF_PAGEOBJ_IMAGE:
            limits.check_size(where, *part.get_px_size())
        scan = _find_scan(page, drawn)
        if scan is None:
          limits.check_size(f"{where} at {self._dpi:g} dpi", *self._rendered_size(page))
        yield page, scan
    except pdfium.PdfiumError as error:
      raise InputError(
        f"{where}: the PDF page is damaged and cannot be drawn. Copy or export the file again."
      ) from error

  def _rendered_size(self, page: pdfium.PdfPage) -> list[int]:
    return [math.ceil(side * self._dpi / 72 * (1 - 1e-9)) for side in page.get_size()]


def _leaves_a_mark(part: pdfium.PdfObject) -> bool:
  if part.type == raw.FPDF_PAGEOBJ_TEXT:  # Text recognition adds invisible text to scans.
    return raw.FPDFTextObj_GetTextRenderMode(part) != raw.FPDF_TEXTRENDERMODE_INVISIBLE
  return part.type != raw.FPDF_PAGEOBJ_FORM


def _find_scan(page: pdfium.PdfPage, drawn: list[pdfium.PdfObject]) -> _Scan | None:
  if len(drawn) != 1 or drawn[0].type != raw.FPDF_PAGEOBJ_IMAGE:
    return None
  image = drawn[0]
  matrix, form = image.get_matrix(), image.container
  while form is not None:
    matrix, form = matrix.multiply(form.get_matrix()), form.container
  a, b, c, d, _, _ = matrix.get()
  width, height = image.get_px_size()
  if abs(b) + abs(c) < 1e-4 * min(abs(a), abs(d)):
    orientation = {(True, True): 1, (False, True): 2, (False, False): 3, (True, False): 4}[
      a > 0, d > 0
    ]
  elif abs(a) + abs(d) < 1e-4 * min(abs(b), abs(c)):
    orientation = {(False, False): 5, (False, True): 6, (True, True): 7, (True, False): 8}[
      b > 0, c > 0
    ]
    width, height = height, width
  else:
    return None

  left, bottom, right, top = matrix.on_rect(0, 0, 1, 1)
  box = page.get_bbox()
  x0, y0, x1, y1 = max(left, box[0]), max(bottom, box[1]), min(right, box[2]), min(top, box[3])
  if max(0, x1 - x0) * max(0, y1 - y0) <= _LEAST_COVER * (box[2] - box[0]) * (box[3] - box[1]):
    return None
  per_x, per_y = width / (right - left), height / (top - bottom)

  def span(before: float, after: float, density: float, size: int) -> slice:
    # Many programs round the page to whole points: less than one is no crop.
    start, stop = (round(cut * density) if cut >= 1 else 0 for cut in (before, after))
    return slice(min(start, size - 1), max(size - stop, start + 1))

  return _Scan(
    image=image,
    orientation=orientation,
    visible=(span(top - y1, y0 - bottom, per_y, height), span(x0 - left, right - x1, per_x, width)),
    dpi=(round(72 * per_x, 2), round(72 * per_y, 2)),
  )


def _scan_samples(image: pdfium.PdfImage) -> np.ndarray:
  """The image drawn pixel for pixel. Merely decoding it would ignore stencils and masks."""
  width, height = image.get_px_size()
  image.set_matrix(pdfium.PdfMatrix(width, 0, 0, height, 0, 0))
  samples = _take(image.get_bitmap(render=True, scale_to_original=False))
  # Data that cannot be decoded is drawn as nothing. Decoding alone raises, and so tells it from
  # a blank page.
  if not samples[::16].any():
    _take(image.get_bitmap())
  return samples


def _take(bitmap: pdfium.PdfBitmap) -> np.ndarray:
  """Copies a bitmap out as RGB or RGBA, and frees it."""
  bitmap.warn_on_close = False  # No view of its buffer outlives this function.
  with contextlib.closing(bitmap):
    samples = bitmap.to_numpy()
    return cv2.cvtColor(samples, cv2.COLOR_BGRA2RGBA) if bitmap.mode == "BGRA" else samples.copy()
