"""How likely a result is to be bad, judged without the truth.

A good result has all its staff pixels in thin runs along the traced lines, and no line left among
the symbols. The signs of the opposite are counted on a few cuts across the staves.
"""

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
  "ink without staves": 0.1,
  "darkness disagrees": 0.35,
  "gray edges": 0.1,
}
_USUAL_THICKNESS, _WIDEST_SPACING, _WIDEST_STROKE = 3.0, 100, 41

Sample = UInt8[np.ndarray, "depth cuts"]


def doubt(result: Result) -> float:
  """From 0 to 1: roughly the share of the ink that has the wrong label."""
  estimate = sum(_WEIGHTS[name] * share for name, share in signs(result).items())
  return estimate / (1 + estimate)


def signs(result: Result) -> dict[str, float]:
  """The pixels that show each sign of trouble, as a share of the ink."""
  cuts = _Cuts(result)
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
  lower = np.minimum(labels[1:], labels[:-1])
  total = ink.length.sum()
  pixels = {
    "staff off the lines": staff.length[~on_a_line(staff)].sum(),
    "staff too thick": np.maximum(staff.length - 1.5 * thickness - 0.5, 0).sum(),
    "staff on a symbol's edge": ((lower == label.STAFF) & (labels[1:] != labels[:-1])).sum(),
    "line left in": thin_symbols.length[on_a_line(thin_symbols)].sum(),
    "staff left in": _evenly_spaced(thin_symbols).length.sum(),
    "line without ink": (~inked).sum() * thickness,
    "ink without staves": 0 if result.staves else total,
    "darkness disagrees": 0,
    "gray edges": 0,
  }
  if not result._page.bilevel and total:
    gray = cuts.sample(result._page.gray, beyond=255)
    darkness = cv2.morphologyEx(gray, cv2.MORPH_BLACKHAT, np.ones((_WIDEST_STROKE, 1), np.uint8))
    dark = darkness > np.median(darkness[labels > 0]) / 2
    pixels["darkness disagrees"], pixels["gray edges"] = (dark != (labels > 0)).sum(), len(ink)
  return {name: min(float(count / max(total, 1)), 1.0) for name, count in pixels.items()}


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

  def crossings(self, result: Result) -> tuple[np.ndarray, Float[np.ndarray, " n"]]:
    """The cut and the depth of each point where a traced line crosses a cut, sorted."""
    places = np.arange(self._size[0]) * self._step
    lines = (line @ self._turn.T - self._origin for staff in result.staves for line in staff.lines)
    depths = [np.interp(places, line[:, 0], line[:, 1], np.nan, np.nan) for line in lines]
    by_cut = np.sort(np.reshape(depths, (-1, len(places))).T, axis=1)
    cut, rank = np.nonzero(~np.isnan(by_cut))
    return cut, by_cut[cut, rank]
