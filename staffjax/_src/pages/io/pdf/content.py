"""What a PDF page draws, and where. Boxes are in the units of the unrotated page."""

import contextlib
import ctypes
import dataclasses
from collections.abc import Iterable, Iterator

import cv2
import numpy as np
import pypdfium2 as pdfium
from pypdfium2 import raw

Box = tuple[float, float, float, float]  # Left, bottom, right, top.

_DEEPEST_FORM = 100  # More than PDFium follows.
_UNSEEN_TEXT = (raw.FPDF_TEXTRENDERMODE_INVISIBLE, raw.FPDF_TEXTRENDERMODE_CLIP)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Part:
  """An image, a path, a run of text or a shading.

  Attributes:
    order: Later parts are painted over earlier ones.
    outer: From the space of the form that holds it to that of the page.
    shown: Its bounds, within those of the page and of its clipping paths.
  """

  object: pdfium.PdfObject
  order: int
  outer: pdfium.PdfMatrix
  shown: Box

  @property
  def is_image(self) -> bool:
    return self.object.type == raw.FPDF_PAGEOBJ_IMAGE

  @property
  def is_text(self) -> bool:
    return self.object.type == raw.FPDF_PAGEOBJ_TEXT

  @property
  def is_path(self) -> bool:
    return self.object.type == raw.FPDF_PAGEOBJ_PATH

  @property
  def is_rectangle(self) -> bool:
    return self.is_path and raw.FPDFPath_CountSegments(self.object) <= 5

  @property
  def is_white(self) -> bool:
    return self.is_path and all(min(paint[:3]) == 255 for paint in _paints(self.object))

  @property
  def is_blended(self) -> bool:
    """Whether the graphics state lets what lies under it show through."""
    return any(map(raw.FPDFPageObj_HasTransparency, [self.object, *_forms_around(self.object)]))


def visible_parts(page: pdfium.PdfPage) -> list[Part]:
  """All that leaves a mark on the page, in the order of painting."""
  parts, frame = [], page.get_bbox()
  for order, each in enumerate(page.get_objects(max_depth=_DEEPEST_FORM)):
    if not _leaves_a_mark(each):
      continue
    outer, shown = pdfium.PdfMatrix(), _clipped(each.get_bounds(), each)
    for form in _forms_around(each):
      outer = outer.multiply(form.get_matrix())
      shown = _clipped(form.get_matrix().on_rect(*shown), form) if area(shown) else shown
    if area(shown := overlap(shown, frame)):
      parts.append(Part(object=each, order=order, outer=outer, shown=shown))
  return parts


def take(bitmap: pdfium.PdfBitmap) -> np.ndarray:
  """Copies a bitmap out as RGB or RGBA, and frees it."""
  bitmap.warn_on_close = False  # No view of its buffer outlives this function.
  with contextlib.closing(bitmap):
    samples = bitmap.to_numpy()
    return cv2.cvtColor(samples, cv2.COLOR_BGRA2RGBA) if bitmap.mode == "BGRA" else samples.copy()


def overlap(one: Box, other: Box) -> Box:
  return max(one[0], other[0]), max(one[1], other[1]), min(one[2], other[2]), min(one[3], other[3])


def bounds(boxes: Iterable[Box]) -> Box:
  left, bottom, right, top = zip(*boxes, strict=True)
  return min(left), min(bottom), max(right), max(top)


def area(box: Box) -> float:
  return max(0, box[2] - box[0]) * max(0, box[3] - box[1])


def _forms_around(part: pdfium.PdfObject) -> Iterator[pdfium.PdfObject]:
  while (part := part.container) is not None:
    yield part


def _leaves_a_mark(part: pdfium.PdfObject) -> bool:
  if part.type in (raw.FPDF_PAGEOBJ_TEXT, raw.FPDF_PAGEOBJ_PATH):
    return any(paint[3] for paint in _paints(part))
  return part.type != raw.FPDF_PAGEOBJ_FORM


def _paints(part: pdfium.PdfObject) -> Iterator[list[int]]:
  """The RGBA colours with which a path or text is filled and stroked."""
  if part.type == raw.FPDF_PAGEOBJ_TEXT:  # Text recognition adds invisible text to scans.
    mode = raw.FPDFTextObj_GetTextRenderMode(part)
    used = [mode not in _UNSEEN_TEXT and mode % 4 != lacking for lacking in (1, 0)]
  else:
    filled, stroked = ctypes.c_int(), ctypes.c_int()
    raw.FPDFPath_GetDrawMode(part, filled, stroked)
    used = [bool(filled.value), bool(stroked.value)]
  getters = raw.FPDFPageObj_GetFillColor, raw.FPDFPageObj_GetStrokeColor
  for is_used, get in zip(used, getters, strict=True):
    if is_used:
      channels = [ctypes.c_uint() for _ in "RGBA"]
      yield [each.value for each in channels] if get(part, *channels) else [0, 0, 0, 255]


def _clipped(box: Box, part: pdfium.PdfObject) -> Box:
  """`box` within the bounds of each clipping path of `part`."""
  clip = raw.FPDFPageObj_GetClipPath(part)
  x, y = ctypes.c_float(), ctypes.c_float()
  for path in range(raw.FPDFClipPath_CountPaths(clip) if clip else 0):
    points = [
      (x.value, y.value, x.value, y.value)
      for segment in range(raw.FPDFClipPath_CountPathSegments(clip, path))
      if raw.FPDFPathSegment_GetPoint(raw.FPDFClipPath_GetPathSegment(clip, path, segment), x, y)
    ]
    box = overlap(box, bounds(points)) if points else box
  return box
