"""Traces the staves of a page on its staff layer."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves import overlooked
from staffjax._src.staves.facing_page import without_facing_page
from staffjax._src.staves.flow import Values
from staffjax._src.staves.geometry import axes, reading_order
from staffjax._src.staves.grouping import group_lines, usual_count
from staffjax._src.staves.lines import Line, extent, spacing_of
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
from staffjax._src.staves.runs import Indices
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.strokes import Strokes, find_strokes

# Up to this many degrees the page is read as it lies, which is faster and more exact.
_LEVEL_ENOUGH = 4.0
_SMOOTH = np.array([[0.25, 1, 0.25]])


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
  unsure = [_fit(page, lines) for lines in stubs if len(lines) > 1]
  kept: list[list[Line]] = []
  for lines in groups:
    if is_long_enough(page, lines, usual) and not any(is_beside(page, lines, o) for o in kept):
      staff = _fit(page, lines)
      if is_clear_enough(page, staff, fill(page, lines) / fill(page, groups[0]), usual):
        staves.append(staff)
        kept.append(lines)
      elif len(lines) > 2:
        unsure.append(staff)
  return Tracing(
    staves=tuple(
      staff for staff in staves if len(staff.lines) not in (2, 3) or is_in_line(page, staff, staves)
    ),
    grids=tuple(_fit(page, lines) for lines in grids),
    unsure=tuple(unsure),
  )


def _fit(page: Strokes, lines: list[Line]) -> Staff:
  """Draws the lines from end to end of their staff."""
  left, right = extent(lines)
  points = page.points(np.concatenate([line.strokes for line in lines]))
  x = np.linspace(left, right, max(2, round((right - left) / (2 * page.unit)) + 1))
  levels = _levels(page, lines, points, x)
  y = page.flow.y(x, levels)
  for end, inner, direction in ((0, 1, -1), (-1, -2, 1)):
    further = direction * _overhang(page, x[end], y[:, end], direction)
    y[:, end] += further * (y[:, end] - y[:, inner]).sum() / len(y) / (x[end] - x[inner])
    x[end] += further
  y = np.clip(y, 0, page.labels.shape[0] - 1)
  thickness = page.thickness[points]
  # Runs are measured vertically, and a slope makes them longer.
  upright = float(np.cos(np.arctan2(np.mean(y[:, -1] - y[:, 0]), x[-1] - x[0])))
  return Staff(
    lines=tuple(np.stack([np.broadcast_to(x, y.shape), y], axis=-1)),
    spacing=float(np.mean(y[-1] - y[0])) / max(len(lines) - 1, 1) * upright,
    thickness=float(thickness.mean()) * upright,
  )


def _levels(page: Strokes, lines: list[Line], chosen: Indices, x: Values) -> Values:
  """The level of each line at `x`. Where one is missing, it keeps its distance to the others."""
  row = np.repeat(np.arange(len(lines)), [line.support for line in lines])
  column = np.rint((page.x[chosen] - x[0]) / (x[1] - x[0])).astype(int)
  inside = (column >= 0) & (column < len(x))
  mean = np.array([line.level for line in lines])
  cell, offset = (row * len(x) + column)[inside], (page.level[chosen] - mean[row])[inside]
  count, total = (
    np.bincount(cell, weights, len(lines) * len(x)).reshape(len(lines), -1)
    for weights in (None, offset)
  )
  shared = _average(total.sum(axis=0, keepdims=True), count.sum(axis=0, keepdims=True))
  return mean[:, None] + shared + _average(total - shared * count, count)


def _average(total: Values, count: Values) -> Values:
  """Slightly smoothed means along each row, interpolated where there is nothing to average."""
  total, count = (
    cv2.filter2D(values.astype(float), -1, _SMOOTH, borderType=cv2.BORDER_CONSTANT)
    for values in (total, count)
  )
  known = count >= 1
  means, at = total / np.maximum(count, 1) * known, np.arange(total.shape[1])
  for row, has in zip(means, known, strict=True):
    if 0 < np.count_nonzero(has) < len(has):
      row[:] = np.interp(at, at[has], row[has])
  return means


def _overhang(page: Strokes, end: float, y: Values, direction: int) -> float:
  """How far most lines go on past the last column read, in the open or under symbols."""
  width = page.labels.shape[1]
  x = end + direction * np.arange(1, round(2 * page.unit))
  x = x[(x >= 0) & (x < width)].astype(int)
  rows = np.rint(y).astype(int)[:, None] + (-1, 0, 1)
  inked = page.labels.take(rows[..., None] * width + x, mode="clip").any(axis=1).sum(axis=0)
  return float([*(2 * inked > len(y)).tolist(), False].index(False))
