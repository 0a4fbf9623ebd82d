"""Tells staves from what else gets into a staff layer: grain, show-through, rules and page edges.

The less a group of lines is like the page's other staves, the longer and clearer it must be.
"""

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves.lines import Line
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.strokes import Strokes


def extent(lines: list[Line]) -> tuple[float, float]:
  """Two lines must agree on an end, so that one stray stroke does not stretch the staff."""
  seen = [line for line in lines if line.support]
  rank = int(len(seen) >= 3)
  return sorted(line.left for line in seen)[rank], sorted(line.right for line in seen)[-1 - rank]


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
    return shown >= 8 * page.unit and share >= 0.4
  spacing = (lines[-1].level - lines[0].level) / (len(lines) - 1)
  return right - left >= 2.5 * spacing and shown >= (1.5 if len(lines) == usual else 4) * spacing


def is_beside(page: Strokes, lines: list[Line], staff: list[Line]) -> bool:
  """Ledger lines and the ruling for a text run close to a staff. One of few lines would not."""
  gap = max(lines[0].level - staff[-1].level, staff[0].level - lines[-1].level)
  return len(lines) < 3 and gap < 2.5 * page.unit and lines[0].share_within(*extent(staff)) > 0.5


def is_clear_enough(page: Strokes, staff: Staff, clarity: float, usual: int) -> bool:
  """`clarity` is the staff's fill over that of the page's strongest."""
  if not _has_clear_spaces(page, staff):
    return False
  if len(staff.lines) < 3:
    return clarity >= 0.6 and (_is_crossed(page, staff) or _has_no_symbols(page))
  if len(staff.lines) == 3:
    return clarity >= 0.5 and (_holds_notes(page, staff) or _has_no_symbols(page))
  # Faded lines with notes on them are a staff. Without notes they show through from overleaf.
  like_others = (
    len(staff.lines) == usual
    and 0.8 < staff.spacing / (page.spacing or 1) < 1.25
    and np.ptp(staff.ends[:, 0]) > 12 * staff.spacing
  )
  with_notes, without = (0.15, 0.7) if like_others else (0.5, 0.9)
  return clarity >= without or (clarity >= with_notes and _holds_notes(page, staff))


def _has_no_symbols(page: Strokes) -> bool:
  return bool(page.labels.max() == label.STAFF)


def _has_clear_spaces(page: Strokes, staff: Staff) -> bool:
  """Dense noise has ridges too, but as much staff between them as on them."""
  x, y = np.concatenate(staff.lines).T
  rows = np.rint(y + (staff.spacing or page.unit) / 2).clip(0, len(page.labels) - 1)
  return bool(np.mean(page.labels[rows.astype(int), x.astype(int)] == label.STAFF) < 0.25)


def _holds_notes(page: Strokes, staff: Staff) -> bool:
  x = np.arange(staff.ends[0, 0], staff.ends[1, 0], page.step)
  top, bottom = (np.interp(x, *staff.lines[index].T) for index in (0, -1))
  symbols = page.symbols_at(x, np.linspace(top, bottom, 3 * len(staff.lines) - 2))
  return bool(np.mean(symbols.sum(axis=0) >= 2) >= 0.03)


def _is_crossed(page: Strokes, staff: Staff) -> bool:
  """Notes and barlines cross a staff of one line. They do not cross a rule or a hairpin."""
  line = staff.lines[0]
  x = np.arange(line[0, 0], line[-1, 0])
  y = np.interp(x, line[:, 0], line[:, 1])
  reach = staff.thickness / 2 + max(1.5, page.unit / 8)
  crossed = page.symbols_at(x, y - reach) & page.symbols_at(x, y + reach)
  # The ends do not count: a frame or a bracket has uprights there.
  margin = round(page.unit)
  return bool(np.count_nonzero(np.diff(crossed[margin:-margin].astype(int)) > 0) >= 2)
