"""How likely a result is to be bad, judged without the truth.

A good result has all its staff pixels in thin runs along the traced lines, and no line left among
the symbols. The signs of the opposite are counted on a few cuts across the staves.
"""

import dataclasses

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.result import Result
from staffjax._src.staves.geometry import axes
from staffjax._src.staves.runs import Runs, nearest

_CUTS = 64
# Wrong pixels for each one that shows a sign, rounded from a fit to generated and handwritten
# pages. benchmarks/doubt_ranking.py checks them on others.
_WEIGHTS = {
  "staff off the lines": 0.7,
  "staff too thick": 1.5,
  "staff on a symbol's edge": 1.0,
  "line left in": 1.0,
  "staff left in": 1.0,
  "line without ink": 0.1,
  "darkness disagrees": 0.35,
  "gray edges": 0.1,
}
_USUAL_THICKNESS, _WIDEST_SPACING, _WIDEST_STROKE = 3.0, 100, 41

# The keys are stored in manifests, so they never change.
REASONS = {
  "symbols_lost": "Symbols may have been taken for staff lines",
  "line_left": "Staff lines seem to be left in",
  "odd_staff": "A staff is unlike its neighbours",
  "unclear_ink": "The ink is hard to tell from the paper",
}
_REASON_OF = {
  "staff off the lines": "symbols_lost",
  "staff too thick": "symbols_lost",
  "staff on a symbol's edge": "symbols_lost",
  "line left in": "line_left",
  "staff left in": "line_left",
  "line without ink": "odd_staff",
  "darkness disagrees": "unclear_ink",
}
_WORTH_A_REASON = 0.005
# The marked place is this share of the page's width and height.
_PLACE = 1 / 6

Sample = UInt8[np.ndarray, "depth cuts"]
# Left, top, right and bottom in page pixels; right and bottom lie just outside.
Box = tuple[int, int, int, int]
# The cut, the depth and the number of pixels at each place that shows a sign.
Marks = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Doubt:
  """Attributes:
  score: From 0 to 1: roughly the share of the ink that has the wrong label.
  reason: The key in `REASONS` of what weighs most; None if nothing stands out.
  place: Where that shows most; None without a reason.
  """

  score: float
  reason: str | None = None
  place: Box | None = None


def doubt(result: Result) -> Doubt:
  cuts = _Cuts(result)
  found, total = _signs(result, cuts)
  weighed = {
    name: _WEIGHTS[name] * min(float(marks[2].sum()) / max(total, 1), 1.0)
    for name, marks in found.items()
  }
  estimate = sum(weighed.values())
  worst = max(_REASON_OF, key=lambda name: weighed.get(name, 0))
  if weighed.get(worst, 0) < _WORTH_A_REASON:
    return Doubt(score=estimate / (1 + estimate))
  cut, depth, pixels = found[worst]
  place = _densest(cuts.on_page(cut, depth), pixels, result.labels.shape)
  return Doubt(score=estimate / (1 + estimate), reason=_REASON_OF[worst], place=place)


def _densest(points: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> Box:
  size = np.array(shape[::-1])
  cells, (x, y) = round(2 / _PLACE), points.T
  grid = np.histogram2d(x, y, cells, [(-1, n) for n in size], weights=weights)[0]
  pairs = grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]
  corner = np.array(np.unravel_index(pairs.argmax(), pairs.shape))
  left, top = (corner * size // cells).tolist()
  right, bottom = (-(-(corner + 2) * size // cells)).tolist()
  return left, top, right, bottom


def _marks(runs: Runs, pixels: np.ndarray | None = None) -> Marks:
  return runs.column, runs.centre, runs.length if pixels is None else pixels


def _signs(result: Result, cuts: "_Cuts") -> tuple[dict[str, Marks], int]:
  """Where each sign of trouble shows, and the number of ink pixels on the cuts."""
  labels = cuts.sample(result.labels)
  ink, staff = Runs.of(labels > 0), Runs.of(labels == label.STAFF)
  thickness = float(np.median(staff.length)) if len(staff) else _USUAL_THICKNESS
  reach = round(thickness / 2 + 2)
  line_cut, line_depth = cuts.crossings(result)

  def on_a_line(runs: Runs) -> np.ndarray:
    if not len(line_cut):
      return np.zeros(len(runs), bool)
    return nearest(runs.column, runs.centre, line_cut, line_depth)[1] <= reach

  ends = labels[[ink.top, ink.top + ink.length - 1], ink.column]
  thin_symbols = ink[(ink.length <= 1.5 * thickness + 1) & (ends >= label.SYMBOL).all(axis=0)]
  near_lines = np.rint(line_depth)[:, None].astype(int) + np.arange(-reach, reach + 1)
  inked = labels[near_lines.clip(0, len(labels) - 1), line_cut[:, None]].any(axis=1)
  next_down = np.roll(labels, -1, axis=0)
  total = int(ink.length.sum())
  found = {
    "staff off the lines": _marks(staff[~on_a_line(staff)]),
    "staff too thick": _marks(staff, np.maximum(staff.length - 1.5 * thickness - 0.5, 0)),
    "staff on a symbol's edge": _marks(
      Runs.of((np.minimum(labels, next_down) == label.STAFF) & (labels != next_down))
    ),
    "line left in": _marks(thin_symbols[on_a_line(thin_symbols)]),
    "staff left in": _marks(_evenly_spaced(thin_symbols)),
    "line without ink": (line_cut, line_depth, ~inked * thickness),
  }
  if not result._page.bilevel and total:
    gray = cuts.sample(result._page.gray, beyond=255)
    darkness = cv2.morphologyEx(gray, cv2.MORPH_BLACKHAT, np.ones((_WIDEST_STROKE, 1), np.uint8))
    dark = darkness > np.median(darkness[labels > 0]) / 2
    found["darkness disagrees"] = _marks(Runs.of(dark != (labels > 0)))
    found["gray edges"] = _marks(ink, np.ones(len(ink)))
  return found, total


def _evenly_spaced(runs: Runs) -> Runs:
  """Those that begin a series of four at equal distances, as the lines of a staff do."""
  periods = runs.periods()
  possible = (periods >= 4) & (periods < _WIDEST_SPACING)
  like_next = possible[1:] & (np.abs(np.diff(periods)) <= 1 + periods[1:] // 10)
  return runs[np.flatnonzero(like_next[:-1] & like_next[1:])]


class _Cuts:
  """Evenly spaced straight cuts over the whole page, at right angles to its staves."""

  def __init__(self, result: Result) -> None:
    height, width = result.labels.shape
    # A slight slope does no harm, and upright cuts are exact.
    self._turn = axes(result._angle if abs(result._angle) > 10 else 0.0)
    corners = np.array([[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]])
    corners = corners @ self._turn.T
    length, depth = np.ptp(corners, axis=0)
    self._step = max(1, round(length / _CUTS))
    self._origin = corners.min(axis=0) + np.array([self._step // 2, 0])
    self._size = int(length - self._step // 2) // self._step + 1, round(depth) + 1

  def sample(self, image: np.ndarray, beyond: int = 0) -> Sample:
    matrix = np.c_[self._turn.T * [self._step, 1], self._origin @ self._turn]
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, matrix, self._size, flags=flags, borderValue=beyond)

  def on_page(self, cut: np.ndarray, depth: np.ndarray) -> Float[np.ndarray, "n 2"]:
    return (np.stack([cut * self._step, depth], axis=1) + self._origin) @ self._turn

  def crossings(self, result: Result) -> tuple[np.ndarray, Float[np.ndarray, " n"]]:
    """The cut and the depth of each point where a traced line crosses a cut, sorted."""
    places = np.arange(self._size[0]) * self._step
    lines = (line @ self._turn.T - self._origin for staff in result.staves for line in staff.lines)
    depths = [np.interp(places, line[:, 0], line[:, 1], np.nan, np.nan) for line in lines]
    by_cut = np.sort(np.reshape(depths, (-1, len(places))).T, axis=1)
    cut, rank = np.nonzero(~np.isnan(by_cut))
    return cut, by_cut[cut, rank]
