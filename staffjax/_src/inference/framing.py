"""Scales and turns a page into the range that a network knows, and its answer back again."""

import dataclasses
import math

import cv2
import numpy as np

from staffjax._src.models.folder import Reading
from staffjax._src.pages.survey import Survey

# Networks train on steeper slopes than this, so flatter pages need no turning.
_MOST_SKEW = 6.0
# A wrong measurement must not blow a page up beyond the memory of an ordinary machine.
_MOST_PIXELS = 300e6


@dataclasses.dataclass(frozen=True, kw_only=True)
class Framing:
  """Zoom, then perhaps a quarter turn, then a turn by `skew` degrees onto a larger canvas."""

  shape: tuple[int, int]
  found: Survey = dataclasses.field(default_factory=Survey)
  zoom: float = 1.0
  quarter: int = 0
  skew: float = 0.0

  @classmethod
  def of(cls, shape: tuple[int, int], found: Survey, reading: Reading) -> "Framing":
    if not reading.spacing:
      return cls(shape=shape, found=found)
    zoom = _zoom(found.spacing or reading.usual_spacing, *reading.spacing)
    zoom = min(zoom, max(1.0, math.sqrt(_MOST_PIXELS / math.prod(shape))))
    quarter = round(found.angle / 90)
    skew = found.angle - 90 * quarter
    skew = skew if abs(skew) > _MOST_SKEW else 0.0
    return cls(shape=shape, found=found, zoom=zoom, quarter=quarter, skew=skew)

  @property
  def is_identity(self) -> bool:
    return self.zoom == 1 and not self.quarter and not self.skew

  def forward(self, image: np.ndarray, beyond: int | None = None) -> np.ndarray:
    """`beyond` fills the corners that turning opens; by default the page's edge does."""
    if self.zoom != 1:
      smooth = cv2.INTER_AREA if self.zoom < 1 else cv2.INTER_CUBIC
      image = cv2.resize(image, self._zoomed[::-1], interpolation=smooth)
    image = _quarter_turn(image, self.quarter)
    if self.skew:
      matrix, size = self._turn()
      border = cv2.BORDER_REPLICATE if beyond is None else cv2.BORDER_CONSTANT
      image = cv2.warpAffine(
        image, matrix, size, flags=cv2.INTER_CUBIC, borderMode=border, borderValue=[beyond or 0] * 4
      )
    return image

  def back(self, plane: np.ndarray) -> np.ndarray:
    if self.skew:
      flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
      plane = cv2.warpAffine(plane, self._turn()[0], self._upright[::-1], flags=flags)
    plane = _quarter_turn(plane, -self.quarter)
    if self.zoom != 1:
      smooth = cv2.INTER_AREA if self.zoom > 1 else cv2.INTER_LINEAR
      plane = cv2.resize(plane, self.shape[::-1], interpolation=smooth)
    return plane

  @property
  def _zoomed(self) -> tuple[int, ...]:
    return tuple(max(1, round(n * self.zoom)) for n in self.shape)

  @property
  def _upright(self) -> tuple[int, ...]:
    return self._zoomed[::-1] if self.quarter else self._zoomed

  def _turn(self) -> tuple[np.ndarray, tuple[int, int]]:
    size = np.array(self._upright[::-1])
    matrix = cv2.getRotationMatrix2D(((size - 1) / 2).tolist(), self.skew, 1)
    canvas = np.ceil(np.abs(matrix[:, :2]) @ size).astype(int) + 2
    matrix[:, 2] += (canvas - size) / 2
    return matrix, (int(canvas[0]), int(canvas[1]))


def _zoom(spacing: float, least: float, greatest: float) -> float:
  if not spacing or least <= spacing <= greatest:
    return 1.0
  # A whole factor blurs least.
  whole = math.ceil(least / spacing) if spacing < least else 1 / math.ceil(spacing / greatest)
  return whole if least <= spacing * whole <= greatest else math.sqrt(least * greatest) / spacing


def _quarter_turn(image: np.ndarray, direction: int) -> np.ndarray:
  if not direction:
    return image
  return cv2.rotate(
    image, cv2.ROTATE_90_COUNTERCLOCKWISE if direction > 0 else cv2.ROTATE_90_CLOCKWISE
  )
