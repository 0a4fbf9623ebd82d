"""The mapping between a straight picture and the page."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "*points 2"]
Values = Float[np.ndarray, " values"]

_NEWTON_STEPS, _UNDAMPED_STEPS, _CLOSE_ENOUGH = 40, 12, 1e-6


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Mesh:
  """A grid over a picture, from its first pixel to its last. Between nodes it is bilinear.

  Attributes:
    x: The picture's x of each column of nodes, rising from 0.
    y: The picture's y of each row of nodes, rising from 0.
    page: The page's (x, y) at each node.
  """

  x: Values
  y: Values
  page: Float[np.ndarray, "rows columns 2"]

  @classmethod
  def identity(cls, height: int, width: int) -> "Mesh":
    # A picture of one row or column still needs a cell.
    x, y = (np.array([0, side - 1 or 0.25]) for side in (width, height))
    return cls(x=x, y=y, page=grid(x, y))

  @property
  def shape(self) -> tuple[int, int]:
    """The picture's height and width."""
    return round(self.y[-1]) + 1, round(self.x[-1]) + 1

  @functools.cached_property
  def axes(self) -> Float[np.ndarray, "2 2"]:
    """Rows: the mean step on the page for one pixel to the right, and for one pixel down."""
    right = (self.page[:, -1] - self.page[:, 0]).mean(axis=0) / self.x[-1]
    down = (self.page[-1] - self.page[0]).mean(axis=0) / self.y[-1]
    return np.stack([right, down])

  def to_page(self, points: Points) -> Points:
    """Beyond the picture the mapping goes on along `axes`."""
    inside = np.clip(points, 0, [self.x[-1], self.y[-1]])
    column, right = cells(self.x, inside[..., 0])
    row, down = cells(self.y, inside[..., 1])
    upper = mix(self.page[row, column], self.page[row, column + 1], right[..., None])
    lower = mix(self.page[row + 1, column], self.page[row + 1, column + 1], right[..., None])
    return mix(upper, lower, down[..., None]) + (points - inside) @ self.axes

  def from_page(self, points: Points) -> Points:
    """The inverse of `to_page`, by Newton's method. A step that does not help is halved."""
    wanted = points.reshape(-1, 2)
    found = (wanted - self.page[0, 0]) @ np.linalg.inv(self.axes)
    miss = wanted - self.to_page(found)
    stride = np.ones((len(wanted), 1))
    for _ in range(_NEWTON_STEPS):
      open_ = np.flatnonzero(np.abs(miss).max(axis=1) > _CLOSE_ENOUGH)
      if not len(open_):
        break
      tried = found[open_] + stride[open_] * self._step(found[open_], miss[open_])
      left = wanted[open_] - self.to_page(tried)
      better = np.hypot(*left.T) < np.hypot(*miss[open_].T)
      found[open_[better]], miss[open_[better]] = tried[better], left[better]
      stride[open_] = np.where(better[:, None], 1, stride[open_] / 2)
    # Between two panels the mapping jumps, and only a step that seems not to help gets across.
    if len(open_ := np.flatnonzero(np.abs(miss).max(axis=1) > _CLOSE_ENOUGH)):
      tried, left = found[open_], miss[open_]
      for _ in range(_UNDAMPED_STEPS):
        tried = tried + self._step(tried, left)
        left = wanted[open_] - self.to_page(tried)
      better = np.hypot(*left.T) < np.hypot(*miss[open_].T)
      found[open_[better]] = tried[better]
    return found.reshape(points.shape)

  def _step(self, points: Points, miss: Points) -> Points:
    # Slopes are taken over a whole pixel, which carries a step across the edge of a cell.
    right, down = (self.to_page(points + d) - self.to_page(points - d) for d in np.eye(2) / 2)
    area = _cross(right, down)
    area = np.where(np.abs(area) < 1e-12, 1, area)
    return np.stack([_cross(miss, down), _cross(right, miss)], axis=1) / area[:, None]


def grid(x: Values, y: Values) -> Float[np.ndarray, "rows columns 2"]:
  return np.stack(np.meshgrid(x, y), axis=-1)


def cells(knots: Values, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
  """The interval of each place, and how far into it. The outer intervals have no end."""
  index = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
  return index, (at - knots[index]) / (knots[index + 1] - knots[index])


def mix(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
  return first + share * (second - first)


def _cross(a: Points, b: Points) -> Values:
  return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
