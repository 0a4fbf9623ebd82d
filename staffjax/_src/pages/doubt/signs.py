"""Signs of trouble in a result, read on a few cuts across its staves.

A good result has all its staff pixels in thin runs along the traced lines, no line left among the
symbols, and a label on all that is dark.
"""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.geometry import axes
from staffjax._src.pages.staves.runs import Runs, nearest
from staffjax._src.pages.staves.staff import Staff

_CUTS = 64
_MARGIN = 0.1  # of the page
_USUAL_THICKNESS, _WIDEST_SPACING, _WIDEST_STROKE = 3.0, 100, 41

Sample = UInt8[np.ndarray, "depth cuts"]


@dataclasses.dataclass(frozen=True, eq=False)
class Sign:
  """For each place that shows it: the cut, the depth, and the number of pixels."""

  cut: np.ndarray
  depth: np.ndarray
  pixels: np.ndarray

  @classmethod
  def of(cls, runs: Runs, pixels: np.ndarray | None = None) -> "Sign":
    return cls(runs.column, runs.centre, runs.length if pixels is None else pixels)


def read_signs(
  page: Page, whole: label.Labels, staves: Sequence[Staff], cuts: "Cuts"
) -> tuple[dict[str, Sign], int]:
  """Each sign by name, and the number of ink pixels on the cuts."""
  labels = cuts.sample(whole)
  ink = Runs.of(labels > 0)
  signs = _in_the_labels(labels, ink, *cuts.crossings(staves))
  total = int(ink.length.sum())
  if not page.bilevel:
    signs |= _in_the_shades(labels, ink, cuts.sample(page.gray, cv2.BORDER_REPLICATE))
    signs["ink dropped"] = _off_the_margins(signs["ink dropped"], cuts, page.shape)
    total += int(signs["ink dropped"].pixels.sum())
  return signs, total


def _in_the_labels(
  labels: Sample, ink: Runs, line_cut: np.ndarray, line_depth: np.ndarray
) -> dict[str, Sign]:
  staff = Runs.of(labels == label.STAFF)
  thickness = float(np.median(staff.length)) if len(staff) else _USUAL_THICKNESS
  reach, last = round(thickness / 2 + 2), len(labels) - 1

  def on_a_line(runs: Runs) -> np.ndarray:
    if not len(line_cut):
      return np.zeros(len(runs), bool)
    return nearest(runs.column, runs.centre, line_cut, line_depth)[1] <= reach

  ends = labels[[ink.top, ink.top + ink.length - 1], ink.column]
  thin = ink[(ink.length <= 1.5 * thickness + 1) & (ends >= label.SYMBOL).all(axis=0)]
  beside = labels[np.clip([staff.top - 1, staff.top + staff.length], 0, last), staff.column]
  near_lines = np.rint(line_depth)[:, None].astype(int) + np.arange(-reach, reach + 1)
  seen = labels[near_lines.clip(0, last), line_cut[:, None]]
  return {
    "staff off the lines": Sign.of(staff[~on_a_line(staff)]),
    "staff too thick": Sign.of(staff, np.maximum(staff.length - 1.5 * thickness - 0.5, 0)),
    "staff on a symbol's edge": Sign.of(staff, (beside >= label.SYMBOL).sum(axis=0)),
    "line left in": Sign.of(thin[on_a_line(thin)]),
    "staff left in": Sign.of(_evenly_spaced(thin)),
    "line without ink": Sign(line_cut, line_depth, ~seen.any(axis=1) * thickness),
  }


def _in_the_shades(labels: Sample, ink: Runs, gray: Sample) -> dict[str, Sign]:
  darkness = cv2.morphologyEx(gray, cv2.MORPH_BLACKHAT, _upright(_WIDEST_STROKE))
  grain, darkest = np.quantile(darkness[::4], (0.5, 0.995)).tolist()
  darkness = cv2.subtract(darkness, np.full_like(darkness, round(grain)))
  peak = np.maximum(cv2.dilate(darkness, _upright(7)), 1)
  inked, near_ink = labels > 0, cv2.dilate(labels, _upright(3)) > 0
  # A stroke ends where it is half as dark as at its middle.
  in_a_stroke = darkness > peak // 2
  dark = darkness > 0.6 * max(darkest - grain, 4 * grain, 30)
  contrast = peak[ink.top + ink.length // 2, ink.column]
  return {
    "ink dropped": Sign.of(Runs.of(dark & ~near_ink)),
    "strokes too thin": Sign.of(Runs.of(in_a_stroke & near_ink & ~inked)),
    "strokes too fat": Sign.of(Runs.of(inked & ~in_a_stroke)),
    "grain": Sign.of(ink, np.minimum((grain + 2) / contrast, 1)),
  }


def _off_the_margins(sign: Sign, cuts: "Cuts", shape: tuple[int, ...]) -> Sign:
  """The margins hold desks and bindings, which are dark and rightly have no label."""
  place = cuts.on_page(sign.cut, sign.depth) / shape[::-1]
  inner = (np.abs(place - 0.5) < 0.5 - _MARGIN).all(axis=1)
  return Sign(sign.cut, sign.depth, sign.pixels * inner)


def _upright(length: int) -> np.ndarray:
  return np.ones((length, 1), np.uint8)


def _evenly_spaced(runs: Runs) -> Runs:
  """Those that begin a series of four at equal distances, as the lines of a staff do."""
  periods = runs.periods()
  possible = (periods >= 4) & (periods < _WIDEST_SPACING)
  like_next = possible[1:] & (np.abs(np.diff(periods)) <= 1 + periods[1:] // 10)
  first = np.flatnonzero(like_next[:-1] & like_next[1:])
  runs, periods = runs[first], periods[first]
  if not len(runs):
    return runs
  # Letters form such a series by chance, but not on three cuts in a row.
  goes_on = [nearest(runs.column + side, runs.centre, runs.column, runs.centre) for side in (-1, 1)]
  alike = [
    (far < 1.5 * periods) & (np.abs(periods[other] - periods) <= 2) for other, far in goes_on
  ]
  return runs[alike[0] & alike[1]]


class Cuts:
  """Evenly spaced straight cuts over the whole page, at right angles to its staves."""

  def __init__(self, shape: tuple[int, int], angle: float) -> None:
    height, width = shape
    # A slight slope does no harm, and upright cuts are exact.
    self._turn = axes(angle if abs(angle) > 10 else 0.0)
    corners = np.array([[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]])
    corners = corners @ self._turn.T
    length, depth = np.ptp(corners, axis=0)
    self._step = max(1, round(length / _CUTS))
    self._origin = corners.min(axis=0) + np.array([self._step // 2, 0])
    self._size = int(length - self._step // 2) // self._step + 1, round(depth) + 1

  def sample(self, image: np.ndarray, border: int = cv2.BORDER_CONSTANT) -> Sample:
    matrix = np.c_[self._turn.T * [self._step, 1], self._origin @ self._turn]
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, matrix, self._size, flags=flags, borderMode=border)

  def on_page(self, cut: np.ndarray, depth: np.ndarray) -> Float[np.ndarray, "n 2"]:
    return (np.stack([cut * self._step, depth], axis=1) + self._origin) @ self._turn

  def crossings(self, staves: Sequence[Staff]) -> tuple[np.ndarray, Float[np.ndarray, " n"]]:
    """The cut and the depth of each point where a traced line crosses a cut, sorted."""
    places = np.arange(self._size[0]) * self._step
    lines = (line @ self._turn.T - self._origin for staff in staves for line in staff.lines)
    depths = [np.interp(places, line[:, 0], line[:, 1], np.nan, np.nan) for line in lines]
    by_cut = np.sort(np.reshape(depths, (-1, len(places))).T, axis=1)
    cut, rank = np.nonzero(~np.isnan(by_cut))
    return cut, by_cut[cut, rank]
