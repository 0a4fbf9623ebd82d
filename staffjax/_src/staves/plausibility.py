"""Tells staves from what else gets into a staff layer: grain, show-through, rules and page edges.

The less a group of lines is like the page's other staves, the longer and clearer it must be.
"""

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves.lines import Line, extent, spacing_of
from staffjax._src.staves.marks import CLOSEST_ROWS, are_writing
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.strokes import Strokes

# In pixels. Short lines that lie closer are the shading of a woodcut.
_HATCHING = 7
_WIDEST_GRID = 14  # in frets


def fill(page: Strokes, lines: list[Line]) -> float:
  """The share of a staff's lines that shows."""
  left, right = extent(lines)
  shown = sum(line.support for line in lines) * page.step / len(lines)
  return min(1.0, shown / (right - left + page.step))


def is_long_enough(page: Strokes, lines: list[Line], usual: int) -> bool:
  """`usual` is the number of lines in most staves of the page."""
  left, right = extent(lines)
  share = fill(page, lines)
  shown = share * (right - left)
  if len(lines) <= 3:
    return shown >= 8 * page.unit and share >= (0.4 if len(lines) > 1 else 0.2)
  spacing = spacing_of(lines)
  if spacing < _HATCHING and right - left < 30 * spacing:
    return False
  return right - left >= 2.5 * spacing and shown >= (1.5 if len(lines) == usual else 4) * spacing


def is_beside(page: Strokes, lines: list[Line], staff: list[Line]) -> bool:
  """Ledger lines and the ruling for a text run close to a staff. Another staff would not."""
  gap = max(lines[0].level - staff[-1].level, staff[0].level - lines[-1].level)
  seen = [line for line in lines if line.support]
  reach = 2.8 if len(seen) < 3 else 1.3 if len(seen) < len(staff) else 0
  if len(staff) == 1 == len(lines):
    reach = 1.0  # Rows of chant on one line stand close.
  return (
    gap < reach * max(page.unit, spacing_of(staff)) and seen[0].share_within(*extent(staff)) > 0.5
  )


def is_in_line(page: Strokes, staff: Staff, others: list[Staff]) -> bool:
  """A staff of two or three lines shares an end with fuller ones. A hairpin does not."""
  fuller = [other.lines[0][[0, -1], 0] for other in others if len(other.lines) > 3]
  if not fuller:
    return True
  ends = staff.ends[:, 0]
  longest = np.ptp(fuller, axis=1).max()
  shares_an_end = np.abs(np.array(fuller) - ends).min() < 2 * page.unit
  return bool(ends[1] - ends[0] > (0.3 if shares_an_end else 0.75) * longest)


def is_grid(page: Strokes, lines: list[Line]) -> bool:
  """Chord grids have uprights about as close together as their frets, from the top to the foot."""
  if len(lines) < 3:
    return False
  left, right = extent(lines)
  spacing = spacing_of(lines)
  strokes = np.concatenate([line.strokes for line in lines])
  if (page.right[strokes] - page.left[strokes]).max() > _WIDEST_GRID * spacing:
    return False
  shown = fill(page, lines) * (right - left) / spacing
  x = np.arange(left - spacing, right + spacing)
  spaces = lines[0].level + spacing * (np.arange(2 * len(lines) - 1) / 2 + 0.25)
  spaces[-1] += 0.2 * spacing
  ink = page.labels_at(x, page.flow.rows(x, spaces)) > 0
  ink = ink[:, 1:] | ink[:, :-1]
  upright = ink[:-1].mean(axis=0) > 0.8
  strings = np.flatnonzero(upright[1:] > upright[:-1]) + 1
  if np.count_nonzero(~ink[-1, strings]) >= max(4, 0.55 * shown):
    return True
  # The strings may go on below the last fret that was found. Then they must be evenly spread.
  gaps = np.diff(strings)
  is_even = len(gaps) >= 3 and np.ptp(gaps) <= 2 + 0.2 * gaps.min() and gaps.max() < 2 * spacing
  return bool(is_even and gaps.sum() > 0.8 * (right - left))


def is_writing(page: Strokes, lines: list[Line]) -> bool:
  """The lines are staves of one line each, with small neumes or letters between them."""
  spacing = spacing_of(lines)
  if spacing < CLOSEST_ROWS:
    return False
  x = np.arange(*extent(lines)).astype(int)
  rows = page.flow.rows(x, np.linspace(lines[0].level, lines[-1].level, 8 * len(lines)))
  columns = x[:: max(1, len(x) // 100)]
  down = (
    page.flow.y(columns, lines[0].level + np.zeros(len(columns)))
    + np.arange(-spacing, len(lines) * spacing)[:, None]
  )
  return are_writing(page.labels_at(columns, down) > 0, page.symbols_at(x, rows).T, spacing)


def is_clear_enough(page: Strokes, staff: Staff, clarity: float, usual: int) -> bool:
  """`clarity` is the staff's fill over that of the page's strongest."""
  if not _has_clear_spaces(page, staff):
    return False
  if len(staff.lines) == 1:
    return clarity >= 0.3
  if len(staff.lines) == 2:
    shows = clarity >= 0.6 or _is_unbroken(page, staff)
    return shows and (_is_crossed(page, staff) or _has_no_symbols(page))
  if len(staff.lines) == 3:
    return clarity >= 0.5 and (_holds_notes(page, staff) or _has_no_symbols(page))
  if clarity >= 0.9:
    return True
  # Faded lines with notes on them are a staff. Without notes they show through from overleaf.
  like_others = (
    len(staff.lines) == usual
    and 0.8 < staff.spacing / (page.spacing or 1) < 1.25
    and np.ptp(staff.ends[:, 0]) > 12 * staff.spacing
  )
  if like_others and clarity >= 0.7:
    return True
  return clarity >= (0.15 if like_others else 0.5) and _holds_notes(page, staff)


def _has_no_symbols(page: Strokes) -> bool:
  return bool(page.labels.max() == label.STAFF)


def _has_clear_spaces(page: Strokes, staff: Staff) -> bool:
  """Dense noise has ridges too, but as much staff between them as on them."""
  x, y = np.concatenate(staff.lines).T
  rows = np.minimum(np.rint(y + (staff.spacing or page.unit) / 2), len(page.labels) - 1)
  seen = page.labels[rows.astype(int), x.astype(int)]
  return bool(np.count_nonzero(seen == label.STAFF) < 0.25 * len(seen))


def _is_unbroken(page: Strokes, staff: Staff) -> bool:
  """Inked all along, whether as staff or as symbol."""
  x = np.arange(staff.ends[0, 0], staff.ends[1, 0], page.step)
  y = np.interp(x, *staff.lines[0].T) + np.arange(-1, 2)[:, None]
  return bool(page.labels_at(x, y).any(axis=0).mean() > 0.9)


def _holds_notes(page: Strokes, staff: Staff) -> bool:
  x = np.arange(staff.ends[0, 0], staff.ends[1, 0], page.step)
  top, bottom = (np.interp(x, *staff.lines[index].T) for index in (0, -1))
  symbols = page.symbols_at(x, np.linspace(top, bottom, 3 * len(staff.lines) - 2))
  return bool(np.mean(symbols.sum(axis=0) >= 2) >= 0.03)


def _is_crossed(page: Strokes, staff: Staff) -> bool:
  """Notes and barlines cross a staff. They do not cross a double rule or a hairpin."""
  line = staff.lines[0]
  x = np.arange(line[0, 0], line[-1, 0])
  y = np.interp(x, line[:, 0], line[:, 1])
  reach = staff.thickness / 2 + max(1.5, page.unit / 8)
  crossed = page.symbols_at(x, y - reach) & page.symbols_at(x, y + reach)
  # The ends do not count: a frame or a bracket has uprights there.
  margin = round(page.unit)
  return bool(np.count_nonzero(np.diff(crossed[margin:-margin].astype(int)) > 0) >= 2)
