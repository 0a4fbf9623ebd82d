"""From the thin runs on a page's stable paths to its staves."""

import numpy as np

from staffjax._src.classical.tracing.facing_page import without_facing_page
from staffjax._src.classical.tracing.fitting import fit_staves
from staffjax._src.classical.tracing.grouping import group_lines, usual_count
from staffjax._src.classical.tracing.lines import Line, extent, spacing_of
from staffjax._src.classical.tracing.strokes import Strokes, find_strokes
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.geometry import reading_order
from staffjax._src.pages.staves.staff import Staff

# In pixels. Short lines that lie closer are the shading of a woodcut.
_HATCHING = 7


def trace_staves(labels: label.Labels) -> tuple[Staff, ...]:
  """The staves of a page whose `labels` are 1 on those runs, and 2 on other ink."""
  page = find_strokes(np.ascontiguousarray(labels))
  if not page:
    return ()
  groups = without_facing_page(page, group_lines(page))
  usual = usual_count(groups)
  kept: list[list[Line]] = []
  for lines in groups:
    if _is_long_enough(page, lines, usual) and not any(_is_beside(page, lines, k) for k in kept):
      kept.append(lines)
  return reading_order(fit_staves(page, kept))


def _fill(page: Strokes, lines: list[Line]) -> float:
  """The share of a staff's lines that shows."""
  left, right = extent(lines)
  shown = sum(line.support for line in lines) * page.step / len(lines)
  return min(1.0, shown / (right - left + page.step))


def _is_long_enough(page: Strokes, lines: list[Line], usual: int) -> bool:
  """Whether enough of the lines shows for a staff. Most staves of the page have `usual` lines."""
  left, right = extent(lines)
  share = _fill(page, lines)
  shown = share * (right - left)
  if len(lines) <= 3:
    return shown >= 8 * page.unit and share >= (0.4 if len(lines) > 1 else 0.2)
  spacing = spacing_of(lines)
  if spacing < _HATCHING and right - left < 30 * spacing:
    return False
  return right - left >= 2.5 * spacing and shown >= (1.5 if len(lines) == usual else 4) * spacing


def _is_beside(page: Strokes, lines: list[Line], staff: list[Line]) -> bool:
  """Whether the lines run too close to `staff` to be another, as ledger lines and ruling do."""
  gap = max(lines[0].level - staff[-1].level, staff[0].level - lines[-1].level)
  seen = [line for line in lines if line.support]
  reach = 2.8 if len(seen) < 3 else 1.3 if len(seen) < len(staff) else 0
  if len(staff) == 1 == len(lines):
    reach = 1.0  # Rows of chant on one line stand close.
  return (
    gap < reach * max(page.unit, spacing_of(staff)) and seen[0].share_within(*extent(staff)) > 0.5
  )
