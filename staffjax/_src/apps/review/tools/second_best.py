"""The second-best answer of a doubtful place: its labels at another threshold."""

from collections.abc import Iterator

import numpy as np

from staffjax._src.apps.review.tools import brush, ink
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections.entries import Patch
from staffjax._src.pages.corrections.patches import encode_patch
from staffjax._src.pages.doubt.breaks import closed, find_breaks
from staffjax._src.pages.doubt.places import Place
from staffjax._src.pages.page import Gray, Mask
from staffjax._src.pages.result import Result

# Probabilities of symbol, out of 255, from the nearest to a half on.
_THRESHOLDS = (90, 50, 25, 8)
# In spacings: the gaps that are bridged where no threshold does, over paper and over line.
_OVER_PAPER, _OVER_LINE = 0.25, 0.9
_FRAME = 0.4  # In spacings. A break this near the edge of a place is a neighbour's.


def symbol_chances(result: Result) -> Gray | None:
  """For each pixel, the probability that it is kept, if the result has probabilities."""
  chances = result.probabilities
  return None if chances is None else chances[..., label.SYMBOL :].max(axis=2)


def second_best(result: Result, symbol: Gray | None, place: Place) -> Patch | None:
  """None if there is no other answer. `symbol` is its probability, if the method gives one."""
  spacing = ink.usual_spacing(result._page, result.staves)
  left, top, right, bottom = place.box
  if place.reason == "odd_staff":
    return None
  if symbol is None and place.reason == "line_left":
    corners = np.array([[left, top], [right - 1, bottom - 1]], float)
    return brush.box(result._page, result.staves, corners, label.STAFF, follow=True)

  x, y = max(left - round(spacing), 0), max(top - round(spacing), 0)
  part = np.s_[y : bottom + round(spacing), x : right + round(spacing)]
  labels = result.labels[part]
  inside = np.zeros(labels.shape, bool)
  inside[top - y : bottom - y, left - x : right - x] = True
  chance = None if symbol is None else symbol[part]
  allowed = inside & (result._page.gray[part] == 0) if result._page.bilevel else inside
  kept, answer = labels >= label.SYMBOL, np.full(labels.shape, label.UNLABELLED, np.uint8)
  mended = None
  if place.reason != "line_left":
    frame = ink.grown(~inside, round(min(_FRAME * spacing, min(right - left, bottom - top) / 4)))
    options = (kept | (more & allowed) for more in _wider(labels, chance, spacing))
    fillings = (_filling(labels, wider, ~frame, spacing) for wider in options)
    mended = next((filling for filling in fillings if filling.any()), None)
  if mended is not None:
    answer[mended] = label.SYMBOL
  elif chance is not None:
    more, fewer = ~kept & (chance > _THRESHOLDS[1]), kept & (chance < 255 - _THRESHOLDS[1])
    if place.reason == "line_left":
      answer[fewer & inside] = label.STAFF
    elif place.reason == "unclear_ink" and (fewer & inside).sum() > (more & inside).sum():
      answer[fewer & inside] = label.BACKGROUND
    else:
      answer[more & allowed] = label.SYMBOL
  return encode_patch(answer, x, y)


def _wider(labels: label.Labels, chance: Gray | None, spacing: float) -> Iterator[Mask]:
  """Ever bolder guesses at the symbols."""
  if chance is not None:
    yield from (chance > threshold for threshold in _THRESHOLDS)
  yield closed(labels >= label.SYMBOL, _OVER_PAPER * spacing)
  yield closed(labels >= label.SYMBOL, _OVER_LINE * spacing) & (labels == label.STAFF)


def _filling(labels: label.Labels, wider: Mask, where: Mask, spacing: float) -> Mask:
  """What `wider` adds to mend the breaks that reach into `where`."""
  breaks = find_breaks(np.pad(labels, 1), np.pad(wider, 1), spacing)
  fillings = breaks.fillings[1:-1, 1:-1]
  return np.isin(fillings, np.intersect1d(breaks.numbers, fillings[where]))
