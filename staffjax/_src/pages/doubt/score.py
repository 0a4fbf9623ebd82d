"""The doubt of a result whose method cannot estimate its own errors, as the papers' cannot.

The signs of trouble are weighed by the harm that each stands for, and added up.
"""

import collections
from collections.abc import Sequence

import numpy as np

from staffjax._src.pages.doubt.places import Box, Doubt, Place, staff_box
from staffjax._src.pages.doubt.risks import doubtful_staves
from staffjax._src.pages.doubt.signs import Cuts, read_signs
from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.staff import Staff

# Each sign's reason and weight. The weights start from a fit to the errors on generated pages.
# Those of lost symbols and of line left are raised, and those of a stroke's edges, which harm no
# reader, lowered. benchmarks/doubt_ranking.py checks them on other pages.
_SIGNS = {
  "staff off the lines": ("symbols_lost", 1.1),
  "staff too thick": ("symbols_lost", 0.9),
  "staff on a symbol's edge": ("symbols_lost", 1.3),
  "ink dropped": ("symbols_lost", 3.0),
  "line left in": ("line_left", 1.1),
  "staff left in": ("line_left", 0.6),
  "line without ink": ("odd_staff", 0.08),
  "strokes too thin": ("unclear_ink", 0.7),
  "strokes too fat": ("unclear_ink", 0.1),
  "grain": ("unclear_ink", 0.1),
}
# Nothing is taken out of a page with no staves, so the edges of its strokes do not matter.
_WITHOUT_STAVES = ("staff off the lines", "ink dropped", "staff left in")
# A wrong count of lines gives every note on that staff the wrong pitch.
_ODD_STAFF = 0.05
# Sound pages stay below these amounts.
_USUAL = {"symbols_lost": 0.03, "line_left": 0.02, "odd_staff": 0.02, "unclear_ink": 0.07}
# The marked place is this share of the page's width and height.
_PLACE = 1 / 6


def doubt(page: Page, labels: Labels, staves: Sequence[Staff], angle: float) -> Doubt:
  cuts, shape = Cuts(page.shape, angle), page.shape
  signs, total = read_signs(page, labels, staves, cuts)
  weighed = {
    name: _SIGNS[name][1] * min(float(sign.pixels.sum()) / max(total, 1), 1.0)
    for name, sign in signs.items()
    if staves or name in _WITHOUT_STAVES
  }
  odd = doubtful_staves(staves)
  by_reason = collections.defaultdict(float, odd_staff=_ODD_STAFF * len(odd) ** 0.5)
  for name, amount in weighed.items():
    by_reason[_SIGNS[name][0]] += amount
  estimate = sum(by_reason.values())
  score = estimate / (1 + estimate)
  reason = max(by_reason, key=lambda reason: by_reason[reason] / _USUAL[reason])
  if by_reason[reason] < _USUAL[reason]:
    return Doubt(score=score)
  if reason == "odd_staff" and odd:
    places = tuple(Place(box=staff_box(staff, shape), reason=reason) for staff in odd)
    return Doubt(score=score, reason=reason, places=places)
  sign = signs[
    max((name for name in weighed if _SIGNS[name][0] == reason), key=weighed.__getitem__)
  ]
  place = _densest(cuts.on_page(sign.cut, sign.depth), sign.pixels, shape)
  return Doubt(score=score, reason=reason, places=(Place(box=place, reason=reason),))


def _densest(points: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> Box:
  size = np.array(shape[::-1])
  cells, (x, y) = round(2 / _PLACE), points.T
  grid = np.histogram2d(x, y, cells, [(-1, n) for n in size], weights=weights)[0]
  pairs = grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]
  corner = np.array(np.unravel_index(pairs.argmax(), pairs.shape))
  left, top = (corner * size // cells).tolist()
  right, bottom = (-(-(corner + 2) * size // cells)).tolist()
  return left, top, right, bottom
