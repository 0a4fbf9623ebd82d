"""Scales and turns a page into the range that a network knows, and its answer back again."""

import dataclasses
import math
from types import ModuleType
from typing import Any

import cv2
import jax.numpy as jnp
import numpy as np

from staffjax._src.networks.folder import Reading
from staffjax._src.pages.staves.staff import PLAIN_SPACING, Polyline
from staffjax._src.pipeline.scale import Geometry

# Networks train on steeper slopes than this, so flatter pages need no turning.
_MOST_SKEW = 6.0
# A wrong measurement must not blow a page up beyond the memory of an ordinary machine.
_MOST_PIXELS = 300e6


@dataclasses.dataclass(frozen=True, kw_only=True)
class Framing:
  """Zoom, then perhaps a quarter turn, then a turn by `skew` degrees onto a larger canvas."""

  shape: tuple[int, int]
  found: Geometry = dataclasses.field(default_factory=Geometry)
  zoom: float = 1.0
  quarter: int = 0
  skew: float = 0.0

  @classmethod
  def of(cls, shape: tuple[int, int], found: Geometry, reading: Reading) -> "Framing":
    if not reading.spacing:
      return cls(shape=shape, found=found)
    zoom = float(zoom_for(found.spacing or reading.usual_spacing, reading.spacing))
    zoom = min(zoom, max(1.0, math.sqrt(_MOST_PIXELS / math.prod(shape))))
    quarter, skew = turn_for(found.angle)
    return cls(shape=shape, found=found, zoom=zoom, quarter=int(quarter), skew=float(skew))

  @property
  def spacing(self) -> np.float32:
    """Of the staves in the frame."""
    return np.float32(self.found.spacing * self.zoom or PLAIN_SPACING)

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

  def to_page(self, points: Polyline) -> Polyline:
    """`back`, for (x, y) points."""
    if self.skew:
      matrix = cv2.invertAffineTransform(self._turn()[0])
      points = points @ matrix[:, :2].T + matrix[:, 2]
    (x, y), (height, width) = points.T, self._zoomed
    if self.quarter:
      x, y = (width - 1 - y, x) if self.quarter > 0 else (y, height - 1 - x)
    return (np.stack([x, y], axis=1) + 0.5) * (self.shape[1] / width, self.shape[0] / height) - 0.5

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


def or_plain(spacing: Any) -> Any:
  """In JAX: the plain spacing in place of a 0."""
  return jnp.where(spacing > 0, spacing, PLAIN_SPACING).astype(jnp.float32)


def zoom_for(spacing: Any, known: tuple[float, ...], xp: ModuleType = np) -> Any:
  """What takes a spacing into the range, in NumPy or JAX. A spacing of 0 stays as it is."""
  least, greatest = known
  spacing = xp.where(spacing > 0, spacing, least)
  # A whole factor blurs least.
  whole = xp.ceil(least / spacing) / xp.ceil(spacing / greatest)
  fits = (least <= spacing * whole) & (spacing * whole <= greatest)
  return xp.where(fits, whole, math.sqrt(least * greatest) / spacing)


def turn_for(angle: Any, xp: ModuleType = np) -> tuple[Any, Any]:
  """The quarter turns and further degrees that level staves at this angle."""
  quarter = xp.round(angle / 90)
  skew = angle - 90 * quarter
  return quarter, xp.where(abs(skew) > _MOST_SKEW, skew, 0)


def _quarter_turn(image: np.ndarray, direction: int) -> np.ndarray:
  if not direction:
    return image
  return cv2.rotate(
    image, cv2.ROTATE_90_COUNTERCLOCKWISE if direction > 0 else cv2.ROTATE_90_CLOCKWISE
  )
