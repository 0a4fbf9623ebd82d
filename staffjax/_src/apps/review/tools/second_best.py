"""The second-best answer of a doubtful place: its labels at another threshold."""

from collections.abc import Iterator

import cv2
import numpy as np

from staffjax._src.apps.review.tools import brush, ink
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections.entries import Patch
from staffjax._src.pages.corrections.patches import encode_patch
from staffjax._src.pages.doubt.breaks import closed, find_breaks
from staffjax._src.pages.doubt.places import Place
from staffjax._src.pages.page import Gray, Mask
from staffjax._src.pages.result import MethodResult

# Probabilities of symbol, out of 255, from the nearest to a half on.
_THRESHOLDS = (90, 50, 25, 8)
# In spacings: the gaps that are bridged where no threshold does, over paper and over line.
_OVER_PAPER, _OVER_LINE = 0.25, 0.9
_OPEN_HEADS = (0.1, 0.16, 0.24)  # In spacings: halves of the gaps that a notehead may have.
_CLICK = 1.1  # In spacings: how far around a click a break is looked for.
_PINHOLE = 0.015  # In square spacings.
_FRAME = 0.4  # In spacings. A break this near the edge of a place is a neighbour's.


def symbol_chances(result: MethodResult) -> Gray | None:
  """For each pixel, the probability that it is kept, if the result has probabilities."""
  chances = result.probabilities
  return None if chances is None else chances[..., label.SYMBOL :].max(axis=2)


def second_best(result: MethodResult, symbol: Gray | None, place: Place) -> Patch | None:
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
    fillings = [found for wider in options for found in _fillings(labels, wider, ~frame, spacing)]
    mended = min(fillings, key=lambda found: found[0])[1] if fillings else None
  if mended is not None:
    # A pinhole's worth of ink would neither show nor last.
    sturdy = ink.grown(mended, 1) if mended.sum() < _PINHOLE * spacing**2 else mended
    answer[sturdy & allowed & ~kept] = label.SYMBOL
  elif chance is not None:
    more, fewer = ~kept & (chance > _THRESHOLDS[1]), kept & (chance < 255 - _THRESHOLDS[1])
    if place.reason == "line_left":
      answer[fewer & inside] = label.STAFF
    elif place.reason == "unclear_ink" and (fewer & inside).sum() > (more & inside).sum():
      answer[fewer & inside] = label.BACKGROUND
    else:
      answer[more & allowed] = label.SYMBOL
  return encode_patch(answer, x, y)


def joined(result: MethodResult, symbol: Gray | None, point: tuple[float, float]) -> Patch | None:
  """The second-best answer of a place that the user points at."""
  reach = _CLICK * ink.usual_spacing(result._page, result.staves) * np.array([[-1], [1]])
  left, top, right, bottom = (point + reach).clip(0, result.labels.shape[::-1]).astype(int).ravel()
  place = Place(box=(int(left), int(top), int(right), int(bottom)), reason="symbols_lost")
  return second_best(result, symbol, place) if left < right and top < bottom else None


def _wider(labels: label.Labels, chance: Gray | None, spacing: float) -> Iterator[Mask]:
  """Ever bolder guesses at the symbols."""
  if chance is not None:
    yield from (chance > threshold for threshold in _THRESHOLDS)
  yield closed(labels >= label.SYMBOL, _OVER_PAPER * spacing)
  yield closed(labels >= label.SYMBOL, _OVER_LINE * spacing) & (labels == label.STAFF)
  # A closing would fill an open head. So its hole is found from afar, and gets a rim.
  clear = cv2.distanceTransform((labels < label.SYMBOL).view(np.uint8), cv2.DIST_L2, 5)
  for reach in np.multiply(_OPEN_HEADS, spacing):
    flooded = np.pad(clear > reach, 1, constant_values=True).astype(np.uint8)
    cv2.floodFill(flooded, None, (0, 0), (2,))
    away = cv2.distanceTransform((flooded[1:-1, 1:-1] != 1).view(np.uint8), cv2.DIST_L2, 5)
    yield (away > reach) & (away <= reach + 2.5)


def _fillings(
  labels: label.Labels, wider: Mask, where: Mask, spacing: float
) -> Iterator[tuple[tuple[bool, float], Mask]]:
  """Ways to mend the breaks that reach into `where` with what `wider` adds, each with its rank.

  First come those that close a hole, with little ink and in a notehead's size. Joins go together.
  """
  breaks = find_breaks(np.pad(labels, 1), np.pad(wider, 1), spacing)
  fillings = breaks.fillings[1:-1, 1:-1]
  near = np.isin(breaks.numbers, fillings[where])
  for at in np.flatnonzero(near & breaks.closes):
    _, log_area, _, odd_size, odd_aspect, _ = breaks.features[at]
    yield (False, log_area + odd_size + odd_aspect), fillings == breaks.numbers[at]
  if (joins := near & ~breaks.closes).any():
    yield (True, 0), np.isin(fillings, breaks.numbers[joins])
