"""A straight picture with its way back to the page, and the settings that shape strips."""

import dataclasses
import functools
import numbers
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Mask, Pixels
from staffjax._src.pages.straightening.mesh import Mesh, Points
from staffjax._src.pages.straightening.resampling import resample_symbols
from staffjax._src.system import arguments
from staffjax._src.system.errors import UsageError

Unit = Literal["staff", "system"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class StripSettings:
  """The arguments of `Result.strips`, checked."""

  per: Unit = "staff"
  spacing: float = 20.0
  margin: float = 4.0
  lines: bool = True
  height: int | None = None

  def __post_init__(self) -> None:
    if self.per not in ("staff", "system"):
      raise UsageError(f"a strip is cut per 'staff' or per 'system', not per {self.per!r}.")
    for name, low, high, unit in (("spacing", 2, 100, "pixels"), ("margin", 0.5, 20, "spacings")):
      value = getattr(self, name)
      if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise UsageError(f"a strip's {name} must be from {low} to {high} {unit}, not {value!r}.")
    height = self.height
    if height is not None and not (isinstance(height, numbers.Integral) and 16 <= height <= 2048):
      raise UsageError(f"a strip's height must be a whole number from 16 to 2048, not {height!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Cut:
  """A strip before it is painted. The fields are those of `Strip`."""

  mesh: Mesh
  staves: tuple[int, ...] = ()
  levels: tuple[tuple[float, ...], ...] = ()
  confidence: float = 1.0

  def to_json(self) -> dict[str, Any]:
    """An entry of the staves file's "strips"."""
    height, width = self.mesh.shape
    return {
      "staves": list(self.staves),
      "width": width,
      "height": height,
      "confidence": round(self.confidence, 3),
      "levels": [list(levels) for levels in self.levels],
      "x": self.mesh.x.tolist(),
      "y": self.mesh.y.tolist(),
      "page": self.mesh.page.tolist(),
    }


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Strip:
  """A straight picture of a staff, a system or a whole page. `np.asarray` gives its pixels.

  Attributes:
    pixels: Gray or RGB, as the page is.
    staves: The staves that it shows in reading order, as indices into `Result.staves`.
    levels: For each of those, the y of its lines in the picture, from top to bottom.
    confidence: From 0 to 1: the least `Staff.confidence` among its staves; 1 if it has none.
  """

  pixels: Pixels = dataclasses.field(repr=False)
  staves: tuple[int, ...]
  levels: tuple[tuple[float, ...], ...]
  confidence: float
  _mesh: Mesh = dataclasses.field(repr=False)
  _labels: Labels = dataclasses.field(repr=False)

  @classmethod
  def _of(cls, cut: Cut, pixels: Pixels, labels: Labels) -> "Strip":
    return cls(
      pixels=pixels,
      _labels=labels,
      staves=cut.staves,
      levels=cut.levels,
      confidence=cut.confidence,
      _mesh=cut.mesh,
    )

  @functools.cached_property
  def symbols(self) -> Mask:
    """True on all ink but the staff lines, pixel for pixel with `pixels`."""
    return resample_symbols(self._labels, self._mesh)

  def to_page(self, points: ArrayLike) -> Points:
    """Carries one (x, y) point of the picture, or an array of them, to the page."""
    return self._mesh.to_page(_points(points))

  def from_page(self, points: ArrayLike) -> Points:
    """Carries points of the page to the picture. Those that it does not show fall outside it."""
    return self._mesh.from_page(_points(points))

  def __getstate__(self) -> dict[str, Any]:
    # A pickled strip holds its own mask, and not the labels of its whole page.
    return vars(self) | {"symbols": self.symbols, "_labels": None}

  def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
    return np.array(self.pixels, dtype, copy=copy)


def _points(points: ArrayLike) -> Points:
  try:
    array = np.asarray(points, np.float64)
  except (TypeError, ValueError) as error:
    raise arguments.wrong("points", points, "(x, y) pairs of numbers") from error
  if array.shape == (0,):
    return array.reshape(0, 2)
  if array.shape[-1:] != (2,):
    raise UsageError(f"points must be (x, y) pairs, but their shape is {array.shape}.")
  return array
