"""Traces the staves of a page on its staff layer."""

import dataclasses

import cv2
import numpy as np

from staffjax._core import labels as label
from staffjax._staves.flow import Values
from staffjax._staves.geometry import axes, reading_order
from staffjax._staves.grouping import group_lines, usual_count
from staffjax._staves.lines import Line
from staffjax._staves.staff import Staff
from staffjax._staves.strokes import Strokes, find_strokes

# Up to this many degrees the page is read as it lies, which is faster and more exact.
_LEVEL_ENOUGH = 4.0


def trace_staves(labels: label.Labels, angle: float = 0.0) -> tuple[Staff, ...]:
  """The staves of a labelled page in reading order, in page pixels.

  Args:
    labels: 1 on staff lines; 2 or more on symbols, which may hide them.
    angle: The rough direction of the staves in degrees, from -90 to 90, positive where they
      descend to the right. Lines run that way, and their top is to the left of it.
  """
  if abs(angle) <= _LEVEL_ENOUGH:
    return reading_order(_trace_level(labels))
  turn = axes(angle)
  height, width = labels.shape
  corners = np.array([[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]]) @ turn.T
  origin = corners.min(axis=0) @ turn
  size = np.rint(np.ptp(corners, axis=0)).astype(int) + 1
  level = cv2.warpAffine(
    labels, np.c_[turn.T, origin], size.tolist(), flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
  )
  return reading_order(
    [
      dataclasses.replace(staff, lines=tuple(line @ turn + origin for line in staff.lines))
      for staff in _trace_level(level)
    ]
  )


def _trace_level(labels: label.Labels) -> list[Staff]:
  page = find_strokes(labels)
  if page is None:
    return []
  groups = group_lines(page)
  if not groups:
    return []
  usual, clearest = usual_count(groups), _fill(page, groups[0])
  staves: list[Staff] = []
  kept: list[list[Line]] = []
  for lines in groups:
    if not _is_plausible(page, lines, usual, clearest):
      continue
    if len(lines) < 3 and any(_is_beside(page, lines, other) for other in kept):
      continue
    staff = _fit(page, lines)
    if _has_clear_spaces(page, staff) and (len(lines) >= 3 or _carries_symbols(page, staff)):
      staves.append(staff)
      kept.append(lines)
  return staves


def _extent(lines: list[Line]) -> tuple[float, float]:
  """Two lines must agree on an end, so that one stray stroke does not stretch the staff."""
  seen = [line for line in lines if line.support]
  rank = int(len(seen) >= 3)
  return sorted(line.left for line in seen)[rank], sorted(line.right for line in seen)[-1 - rank]


def _fill(page: Strokes, lines: list[Line]) -> float:
  """The share of a staff's lines that shows."""
  left, right = _extent(lines)
  shown = sum(line.support for line in lines) * page.step / len(lines)
  return min(1.0, shown / (right - left + page.step))


def _is_plausible(page: Strokes, lines: list[Line], usual: int, clearest: float) -> bool:
  """The less a group is like the page's other staves, the longer and clearer it must be."""
  left, right = _extent(lines)
  fill = _fill(page, lines)
  shown = fill * (right - left)
  if len(lines) < 3:
    return shown >= 8 * page.unit and fill >= max(0.4, 0.6 * clearest)
  spacing = (lines[-1].level - lines[0].level) / (len(lines) - 1)
  if len(lines) == usual:
    return right - left >= 2.5 * spacing and shown >= 1.5 * spacing and fill >= 0.3 * clearest
  return shown >= (4 if len(lines) > 3 else 6) * spacing and fill >= 0.45 * clearest


def _is_beside(page: Strokes, lines: list[Line], staff: list[Line]) -> bool:
  """Ledger lines and the ruling for a text run close to a staff. Another staff would not."""
  gap = max(lines[0].level - staff[-1].level, staff[0].level - lines[-1].level)
  return gap < 2.5 * page.unit and lines[0].share_within(*_extent(staff)) > 0.5


def _fit(page: Strokes, lines: list[Line]) -> Staff:
  """Draws the lines from end to end of their staff."""
  left, right = _extent(lines)
  points = [page.points(line.strokes) for line in lines]
  x = np.linspace(left, right, max(2, round((right - left) / (1.5 * page.unit)) + 1))
  levels = _levels(page, lines, points, x)
  x[0] -= _overhang(page, left, levels[:, 0], -1)
  x[-1] += _overhang(page, right, levels[:, -1], 1)
  y = np.clip(page.flow.y(x, levels), 0, page.labels.shape[0] - 1)
  thickness = page.thickness[np.concatenate(points)]
  # Runs are measured vertically, and a slope makes them longer.
  upright = float(np.cos(np.arctan2(np.mean(y[:, -1] - y[:, 0]), x[-1] - x[0])))
  return Staff(
    lines=tuple(np.stack([x, row], axis=1) for row in y),
    spacing=float(np.mean(y[-1] - y[0])) / max(len(lines) - 1, 1) * upright,
    thickness=float(thickness.mean()) * upright,
  )


def _levels(page: Strokes, lines: list[Line], points: list[np.ndarray], x: Values) -> Values:
  """The level of each line at `x`. Where one is missing, it keeps its distance to the others."""
  chosen = np.concatenate(points)
  row = np.repeat(np.arange(len(lines)), [len(part) for part in points])
  column = np.rint((page.x[chosen] - x[0]) / (x[1] - x[0])).astype(int)
  inside = (column >= 0) & (column < len(x))
  mean = np.array([line.level for line in lines])
  cell, offset = (row * len(x) + column)[inside], (page.level[chosen] - mean[row])[inside]
  count, total = (
    np.bincount(cell, weights, len(lines) * len(x)).reshape(len(lines), -1)
    for weights in (None, offset)
  )
  shared = _average(total.sum(axis=0), count.sum(axis=0))
  own = [_average(t - shared * c, c) for t, c in zip(total, count, strict=True)]
  return mean[:, None] + shared + np.array(own)


def _average(total: Values, count: Values) -> Values:
  """Slightly smoothed means, interpolated where there is nothing to average."""
  total, count = (np.convolve(values, [0.25, 1, 0.25])[1:-1] for values in (total, count))
  known = np.flatnonzero(count >= 1)
  if not len(known):
    return np.zeros(len(total))
  return np.interp(np.arange(len(total)), known, total[known] / count[known])


def _overhang(page: Strokes, end: float, levels: Values, direction: int) -> float:
  """How far most lines go on past the last column read, in the open or under symbols."""
  height, width = page.labels.shape
  x = end + direction * np.arange(1, round(2 * page.unit))
  x = x[(x >= 0) & (x < width)].astype(int)
  y = np.rint(page.flow.y(np.array(end), levels)).astype(int)
  rows = np.clip(y[:, None] + np.arange(-1, 2), 0, height - 1)
  inked = page.labels[rows[..., None], x].any(axis=1).mean(axis=0) > 0.5
  return float(np.argmin(np.r_[inked, False]))


def _has_clear_spaces(page: Strokes, staff: Staff) -> bool:
  """Dense noise has ridges too, but as much staff between them as on them."""
  x, y = np.concatenate(staff.lines).T
  rows = np.rint(y + (staff.spacing or page.unit) / 2).clip(0, len(page.labels) - 1)
  return bool(np.mean(page.labels[rows.astype(int), x.astype(int)] == label.STAFF) < 0.25)


def _carries_symbols(page: Strokes, staff: Staff) -> bool:
  """Notes and barlines cross a staff of one line. They do not cross a rule or a hairpin."""
  line = staff.lines[0]
  x = np.arange(line[0, 0], line[-1, 0])
  y = np.interp(x, line[:, 0], line[:, 1])
  reach = staff.thickness / 2 + max(1.5, page.unit / 8)
  crossed = page.symbols_at(x, y - reach) & page.symbols_at(x, y + reach)
  # The ends do not count: a frame or a bracket has uprights there.
  margin = round(page.unit)
  if np.count_nonzero(np.diff(crossed[margin:-margin].astype(int)) > 0) >= 2:
    return True
  return bool(page.labels.max() == label.STAFF)  # A bare staff layer cannot show any.
