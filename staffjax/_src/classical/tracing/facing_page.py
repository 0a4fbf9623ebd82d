"""Drops the staves of the facing page, which shows at the side of many pictures of books."""

import numpy as np

from staffjax._src.classical.tracing.lines import Line, cut_lines, extent
from staffjax._src.classical.tracing.strokes import Strokes

_STRIP = 0.2  # of the picture's width, at most
# In units.
_AT_THE_EDGE, _FOLD, _NARROW_FOLD = 3.0, 2.0, 0.6


def without_facing_page(page: Strokes, groups: list[list[Line]]) -> list[list[Line]]:
  """The page's own staves, cut at the fold if they ran on."""
  if len(groups) < 3:
    return groups
  all_ends = np.array([extent(lines) for lines in groups]).ravel()
  groups = [_cut_at_fold(page, lines, all_ends) for lines in groups]
  width, near = page.labels.shape[1], _AT_THE_EDGE * page.unit
  extents = [extent(lines) for lines in groups]
  long = [ends for ends in extents if ends[1] - ends[0] > 1.5 * _STRIP * width]
  if len(long) < 3:
    return groups
  first, last = np.median(long, axis=0)
  stubs = [
    lines
    for lines, (left, right) in zip(groups, extents, strict=True)
    if (left < near and right < min(first, _STRIP * width))
    or (right > width - near and left > max(last, (1 - _STRIP) * width))
  ]
  return [lines for lines in groups if lines not in stubs]


def _cut_at_fold(page: Strokes, lines: list[Line], all_ends: np.ndarray) -> list[Line]:
  width, near = page.labels.shape[1], _AT_THE_EDGE * page.unit
  left, right = extent(lines)
  if len(lines) < 3 or (left >= near and right <= width - near) or right - left < width / 3:
    return lines
  strokes = np.concatenate([line.strokes for line in lines])
  strokes = strokes[np.argsort(page.left[strokes])]
  start, stop = np.maximum.accumulate(page.right[strokes])[:-1], page.left[strokes[1:]]
  for gap in np.flatnonzero(stop - start >= page.unit).tolist():
    on_left = left < near and start[gap] < _STRIP * width
    on_right = right > width - near and stop[gap] > (1 - _STRIP) * width
    # A narrow gap will do where other staves end too.
    shared = np.abs(all_ends - (stop if on_left else start)[gap]) < 1.5 * page.unit
    least = (_NARROW_FOLD if shared.sum() >= 2 else _FOLD) * page.unit
    if (on_left or on_right) and _bare_width(page, lines, start[gap], stop[gap]) >= least:
      parts = [cut_lines(page, [line], stop[gap])[int(on_left)] for line in lines]
      kept = [
        part[0] if part else Line(line.strokes[:0], line.level)
        for part, line in zip(parts, lines, strict=True)
      ]
      return kept if sum(line.support > 0 for line in kept) >= 3 else lines
  return lines


def _bare_width(page: Strokes, lines: list[Line], start: float, stop: float) -> int:
  """The columns in which the lines are absent, and not hidden by a clef or an initial."""
  x = np.arange(start, stop)
  hidden = page.symbols_at(x, page.flow.rows(x, np.array([line.level for line in lines])))
  return int(np.count_nonzero(~hidden.any(axis=0)))
