"""A scan's own pixels, put together from the bands or layers in which a PDF stores them."""

import dataclasses
import math

import cv2
import numpy as np
import pypdfium2 as pdfium

from staffjax._src.pages.io.pdf.content import Box, Part, bounds, take
from staffjax._src.pages.io.pdf.dictionaries import Size
from staffjax._src.pages.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Pixels

Density = tuple[float, float]  # Pixels a unit of the page, across and down.

# Others may hold a mask of their own, or be decoded whole just to tell their colours.
_PLAIN_FILTERS = frozenset({"DCTDecode", "CCITTFaxDecode", "FlateDecode"})
_PLAIN_COLOURS = (pdfium.raw.FPDF_COLORSPACE_DEVICEGRAY, pdfium.raw.FPDF_COLORSPACE_DEVICERGB)
# EXIF orientations, by whether the image lies on its side and the signs of its matrix.
_ORIENTATIONS = {
  False: {(True, True): 1, (False, True): 2, (False, False): 3, (True, False): 4},
  True: {(False, False): 5, (False, True): 6, (True, True): 7, (True, False): 8},
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Layer:
  """An image, and how it lies on the unrotated page.

  Attributes:
    size: Its upright size in pixels, or that of its mask if that is finer.
    extent: The lengths of its sides on the page.
    box: Its bounds, before any clipping.
  """

  part: Part
  orientation: int
  is_askew: bool
  has_mask: bool
  has_finer_mask: bool
  size: Size
  extent: tuple[float, float]
  box: Box

  @classmethod
  def of(cls, part: Part, masks: dict[Size, Size]) -> "Layer":
    matrix = part.object.get_matrix().multiply(part.outer)
    a, b, c, d, _, _ = matrix.get()
    own = part.object.get_px_size()
    size = max(own, masks.get(own, own), key=math.prod)
    extent = math.hypot(a, b), math.hypot(c, d)
    on_its_side = abs(b * c) > abs(a * d)
    # Each side of the image as its step along the page's axis, and off it.
    first, second = ((b, a), (c, d)) if on_its_side else ((a, b), (d, c))
    return cls(
      part=part,
      orientation=_ORIENTATIONS[on_its_side][first[0] > 0, second[0] > 0],
      is_askew=any(abs(off) > 1e-4 * abs(along) for along, off in (first, second)),
      has_mask=own in masks,
      has_finer_mask=size != own,
      size=size[::-1] if on_its_side else size,
      extent=extent[::-1] if on_its_side else extent,
      box=matrix.on_rect(0, 0, 1, 1),
    )

  @property
  def density(self) -> Density:
    return self.size[0] / self.extent[0], self.size[1] / self.extent[1]

  @property
  def is_bilevel(self) -> bool:
    return self.part.object.get_metadata().bits_per_pixel == 1

  def has_density(self, density: Density) -> bool:
    """Allows for the rounding of its place, which can be a pixel of a thin band."""
    wanted = (length * each for length, each in zip(self.extent, density, strict=True))
    pairs = zip(self.size, wanted, strict=True)
    return all(math.isclose(own, other, rel_tol=0.01, abs_tol=1) for own, other in pairs)

  def decode(self) -> Pixels | None:
    """The upright pixels of a plain, opaque image, in half the time of `draw`. Else None."""
    image = self.part.object
    if self.has_mask or self.part.is_blended or not _PLAIN_FILTERS.issuperset(image.get_filters()):
      return None
    if image.get_metadata().colorspace not in _PLAIN_COLOURS:  # A stencil has none.
      return None
    samples = take(image.get_bitmap())
    if samples.shape[2:] == (4,):  # One of its colours is transparent.
      return None
    samples = cv2.cvtColor(samples, cv2.COLOR_BGR2RGB) if samples.shape[2:] == (3,) else samples
    return upright(to_pixels(samples), self.orientation)

  def draw(self, size: Size) -> np.ndarray:
    """Upright RGBA. Merely decoding the image would ignore stencils and masks."""
    image = self.part.object
    width, height = size[::-1] if self.orientation >= 5 else size
    matrix = image.get_matrix()
    image.set_matrix(pdfium.PdfMatrix(width, 0, 0, height, 0, 0))
    samples = take(image.get_bitmap(render=True, scale_to_original=False))
    image.set_matrix(matrix)
    # Data that cannot be decoded is drawn as nothing. Decoding alone raises, and so tells it from
    # a blank page.
    if not samples[::16].any():
      take(image.get_bitmap())
    return upright(samples, self.orientation)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scan:
  """Layers from the bottom up, on a grid of `density`.

  Attributes:
    is_whole_page: The page shows nothing else but a stamp, if `must_be_opaque` holds.
    must_be_opaque: The layers that hide something else.
  """

  layers: list[Layer]
  density: Density
  is_whole_page: bool
  must_be_opaque: list[Layer]

  @property
  def size(self) -> Size:
    _, _, right, bottom = bounds(self._places())
    return int(right), int(bottom)

  def draw(self) -> Pixels | None:
    """The visible part, on white paper. None if something shows through it."""
    places, (width, height) = self._places(), self.size
    shown = [self._shown(*pair) for pair in zip(self.layers, places, strict=True)]
    if len(self.layers) == 1 and (pixels := self.layers[0].decode()) is not None:
      return pixels[_slices(shown[0])]
    paper: Pixels | None = None
    for layer, place, window in zip(self.layers, places, shown, strict=True):
      samples = layer.draw((place[2] - place[0], place[3] - place[1]))
      samples = samples[_slices(window, origin=place)]
      alpha = cv2.extractChannel(samples, 3)
      is_opaque = alpha.min() == 255
      if layer in self.must_be_opaque and not is_opaque:
        return None
      colour = to_pixels(cv2.cvtColor(samples, cv2.COLOR_RGBA2RGB))
      if is_opaque and len(self.layers) == 1:
        return colour
      paper = np.full((height, width), 255, np.uint8) if paper is None else paper
      if colour.ndim != paper.ndim:
        colour, paper = _in_colour(colour), _in_colour(paper)
      under = paper[_slices(window)]
      under[...] = colour if is_opaque else _blend(colour, alpha, under)
    assert paper is not None
    return paper[_slices(bounds(shown))]

  def _places(self) -> list[tuple[int, int, int, int]]:
    """Left, top, right and bottom of each layer on the grid. One of its density is not scaled."""
    left, _, _, top = bounds(layer.box for layer in self.layers)
    across, down = self.density
    places = []
    for layer in self.layers:
      x0, x1 = (round((x - left) * across) for x in layer.box[::2])
      y1, y0 = (round((top - y) * down) for y in layer.box[1::2])
      size = max(x1 - x0, 1), max(y1 - y0, 1)
      width, height = layer.size if layer.has_density(self.density) else size
      places.append((x0, y0, x0 + width, y0 + height))
    return places

  def _shown(self, layer: Layer, place: tuple[int, int, int, int]) -> Box:
    """What the page's edges and clipping paths leave of a place."""

    def span(start: int, stop: int, cuts: tuple[float, float], density: float) -> tuple[int, int]:
      # Many programs round the page to whole points: less than one is no crop.
      before, after = (round(cut * density) if cut >= 1 else 0 for cut in cuts)
      start = min(start + before, stop - 1)
      return start, max(stop - after, start + 1)

    (left, bottom, right, top), (x0, y0, x1, y1) = layer.box, layer.part.shown
    columns = span(place[0], place[2], (x0 - left, right - x1), self.density[0])
    rows = span(place[1], place[3], (top - y1, y0 - bottom), self.density[1])
    return columns[0], rows[0], columns[1], rows[1]


def _slices(box: Box, origin: Box = (0, 0, 0, 0)) -> tuple[slice, slice]:
  x, y = origin[:2]
  return slice(box[1] - y, box[3] - y), slice(box[0] - x, box[2] - x)


def _in_colour(pixels: Pixels) -> Pixels:
  return pixels if pixels.ndim == 3 else cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)


def _blend(over: Pixels, alpha: Pixels, under: Pixels) -> Pixels:
  alpha = _in_colour(alpha) if over.ndim == 3 else alpha
  ink = cv2.multiply(over, alpha, scale=1 / 255)
  return cv2.add(ink, cv2.multiply(under, ~alpha, scale=1 / 255))
