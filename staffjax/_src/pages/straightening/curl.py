"""The smooth rise and fall that all staves of a page share, as at a binding."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from staffjax._src.pages.straightening.mesh import Values, cells

# For x and for y: staff spacings between knots, and the most knots.
_STEPS, _MOST_KNOTS = (2.5, 14.0), (48, 7)
# The costs of bending along and across the staves, of twisting, and of any lift at all.
_ALONG, _ACROSS, _TWIST, _LIFT = 0.3, 0.3, 0.1, 1e-4


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Curl:
  """How far below its level a line lies, at each knot. Beyond the knots the trend dies away."""

  x: Values
  y: Values
  drop: Float[np.ndarray, "rows columns"]

  def at(self, x: Values, y: Values) -> Float[np.ndarray, "y x"]:
    return _hats(self.y, y) @ self.drop @ _hats(self.x, x).T


def fit_curl(lines: Sequence[tuple[Values, Values]], importance: Values, spacing: float) -> Curl:
  """Fits the shapes of lines, each given as x and y and counted by its `importance`.

  Each line's level is left free. A short staff thus takes the level that its long neighbours imply,
  and columns need not align.
  """
  levels = np.array([y.mean() for _, y in lines])
  x = _knots(np.concatenate([x for x, _ in lines]), spacing, 0)
  y = _knots(levels, spacing, 1)
  along = [_hats(x, line_x) for line_x, _ in lines]
  trust = [np.full(len(hats), share) for hats, share in zip(along, importance, strict=True)]
  stiffness = _stiffness(len(y), len(x))
  drop = np.zeros((len(y), len(x)))
  for _ in range(3):
    across = _hats(y, levels)
    squares, sums = [], []
    for hats, weights, (_, heights) in zip(along, trust, lines, strict=True):
      shapes = hats - weights @ hats / weights.sum()
      squares.append(shapes.T * weights @ shapes)
      sums.append(shapes.T * weights @ heights)
    normal = np.tensordot(across[:, :, None] * across[:, None], np.array(squares), (0, 0))
    normal = normal.transpose(0, 2, 1, 3).reshape(stiffness.shape) + stiffness
    drop = np.linalg.solve(normal, (across.T @ np.array(sums)).ravel()).reshape(drop.shape)
    for n, (_, heights) in enumerate(lines):
      level = heights - along[n] @ (across[n] @ drop)
      levels[n] = np.median(level)
      trust[n] = importance[n] / (1 + ((level - levels[n]) / (0.3 * spacing)) ** 2)
  return Curl(x=x, y=y, drop=drop)


def _knots(places: Values, spacing: float, axis: int) -> Values:
  low, high = places.min() - spacing / 2, places.max() + spacing / 2
  count = np.clip(round((high - low) / (_STEPS[axis] * spacing)) + 1, 2, _MOST_KNOTS[axis])
  return np.linspace(low, high, count)


def _hats(knots: Values, at: Values) -> Float[np.ndarray, "at knots"]:
  """The weights that interpolate between knots, and carry a trend up to two intervals on."""
  inside, fade = np.clip(at, knots[0], knots[-1]), 2 * (knots[1] - knots[0])
  index, share = cells(knots, inside + fade * np.tanh((at - inside) / fade))
  hats = np.zeros((len(at), len(knots)))
  hats[np.arange(len(at)), index] = 1 - share
  hats[np.arange(len(at)), index + 1] = share
  return hats


def _stiffness(rows: int, columns: int) -> np.ndarray:
  def rough(count: int, order: int) -> np.ndarray:
    differences = np.diff(np.eye(count), order, axis=0)
    return differences.T @ differences

  return (
    np.kron(np.eye(rows), _ALONG * rough(columns, 2) + _LIFT * np.eye(columns))
    + np.kron(_ACROSS * rough(rows, 2), np.eye(columns))
    + np.kron(_TWIST * rough(rows, 1), rough(columns, 1))
  )
