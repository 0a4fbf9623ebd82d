"""Pages that are scans: one image, or the few layers that a compressing scanner makes of one."""

import contextlib
import dataclasses
import math

import cv2
import numpy as np
import pypdfium2 as pdfium
from pypdfium2 import raw

from staffjax._src.io.pdf.masks import Size
from staffjax._src.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Pixels

Box = tuple[float, float, float, float]  # Left, bottom, right, top, in points.

_LEAST_COVER = 0.5  # An image on less of the page than this is an illustration.
_LEAST_LAYER = 0.25  # One over a scan, on less of the page than this, is a stamp.


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Layer:
  """An image, and how it lies on the unrotated page. `size` is upright, and its mask's if finer."""

  image: pdfium.PdfImage
  orientation: int
  size: Size
  box: Box

  @property
  def density(self) -> tuple[float, float]:
    left, bottom, right, top = self.box
    return self.size[0] / (right - left), self.size[1] / (top - bottom)

  def draw(self, size: Size) -> np.ndarray:
    """Upright RGBA. Merely decoding the image would ignore stencils and masks."""
    width, height = size[::-1] if self.orientation >= 5 else size
    self.image.set_matrix(pdfium.PdfMatrix(width, 0, 0, height, 0, 0))
    samples = take(self.image.get_bitmap(render=True, scale_to_original=False))
    # Data that cannot be decoded is drawn as nothing. Decoding alone raises, and so tells it from
    # a blank page.
    if not samples[::16].any():
      take(self.image.get_bitmap())
    return upright(samples, self.orientation)


@dataclasses.dataclass(frozen=True)
class Scan:
  """Layers from the bottom up, on a grid of `density` pixels a point that fills `box`."""

  layers: list[_Layer]
  density: tuple[float, float]
  box: Box
  visible: Box

  @property
  def size(self) -> Size:
    rows, columns = self._place(self.box)
    return columns.stop, rows.stop

  @property
  def dpi(self) -> tuple[float, float]:
    return round(72 * self.density[0], 2), round(72 * self.density[1], 2)

  def draw(self) -> Pixels:
    width, height = self.size
    samples = self.layers[0].draw(self.size) if len(self.layers) == 1 else self._stack()

    def span(before: float, after: float, density: float, size: int) -> slice:
      # Many programs round the page to whole points: less than one is no crop.
      start, stop = (round(cut * density) if cut >= 1 else 0 for cut in (before, after))
      return slice(min(start, size - 1), max(size - stop, start + 1))

    (left, bottom, right, top), (x0, y0, x1, y1) = self.box, self.visible
    rows = span(top - y1, y0 - bottom, self.density[1], height)
    return to_pixels(samples)[rows, span(x0 - left, right - x1, self.density[0], width)]

  def _stack(self) -> np.ndarray:
    """PDFium would resample the fine layer wherever rounding moves one of its edges."""
    paper = np.full((*self.size[::-1], 3), 255, np.uint8)
    for layer in self.layers:
      under = paper[self._place(layer.box)]
      if under.size:
        over = layer.draw((under.shape[1], under.shape[0]))
        alpha = cv2.cvtColor(cv2.extractChannel(over, 3), cv2.COLOR_GRAY2RGB)
        ink = cv2.multiply(cv2.cvtColor(over, cv2.COLOR_RGBA2RGB), alpha, scale=1 / 255)
        under[...] = cv2.add(ink, cv2.multiply(under, ~alpha, scale=1 / 255))
    return paper

  def _place(self, box: Box) -> tuple[slice, slice]:
    left, right = (round((x - self.box[0]) * self.density[0]) for x in (box[0], box[2]))
    top, bottom = (round((self.box[3] - y) * self.density[1]) for y in (box[3], box[1]))
    return slice(top, bottom), slice(left, right)


def find_scan(
  page: pdfium.PdfPage, images: list[pdfium.PdfImage], masks: dict[Size, Size]
) -> Scan | None:
  """The scan that `images` make up, which are all that the page shows."""
  layers = [layer for image in images if (layer := _layer(image, masks))]
  if not layers or len(layers) < len(images):
    return None
  frame = page.get_bbox()
  covers = [_area(_overlap(layer.box, frame)) / max(_area(frame), 1e-9) for layer in layers]
  large = [layer for layer, cover in zip(layers, covers, strict=True) if cover > _LEAST_LAYER]
  if max(covers) <= _LEAST_COVER:
    return None
  if len(layers) > 1 and (len(large) < 2 or any(map(raw.FPDFPageObj_HasTransparency, images))):
    return None
  left, bottom, right, top = zip(*(layer.box for layer in layers), strict=True)
  box = min(left), min(bottom), max(right), max(top)
  density = max((layer.density for layer in large), key=math.prod)
  return Scan(layers, density, box, _overlap(box, frame))


def take(bitmap: pdfium.PdfBitmap) -> np.ndarray:
  """Copies a bitmap out as RGB or RGBA, and frees it."""
  bitmap.warn_on_close = False  # No view of its buffer outlives this function.
  with contextlib.closing(bitmap):
    samples = bitmap.to_numpy()
    return cv2.cvtColor(samples, cv2.COLOR_BGRA2RGBA) if bitmap.mode == "BGRA" else samples.copy()


def _layer(image: pdfium.PdfImage, masks: dict[Size, Size]) -> _Layer | None:
  """None if the image lies askew."""
  matrix, form = image.get_matrix(), image.container
  while form is not None:
    matrix, form = matrix.multiply(form.get_matrix()), form.container
  a, b, c, d, _, _ = matrix.get()
  own = image.get_px_size()
  width, height = max(own, masks.get(own, own), key=math.prod)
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
  box = matrix.on_rect(0, 0, 1, 1)
  return _Layer(image=image, orientation=orientation, size=(width, height), box=box)


def _overlap(one: Box, other: Box) -> Box:
  return max(one[0], other[0]), max(one[1], other[1]), min(one[2], other[2]), min(one[3], other[3])


def _area(box: Box) -> float:
  return max(0, box[2] - box[0]) * max(0, box[3] - box[1])
