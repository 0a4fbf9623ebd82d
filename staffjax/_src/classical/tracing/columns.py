"""Parts the staves that a few strokes carry across the gutter between two columns."""

import dataclasses

import numpy as np

from staffjax._src.classical.tracing.lines import Line, extent
from staffjax._src.classical.tracing.strokes import Strokes

_LEAST_ROWS = 3


def part_at_gutter(page: Strokes, groups: list[list[Line]]) -> list[list[Line]]:
  gutter = _shared_gutter(page, [lines for lines in groups if len(lines) > 2])
  if gutter is None:
    return groups
  return [part for lines in groups for part in _parted(page, lines, *gutter)]


def _shared_gutter(page: Strokes, groups: list[list[Line]]) -> tuple[float, float] | None:
  """The left and right x of a gutter, if the staves of several rows stop short of the same x."""
  if len(groups) < 2 * _LEAST_ROWS:
    return None
  left, right = np.array([extent(lines) for lines in groups]).T
  top, bottom = (np.array([lines[end].level for lines in groups]) for end in (0, -1))
  in_a_row = (top[:, None] < bottom) & (top < bottom[:, None])
  before, after = np.nonzero(in_a_row & (right[:, None] < left))
  if len(before) < _LEAST_ROWS:
    return None
  start, stop = right[before], left[after]
  middle = (start + stop)[:, None] / 2
  shares = (start < middle) & (middle < stop)
  rows = shares[shares.sum(axis=1).argmax()]
  if rows.sum() < _LEAST_ROWS:
    return None
  return float(np.median(start[rows])), float(np.median(stop[rows]))


def _parted(page: Strokes, lines: list[Line], start: float, stop: float) -> list[list[Line]]:
  """A staff cut in two at the gutter, or whole if its lines clearly go through."""
  left, right = extent(lines)
  if len(lines) < 3 or min(start - left, right - stop) < 4 * page.unit:
    return [lines]
  x = page.x[page.points(np.concatenate([line.strokes for line in lines]))]
  if np.mean((start < x) & (x < stop)) > 0.6 * (stop - start) / (right - left):
    return [lines]
  parts = [
    [_within(page, line, *ends) for line in lines] for ends in ((left, start), (stop, right))
  ]
  return parts if all(any(line.support for line in part) for part in parts) else [lines]


def _within(page: Strokes, line: Line, left: float, right: float) -> Line:
  strokes = line.strokes[(page.right[line.strokes] > left) & (page.left[line.strokes] < right)]
  if not len(strokes):
    return Line(strokes, line.level)
  part = Line.of(page, strokes)
  return dataclasses.replace(part, left=max(part.left, left), right=min(part.right, right))
