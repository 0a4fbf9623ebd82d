"""Straightens a page's staff lines without knowing yet which point is on which line."""

import dataclasses
import functools

import cv2
import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, "*shape"]


@dataclasses.dataclass(frozen=True, eq=False)
class Flow:
  """How far the lines have dropped since the middle of the page, on a grid of square cells.

  A point's *level* is its y less that drop. It stays nearly the same along a line, through
  curves and across gaps, because the neighbouring lines show the way.
  """

  drop: Float[np.ndarray, "rows columns"]
  cell: float

  @classmethod
  def of(cls, x: Values, y: Values, slope: Values, shape: tuple[int, int], cell: float) -> "Flow":
    """Integrates slopes measured at scattered points of a page of `shape`."""
    rows, columns = int(shape[0] / cell) + 2, int(shape[1] / cell) + 2
    index = (y / cell + 0.5).astype(int) * columns + (x / cell + 0.5).astype(int)
    sums = [np.bincount(index, weights, rows * columns) for weights in (slope, None)]
    grid = np.stack(sums, axis=1).reshape(rows, columns, 2).astype(np.float32)
    # Where a cell has few measurements, those of a wider area, then of the page, take over.
    field = np.float32(slope.sum() / max(len(slope), 1))
    for sigma, doubt in ((3.0, 0.05), (0.8, 0.5)):
      blurred = cv2.GaussianBlur(grid, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)
      field = (blurred[..., 0] + doubt * field) / (blurred[..., 1] + doubt)
    rise = (cell * (np.asarray(field)[:, 1:] + np.asarray(field)[:, :-1]) / 2).T.astype(float)
    at, middle = np.arange(rows) * cell, columns // 2
    left, right = _drops(at, -rise[:middle][::-1]), _drops(at, rise[middle:])
    return cls(np.array(left[:0:-1] + right).T.copy(), cell)

  def level(self, x: Values, y: Values) -> Values:
    return y - self._drop_at(x, y)

  def y(self, x: Values, level: Values) -> Values:
    """The inverse of `level`."""
    y = level
    for _ in range(self._rounds):
      y = level + self._drop_at(x, y)
    return y

  def rows(self, x: Values, levels: Values) -> Float[np.ndarray, "levels points"]:
    """The y of each of `levels` at each `x`. Faster than `y`, as it works on the grid's columns."""
    grid = np.arange(self.drop.shape[1]) * self.cell
    return np.array([np.interp(x, grid, row) for row in self.y(grid, levels[:, None])])

  @functools.cached_property
  def _rounds(self) -> int:
    """How many fixed-point iterations `y` needs to be right within 0.15 pixels; at most three."""
    error = float(np.abs(self.drop).max())
    factor = float(np.abs(np.diff(self.drop, axis=0)).max()) / self.cell
    return 1 + (error * factor > 0.15) + (error * factor**2 > 0.15)

  def _drop_at(self, x: Values, y: Values) -> Values:
    rows, columns = self.drop.shape
    x = np.minimum(np.maximum(x / self.cell, 0), columns - 1.001)
    y = np.minimum(np.maximum(y / self.cell, 0), rows - 1.001)
    left, top = x.astype(int), y.astype(int)
    x, y, at = x - left, y - top, top * columns + left
    corners = self.drop.take(np.add.outer([[0, columns], [1, columns + 1]], at))
    upper, lower = corners[0] * (1 - x) + corners[1] * x
    return upper + (lower - upper) * y


def _drops(at: Values, rises: Float[np.ndarray, "steps rows"]) -> list[Values]:
  """Follows the lines outwards from the middle: the drop at heights `at` in each column."""
  drops = [np.zeros(len(at))]
  for origin, rise in zip(at - rises, rises, strict=True):
    drops.append(np.interp(origin, at, drops[-1]) + rise)
  return drops
