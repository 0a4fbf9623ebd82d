"""Divides a very wide, tilted page into panels that are levelled side by side.

Turned as a whole, such a page would need a canvas whose area grows with the square of its width.
"""

import dataclasses
import itertools

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.pages.staves.geometry import Boxes, resample
from staffjax._src.pages.straightening.mesh import Points

# A page is divided only if it is this many times as wide as high.
_VERY_WIDE = 4
# In page heights, how far the page's edge may rise or fall in one panel: before a gap between
# staves ends the panel, and before it ends even with no gap. No single staff rises more than 1.
_RISE_TO_GAP, _MOST_RISE = 0.25, 2.0
_NARROWEST = 16  # pixels


@dataclasses.dataclass(frozen=True, kw_only=True)
class Panel:
  """A rectangle of the levelled page, and the staves whose middles it holds."""

  left: float
  right: float
  top: float
  bottom: float
  staves: tuple[int, ...]


def divide(edge: Points, boxes: Boxes) -> list[Panel]:
  """Panels from left to right, a whole number of pixels wide. An ordinary page is one panel.

  Args:
    edge: The outline of the levelled page.
    boxes: Its staves.
  """
  (left, top), (right, bottom) = edge.min(axis=0), edge.max(axis=0)
  width = right - left
  height = cv2.contourArea(edge.astype(np.float32)) / max(width, 1)
  rise = (bottom - top) / max(height, 1) - 1
  if width < _VERY_WIDE * height or height < 1 or rise < 2 * _RISE_TO_GAP:
    return [Panel(left=left, right=right, top=top, bottom=bottom, staves=(*range(len(boxes)),))]
  # Staves that come to lie in one band are one row of music, which a step would break.
  in_one_band = np.ptp(boxes[:, 2:]) < height
  longest = max(_MOST_RISE * width / rise, 2 * _NARROWEST)
  shortest = longest if in_one_band else max(_RISE_TO_GAP * width / rise, _NARROWEST)
  cuts = _cuts(boxes[:, :2] - left, width, shortest, longest)
  bounds = np.r_[0, cuts, width] + left
  outline = resample(np.r_[edge, edge[:1]], len(edge) + round(width))
  owners, points = (np.searchsorted(bounds[1:-1], x) for x in (boxes[:, :2].mean(1), outline[:, 0]))
  tops, bottoms = np.full((2, len(cuts) + 1), [[np.inf], [-np.inf]])
  np.minimum.at(tops, points, outline[:, 1])
  np.maximum.at(bottoms, points, outline[:, 1])
  return [
    Panel(
      left=start,
      right=stop,
      top=tops[n] - 1,
      bottom=bottoms[n] + 1,
      staves=tuple(np.flatnonzero(owners == n).tolist()),
    )
    for n, (start, stop) in enumerate(itertools.pairwise(bounds))
  ]


def _cuts(
  spans: Float[np.ndarray, "staves 2"], width: float, shortest: float, longest: float
) -> list[int]:
  """Columns at which to divide: the middle of a gap, or else as far from the staves as can be."""
  spans = spans[np.argsort(spans[:, 0])]
  reached, following = np.maximum.accumulate(spans[:-1, 1]), spans[1:, 0]
  gaps = ((reached + following) / 2)[reached < following]
  clear = np.ones(round(width) + 1, np.uint8)
  for begin, end in spans.clip(0).astype(int):
    clear[begin : end + 1] = 0
  clearance = cv2.distanceTransform(clear[None], cv2.DIST_L1, 3)[0]
  cuts = [0]
  while True:
    start = cuts[-1]
    if len(near := gaps[(start + shortest <= gaps) & (gaps <= start + longest)]):
      cuts.append(round(near[0]))
    elif start + longest < width - _NARROWEST:
      first = start + round(longest / 2)
      cuts.append(first + int(clearance[first : start + round(longest)].argmax()))
    else:
      return [cut for cut in cuts[1:] if cut < width - _NARROWEST]
