"""Breaks where a symbol may be damaged, with the features that tell how likely that is.

A risk is about a few pixels, and most wrong pixels harm nothing. So the riskiest blocks are
searched for breaks in symbols. On a worn page those blocks hold scraps, while hairlines fade
without a sign. So there every notehead is searched instead.
"""

import dataclasses
from collections.abc import Callable, Sequence

import cv2
import numpy as np
from jaxtyping import Bool, Float, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.doubt.breaks import HOLE_AREAS, closed, find_breaks
from staffjax._src.pages.doubt.places import staff_box
from staffjax._src.pages.staves.staff import Polyline, Staff

# For each block of a page, out of 255: the chance of each kind of error.
Risks = UInt8[np.ndarray, "rows columns 3"]
ToPage = Callable[[Polyline], Polyline]

# Pairs of blocks are searched from this risk on, out of 255, but only so many.
_SEARCHED_RISK, MOST_WINDOWS = 8, 128
# Windows that are searched together. More would leave the CPU's cache.
_AT_ONCE = 16
# A page is worn if this many pairs have unclear ink of that risk.
_WORN = 64
# In spacings: the widest break in a risky block, and in any notehead; the room around a window.
_GAP, _HAIRLINE_GAP, MARGIN = 0.25, 0.125, 0.75


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Suspects:
  """Breaks of one kind. Their features are those of `Breaks`, and then of `RiskMap`."""

  middles: Polyline
  features: Float[np.ndarray, "suspects 9"]


class RiskMap:
  """A page's risks in pairs of blocks. `to_page` takes points from the picture that has them."""

  def __init__(self, risks: Risks, block: int, to_page: ToPage) -> None:
    self.block, self.to_page = block, to_page
    widened = cv2.dilate(np.ascontiguousarray(risks), np.ones((2, 2), np.uint8), anchor=(0, 0))
    self._pairs = widened[::2, ::2]
    self._urgency = self._pairs.astype(np.int16) @ np.array([3, 1, 1], np.int16)
    self._origin, *ends = to_page(np.array([[0.0, 0], [1, 0], [0, 1]]) * block - 0.5)
    self._steps = np.array(ends) - self._origin

  @property
  def reach(self) -> float:
    """Half the side of a pair, in page pixels."""
    return float(np.hypot(*self._steps[0]))

  @property
  def is_worn(self) -> bool:
    """On a page that was enlarged, all ink is somewhat unclear."""
    unclear = np.count_nonzero(self._pairs[..., 2] >= _SEARCHED_RISK)
    return bool(unclear >= _WORN) and round(self.reach) >= self.block

  def riskiest(self) -> Polyline:
    """The middles of the pairs to search."""
    risky = np.argwhere(self._urgency >= 3 * _SEARCHED_RISK)
    worst = np.argsort(-self._urgency[*risky.T], kind="stable")[:MOST_WINDOWS]
    return self.to_page((2 * risky[worst, ::-1] + 1) * self.block - 0.5)

  def features(self, points: Polyline) -> Float[np.ndarray, "points 3"]:
    """The logarithms of the three risks at each point."""
    at = (points - self._origin) @ np.linalg.inv(self._steps) // 2
    x, y = at.astype(int).clip(0, np.array(self._urgency.shape[::-1]) - 1).T
    return np.log((self._pairs[y, x] + 2.0) / 255)


def suspect_breaks(
  risks: RiskMap, labels: label.Labels, staves: Sequence[Staff], spacing: float
) -> dict[str, Suspects]:
  """The breaks that part two "pieces" or open a "hole"; on a worn page, that open a "head"."""

  def suspects(middles: Polyline, features: np.ndarray, own: np.ndarray) -> Suspects:
    both = np.c_[features[own], risks.features(middles[own])]
    return Suspects(middles=middles[own], features=both)

  if risks.is_worn:
    heads = _leaking_heads(labels, staves, spacing)
    middles, features, closes = _breaks_around(
      heads, MARGIN * spacing, _HAIRLINE_GAP, labels, spacing
    )
    return {"head": suspects(middles, features, closes)}
  middles, features, closes = _breaks_around(risks.riskiest(), risks.reach, _GAP, labels, spacing)
  return {
    "pieces": suspects(middles, features, ~closes),
    "hole": suspects(middles, features, closes),
  }


def _breaks_around(
  centres: Polyline, reach: float, gap: float, labels: label.Labels, spacing: float
) -> tuple[Polyline, Float[np.ndarray, "breaks 6"], Bool[np.ndarray, " breaks"]]:
  """The middle of each break within reach, its features, and whether it opens a hole."""
  if len(centres) > _AT_ONCE:
    halves = (_breaks_around(c, reach, gap, labels, spacing) for c in np.array_split(centres, 2))
    middles, features, closes = map(np.concatenate, zip(*halves, strict=True))
    return middles, features, closes
  stack, corners = _windows(labels, centres, reach + MARGIN * spacing, int(gap * spacing / 2) + 3)
  tall = stack.reshape(-1, stack.shape[2])
  breaks = find_breaks(tall, closed(tall >= label.SYMBOL, gap * spacing), spacing)
  window, y = np.divmod(breaks.middles[:, 1], stack.shape[1])
  middles = np.c_[breaks.middles[:, 0], y] + corners[window.astype(int)]
  own = np.abs(middles - centres[window.astype(int)]).max(axis=1, initial=0) <= reach
  return middles[own], breaks.features[own], breaks.closes[own]


def _leaking_heads(labels: label.Labels, staves: Sequence[Staff], spacing: float) -> Polyline:
  """The middles of the staves' holes that close only once hairline gaps are filled."""
  boxes = np.array([staff_box(staff, labels.shape) for staff in staves])
  (left, top), (right, bottom) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
  whole = closed(labels[top:bottom, left:right] >= label.SYMBOL, _HAIRLINE_GAP * spacing)
  outlines, _ = cv2.findContours(whole.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
  # A hole's outline runs the other way round than a symbol's.
  least, most = np.multiply(HOLE_AREAS, spacing**2)
  holes = [cv2.boundingRect(o) for o in outlines if least < cv2.contourArea(o, True) < most]
  middles = np.reshape([(left + x + w // 2, top + y + h // 2) for x, y, w, h in holes], (-1, 1, 2))
  within = np.all((boxes[:, :2] <= middles) & (middles < boxes[:, 2:]), axis=2)
  middles = middles[np.any(within, axis=1), 0]
  stack, corners = _windows(labels, middles, spacing, 1)
  flooded = (stack >= label.SYMBOL).view(np.uint8)
  cv2.floodFill(flooded.reshape(-1, stack.shape[2]), None, (0, 0), (2,))
  x, y = (middles - corners).astype(int).clip(0, stack.shape[1] - 1).T
  return middles[flooded[np.arange(len(middles)), y, x] == 2][:MOST_WINDOWS]


def _windows(
  labels: label.Labels, centres: Polyline, reach: float, pad: int
) -> tuple[UInt8[np.ndarray, "windows side side"], Polyline]:
  """Squares with paper around them, so that one call can work on all, and their corners."""
  side = min(2 * round(reach), *labels.shape)
  corners = np.rint(centres - side / 2).astype(int).clip(0, np.array(labels.shape[::-1]) - side)
  stack = np.zeros((max(len(corners), 1), side + 2 * pad, side + 2 * pad), np.uint8)
  views = np.lib.stride_tricks.sliding_window_view(labels, (side, side))
  stack[: len(corners), pad:-pad, pad:-pad] = views[corners[:, 1], corners[:, 0]]
  return stack, corners - pad
