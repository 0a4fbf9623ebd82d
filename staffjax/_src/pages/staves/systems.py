"""Groups staves into systems: those that a barline, a brace or a bracket joins."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.geometry import Boxes, reading_order
from staffjax._src.pages.staves.staff import Staff

# Indices of staves, from top to bottom.
System = tuple[int, ...]

# The picture that `find_systems` reads: its rows in one staff spacing, and the spacings that it
# shows around the staves.
ROWS_A_SPACING, SURROUNDINGS = 4, 6
# In staff spacings: how far left of its staves a brace stands, and how far a bracket overshoots.
_BRACE_ROOM, _OVERSHOOT = 2.2, 2.0
# Ink that covers this share of three spacings is a word, an initial or a shadow, not a stroke.
_CROWDED = 0.42
# The least width and height of a picture, in spacings. A brace is narrower, and a clef lower.
_PICTURE = 3, 8
# The share of that rectangle which it covers, once its hatching and holes are filled.
_PICTURE_COVER = 0.7
# Systems whose braces stand this many spacings apart are in different columns.
_OTHER_COLUMN = 15


class _Stroke(NamedTuple):
  """What a joining stroke may do: drift sideways for each pixel down, and have shares missing."""

  lean: float
  broken_between: float
  broken_within: float


_BRACE, _BARLINE = _Stroke(0.4, 0.2, 0.6), _Stroke(0.12, 0.2, 0.35)
# Where text fills a narrow gap, letters and clefs line up by chance, so little may be missing.
_BROKEN_IN_TEXT = 0.25
# Such a gap: its most spacings, its least share of ink, and that over the share in the staves.
_TEXT_GAP, _TEXT_COVER, _TEXT_OVER_NOTES = 6, 0.08, 2
# Only a hairline joins a voice to its piano, and scans often lose most of that.
_REMNANT = _Stroke(0.12, 0.65, math.inf)


def find_systems(ink: Mask, boxes: Boxes, spacing: float) -> list[System]:
  """The systems in reading order. A staff that is joined to no other is a system of its own.

  Args:
    ink: The page with level staves and upright barlines, `ROWS_A_SPACING` rows to a spacing.
    boxes: The ends and outer lines of each staff, in pixels from the corner of `ink`.
    spacing: The usual staff spacing in pixels.
  """
  rows = np.rint(boxes[:, 2:] * ROWS_A_SPACING / spacing).astype(int)
  pairs, group = list(_neighbours(boxes)), np.arange(len(boxes))
  strokes = _without_pictures(ink.astype(np.uint8), boxes, rows, spacing)
  strokes = _without_rules(strokes, boxes, rows, spacing)
  for stroke in (_BRACE, _BARLINE, _REMNANT):
    # From the bottom, so that a piano gathers the voices above it one by one.
    for pair in pairs[::-1] if stroke is _REMNANT else pairs:
      upper, lower = (group == group[index] for index in pair)
      if (upper & lower).any() or _are_side_by_side(boxes[upper], boxes[lower], spacing):
        continue
      if stroke is _REMNANT and (upper.sum() > 1) == (lower.sum() > 1):
        continue
      span = _where_to_look(stroke, boxes, pair, spacing)
      allowed = _stricter(stroke) if _is_text(ink, boxes[pair], rows[pair]) else stroke
      if span and _are_joined(strokes, allowed, span, rows[pair], spacing):
        group[lower] = group[pair[0]]
  _adopt_pieces(group, boxes, spacing)
  _adopt_by_barlines(group, pairs, strokes, boxes, rows, spacing)
  members = [np.flatnonzero(group == name) for name in np.unique(group)]
  around = np.array([_around(boxes[part]) for part in members])
  return [
    tuple(members[n][_in_order(boxes[members[n]], spacing, columns=False)].tolist())
    for n in _in_order(around, spacing, columns=True)
  ]


def _without_pictures(
  ink: np.ndarray, boxes: Boxes, rows: np.ndarray, spacing: float
) -> np.ndarray:
  """Erases initials, woodcuts and borders: broad figures beside the staves, and all within them."""
  outside, margins = ink.copy(), np.ones_like(ink)
  columns, reach = np.rint(boxes[:, :2]).astype(int), SURROUNDINGS * ROWS_A_SPACING
  for (left, right), (top, bottom) in zip(columns, rows, strict=True):
    outside[top - 1 : bottom + 2, left:right] = 0
    margins[max(top - reach, 0) : bottom + reach, left:right] = 0
  hatching = np.ones((3, round(spacing / 2) | 1), np.uint8)
  closed = cv2.morphologyEx(outside, cv2.MORPH_CLOSE, hatching)
  outlines = cv2.findContours(closed, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)[0]
  least = np.ones((_PICTURE[1] * ROWS_A_SPACING | 1, round(_PICTURE[0] * spacing) | 1), np.uint8)
  middles = np.c_[columns.mean(axis=1), rows.mean(axis=1)]
  figures, alone = closed.copy(), []
  for outline in outlines:
    left, top, width, height = box = cv2.boundingRect(outline)
    if height < len(least) or width < least.shape[1]:
      continue
    # What surrounds a staff is a frame or a border, and its inside is the music.
    if not ((middles > (left, top)) & (middles < (left + width, top + height))).all(axis=1).any():
      cv2.drawContours(figures, [outline], -1, 1, cv2.FILLED)
      alone.append(box)
  cover = cv2.blur(
    figures * margins * np.uint8(255), least.shape[::-1], borderType=cv2.BORDER_CONSTANT
  )
  broad = cv2.dilate((cover > 255 * _PICTURE_COVER).view(np.uint8), least) & figures & margins
  ink[(cv2.dilate(broad, hatching, iterations=2) & margins) > 0] = 0
  for left, top, width, height in alone:
    if broad[top : top + height, left : left + width].any():
      ink[top : top + height, left : left + width] = 0
  return ink


def _without_rules(ink: np.ndarray, boxes: Boxes, rows: np.ndarray, spacing: float) -> np.ndarray:
  """Erases frames, ruled margins and page edges: long strokes that begin and end at no staff."""
  wide = cv2.dilate(ink, np.ones((1, round(spacing / 4) | 1), np.uint8))
  wide = cv2.morphologyEx(wide, cv2.MORPH_CLOSE, np.ones((3, 1), np.uint8))
  for (left, right, _, _), (top, bottom) in zip(boxes, rows, strict=True):
    wide[top : bottom + 1, round(left + spacing / 2) : round(right - spacing / 2)] = 0
  long = cv2.morphologyEx(wide, cv2.MORPH_OPEN, np.ones((3 * ROWS_A_SPACING + 1, 1), np.uint8))
  slack, aside = _OVERSHOOT * ROWS_A_SPACING, SURROUNDINGS * spacing
  rules = []
  for outline in cv2.findContours(long, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
    left, top, width, height = cv2.boundingRect(outline)
    if height > 10 * ROWS_A_SPACING:
      near = rows[(boxes[:, 0] - aside < left + width) & (left < boxes[:, 1] + aside)]
      ends = np.array([[top], [top + height - 1]])
      passed = (top < near[:, 0]) & (near[:, 1] < top + height)
      # A bracket overshoots its own staves. To begin just below one is not to begin at it.
      at_a_staff = (near[:, 0] - [[slack], [1]] <= ends) & (ends <= near[:, 1] + [[1], [slack]])
      if passed.sum() > 1 and not at_a_staff.any():
        rules.append(outline)
  return cv2.drawContours(ink, rules, -1, 0, cv2.FILLED)


def _neighbours(boxes: Boxes) -> Iterator[list[int]]:
  """Each staff with those below it, unless a third stands in the way."""
  left, right, top, bottom = boxes.T
  for upper in range(len(boxes)):
    low, high = np.maximum(left, left[upper]), np.minimum(right, right[upper])
    below = np.flatnonzero((top > bottom[upper]) & (high > low))
    for lower in below:
      between = below[bottom[below] < top[lower]]
      hidden = np.minimum(high[between], high[lower]) - np.maximum(low[between], low[lower])
      if hidden.clip(0).sum() < 0.8 * (high[lower] - low[lower]):
        yield [upper, int(lower)]


def _are_side_by_side(first: Boxes, second: Boxes, spacing: float) -> bool:
  """Keeps two systems apart though a staff of one was traced on into the other."""
  if min(len(first), len(second)) < 2:
    return False
  return abs(np.median(first[:, 0]) - np.median(second[:, 0])) > _OTHER_COLUMN * spacing


def _is_text(ink: Mask, boxes: Boxes, rows: np.ndarray) -> bool:
  """Whether a narrow gap between two staves holds far more ink than they do, as in chant books."""
  (top, gap_top), (gap_bottom, bottom) = rows
  left, right = round(boxes[:, 0].max()), round(boxes[:, 1].min())
  if right <= left or not 3 < gap_bottom - gap_top < _TEXT_GAP * ROWS_A_SPACING:
    return False
  cover = ink[top : bottom + 1, left:right].mean(axis=1)
  gap = cover[gap_top - top + 2 : gap_bottom - top - 1].mean()
  # Most rows of a staff lie between its lines.
  spaces = np.quantile(np.r_[cover[: gap_top - top + 1], cover[gap_bottom - top :]], 0.3)
  return bool(gap > max(_TEXT_COVER, _TEXT_OVER_NOTES * spaces))


def _stricter(stroke: _Stroke) -> _Stroke:
  return _Stroke(_BARLINE.lean, *(_BROKEN_IN_TEXT * share for share in stroke[1:]))


def _where_to_look(
  stroke: _Stroke, boxes: Boxes, pair: list[int], spacing: float
) -> tuple[float, float] | None:
  """The x range in which such a stroke could join a pair of staves."""
  early, late = np.sort(boxes[pair, 0])
  if stroke is _BARLINE:
    return late - spacing, boxes[pair, 1].min() + spacing
  if stroke is _REMNANT:
    return (early - spacing / 2, early + spacing / 2) if late - early < spacing else None
  if late - early > SURROUNDINGS * spacing:
    return None
  # The finder may begin both staves only after their clefs. Other staves then show the margin.
  margin = boxes[boxes[:, 0] > early - 4 * spacing, 0].min()
  return min(early - _BRACE_ROOM * spacing, margin - spacing / 2), late + spacing / 2


def _are_joined(
  ink: np.ndarray, stroke: _Stroke, span: tuple[float, float], rows: np.ndarray, spacing: float
) -> bool:
  (top, gap_top), (gap_bottom, bottom) = rows
  between, gap = slice(gap_top - top + 1, gap_bottom - top), gap_bottom - gap_top - 1
  if gap < 1:
    return False
  left, right = map(round, span)
  aside = round(1.5 * spacing)
  part = ink[top : bottom + 1, left - aside : right + aside].astype(np.float32)
  part[between] *= 1 - 0.7 * (cv2.blur(part[between], (2 * aside + 1, 1)) > _CROWDED)
  costs = np.full((len(part), 1), 1 / (stroke.broken_within * (len(part) - gap)), np.float32)
  costs[between] = 1 / (stroke.broken_between * gap)
  tolls = (1 - part[:, aside:-aside]) * costs
  return _cheapest_path(tolls, stroke.lean * spacing / ROWS_A_SPACING) <= 1


def _cheapest_path(tolls: np.ndarray, drift: float) -> float:
  """The least sum on a way down that moves up to `drift` columns a row, or some sum over 1."""
  steps = np.diff(np.rint(np.arange(len(tolls) + 1) * drift)).astype(int)
  paid = np.zeros((1, tolls.shape[1]), np.float32)
  for row, (toll, step) in enumerate(zip(tolls, steps, strict=True)):
    if row % 8 == 7 and paid.min() > 1:
      break
    paid = toll + (cv2.erode(paid, np.ones((1, 2 * step + 1), np.uint8)) if step else paid)
  return float(paid.min())


def _adopt_pieces(group: np.ndarray, boxes: Boxes, spacing: float) -> None:
  """A lone staff within the bounds of a system is a piece of it. Changes `group` in place."""
  sizes = np.bincount(group)
  x, y = boxes[:, :2].mean(axis=1), boxes[:, 2:].mean(axis=1)
  for name in np.flatnonzero(sizes > 1):
    left, right, top, bottom = _around(boxes[group == name])
    inside = (left < x) & (x < right) & (top - spacing < y) & (y < bottom + spacing)
    group[inside & (sizes[group] == 1)] = name


def _adopt_by_barlines(
  group: np.ndarray,
  pairs: list[list[int]],
  ink: np.ndarray,
  boxes: Boxes,
  rows: np.ndarray,
  spacing: float,
) -> None:
  """A lone staff that has the bars of the system beside it joins it. Changes `group` in place."""
  sizes = np.bincount(group)
  lone = sizes[group] == 1
  if lone.all() or not lone.any():
    return
  barred = np.array([_barred(ink, *staff, spacing) for staff in zip(boxes, rows, strict=True)])
  claims = np.zeros((len(sizes), len(group)), bool)
  for name in np.flatnonzero(sizes > 1):
    members = group == name
    bars = _runs(barred[members].mean(axis=0) > 0.7)
    alike = barred[:, bars].sum(axis=1) >= max(2, 0.6 * len(bars))
    if len(bars) == 1:  # Among many stems, one would fit by chance.
      alike = barred[:, bars[0]] & (barred.sum(axis=1) < 2.5 * spacing)
    if (alike | members).all():  # Where every row has the same bars, they say nothing.
      continue
    for pair in [*pairs, *reversed(pairs)]:
      if members[pair].any():
        members[pair] |= (lone & alike)[pair]
    claims[name] = members & lone
  sure = claims.sum(axis=0) == 1
  group[sure] = claims.argmax(axis=0)[sure]


def _barred(ink: np.ndarray, box: np.ndarray, rows: np.ndarray, spacing: float) -> np.ndarray:
  """The columns near a stroke that crosses the whole staff, clear of its clef and its end."""
  found = np.zeros((1, ink.shape[1]), np.uint8)
  inner = slice(round(box[0] + 5 * spacing), round(box[1] - 2 * spacing))
  if rows[1] - rows[0] >= 2 * ROWS_A_SPACING:
    wide = cv2.dilate(ink[rows[0] : rows[1] + 1], np.ones((1, 3), np.uint8))
    found[0, inner] = wide[:, inner].mean(axis=0) > 0.9
  return cv2.dilate(found, np.ones((1, round(spacing / 2) | 1), np.uint8))[0] > 0


def _runs(row: np.ndarray) -> np.ndarray:
  """The middle of each run of True."""
  return np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2).sum(axis=1) // 2


def _around(boxes: Boxes) -> np.ndarray:
  return np.where([True, False, True, False], boxes.min(axis=0), boxes.max(axis=0))


def _in_order(boxes: Boxes, spacing: float, *, columns: bool) -> list[int]:
  outlines = [
    Staff(
      lines=tuple(np.array([[left, y], [right, y]]) for y in (top, bottom)),
      spacing=(bottom - top + spacing) / 2,
      thickness=0,
    )
    for left, right, top, bottom in boxes
  ]
  return [outlines.index(outline) for outline in reading_order(outlines, columns=columns)]
