"""Traces the staves of a page on its staff layer."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves import overlooked
from staffjax._src.staves.facing_page import without_facing_page
from staffjax._src.staves.fitting import fit_staves
from staffjax._src.staves.geometry import axes, reading_order
from staffjax._src.staves.grouping import group_lines, usual_count
from staffjax._src.staves.lines import Line, spacing_of
from staffjax._src.staves.lone_lines import is_table_row, lone_staves
from staffjax._src.staves.plausibility import (
  fill,
  is_beside,
  is_clear_enough,
  is_grid,
  is_in_line,
  is_long_enough,
  is_writing,
)
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.strokes import Strokes, find_strokes

# Up to this many degrees the page is read as it lies, which is faster and more exact.
_LEVEL_ENOUGH = 4.0


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Tracing:
  """Attributes:
  staves: In reading order.
  grids: Chord grids and rows of tables that were labelled staff, described as if they were staves.
  unsure: Lines that were too short, faint or odd for a staff, and yet may be one.
  """

  staves: tuple[Staff, ...] = ()
  grids: tuple[Staff, ...] = ()
  unsure: tuple[Staff, ...] = ()


def trace_staves(labels: label.Labels, angle: float = 0.0) -> tuple[Staff, ...]:
  return trace(labels, angle).staves


def trace(labels: label.Labels, angle: float = 0.0) -> Tracing:
  """The staves of a labelled page, in page pixels.

  Args:
    labels: 1 on staff lines; 2 or more on symbols, which may hide them.
    angle: The rough direction of the staves in degrees, from -90 to 90, positive where they
      descend to the right. Lines run that way, and their top is to the left of it.
  """
  if abs(angle) <= _LEVEL_ENOUGH:
    return _trace_level(np.ascontiguousarray(labels))
  turn = axes(angle)
  height, width = labels.shape
  corners = np.array([[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]]) @ turn.T
  origin = corners.min(axis=0) @ turn
  size = np.rint(np.ptp(corners, axis=0)).astype(int) + 1
  level = cv2.warpAffine(
    labels, np.c_[turn.T, origin], size.tolist(), flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
  )

  def turned_back(staves: tuple[Staff, ...]) -> tuple[Staff, ...]:
    return tuple(
      dataclasses.replace(staff, lines=tuple(line @ turn + origin for line in staff.lines))
      for staff in staves
    )

  found = _trace_level(level)
  return Tracing(
    staves=turned_back(found.staves),
    grids=turned_back(found.grids),
    unsure=turned_back(found.unsure),
  )


def _trace_level(labels: label.Labels) -> Tracing:
  page, found = _trace_labelled(labels)
  full = [staff for staff in found.staves if len(staff.lines) > 1]
  if page and full:
    others = overlooked.lines_between(page, full)
  else:
    others = list(_trace_labelled(overlooked.thin_ink_as_staff(labels), widest=0)[1].staves)
  lines = [staff for staff in found.staves if len(staff.lines) == 1]
  lone = lone_staves(labels, lines + others, full)
  rest = [line for line in lines if line not in lone]
  rows = [line for line in rest if is_table_row(labels, line)]
  # Where some single lines are staves, the others may be too.
  unsure = (*found.unsure, *(rest if lone else ()))
  return Tracing(staves=reading_order(full + lone), grids=(*found.grids, *rows), unsure=unsure)


def _trace_labelled(labels: label.Labels, widest: float = np.inf) -> tuple[Strokes | None, Tracing]:
  """Goes by the pixels that are labelled staff. Single lines are not yet judged."""
  page = find_strokes(labels, widest)
  groups = group_lines(page) if page else []
  if page and groups and is_writing(page, groups[0]):
    page = find_strokes(labels, widest=0.6 * spacing_of(groups[0]))
    groups = group_lines(page) if page else []
  return page, _judge(page, groups) if page else Tracing()


def _judge(page: Strokes, groups: list[list[Line]]) -> Tracing:
  grids = [lines for lines in groups if is_grid(page, lines)]
  groups, stubs = without_facing_page(page, [lines for lines in groups if lines not in grids])
  usual = usual_count(groups)
  staves: list[Staff] = []
  unsure = fit_staves(page, [lines for lines in stubs if len(lines) > 1])
  kept: list[list[Line]] = []
  long = [lines for lines in groups if is_long_enough(page, lines, usual)]
  for lines, staff in zip(long, fit_staves(page, long), strict=True):
    if not any(is_beside(page, lines, other) for other in kept):
      if is_clear_enough(page, staff, fill(page, lines) / fill(page, groups[0]), usual):
        staves.append(staff)
        kept.append(lines)
      elif len(lines) > 2:
        unsure.append(staff)
  return Tracing(
    staves=tuple(
      staff for staff in staves if len(staff.lines) not in (2, 3) or is_in_line(page, staff, staves)
    ),
    grids=tuple(fit_staves(page, grids)),
    unsure=tuple(unsure),
  )
