"""Staff pixels that lie on no staff: parts of hairpins, ties, ledger lines, rules and grids.

The tracer can miss a staff, a line or an end. Whatever could be one of those is left alone.
"""

import collections
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.staves.crossings import Places, read_across, read_across_staff, upright
from staffjax._src.staves.geometry import axes, nominal_spacing, outline
from staffjax._src.staves.staff import Polyline, Staff
from staffjax._src.staves.trace import Tracing

# Lengths are in spacings.
_MARGIN = 0.1  # beside a line, beyond its thickness
_LEDGER = 2.6  # the longest ledger line, give or take
_LEDGERS_REACH = 5.3
_WINDOW = 7  # the side of the square in which lines are counted
_STAFF_LIKE = 2.6  # more lines than a hairpin has, in that square


def strays(labels: label.Labels, tracing: Tracing, angle: float) -> Places:
  """Their rows and columns. `angle` is the direction of the staves."""
  staves = tracing.staves
  rows, columns = _off_the_lines(labels, staves)
  y, x = (columns, rows) if abs(angle) > 45 else (rows, columns)
  view = labels.T if abs(angle) > 45 else labels
  if not len(y):
    return rows, columns
  run = _runs(y, x)
  apart = ~_hangs_on_a_line(view, y, x, run)[run]
  rows, columns, run = rows[apart], columns[apart], run[apart]
  if not len(run):
    return rows, columns
  level_run = _runs(x[apart], y[apart])
  thickness = np.minimum(np.bincount(run)[run], np.bincount(level_run)[level_run])
  points = np.stack([columns, rows], axis=1).astype(float)
  spacing = _spacing(staves, float(np.median(thickness)))
  spared = _may_be_staff(labels, tracing, points, 1 / thickness, spacing)
  # The rest of a spared stroke's thickness goes with it.
  taken = (np.bincount(run, spared) == 0)[run]
  return rows[taken], columns[taken]


def _off_the_lines(labels: label.Labels, staves: Sequence[Staff]) -> Places:
  rest = (labels == label.STAFF).view(np.uint8)
  for staff in staves:
    width = 2 * round(staff.thickness / 2 + max(0.6, _MARGIN * nominal_spacing(staff)))
    cv2.polylines(rest, [_corners(line) for line in staff.lines], False, 0, width)
  found = cv2.findNonZero(rest)
  x, y = np.reshape(() if found is None else found, (-1, 2)).T.astype(int, order="C")
  return y, x


def _spacing(staves: Sequence[Staff], thickness: float) -> float:
  """The page's, or one that is ample for any staff with lines so thick."""
  spacings = [staff.spacing for staff in staves if staff.spacing]
  return float(np.median(spacings)) if spacings else 16 + 4 * min(thickness, 12)


def _may_be_staff(
  labels: label.Labels, tracing: Tracing, points: Polyline, length: np.ndarray, spacing: float
) -> np.ndarray:
  """`length` is what each point adds to the length of its stroke."""
  span = _spans(points, spacing)
  long = length * (span > _LEDGER * spacing)
  counts = collections.Counter(len(staff.lines) for staff in tracing.staves)
  spared, owned = np.zeros((2, len(points)), bool)
  for staff in tracing.staves:
    lacks_a_line = 1 < len(staff.lines) < max(counts.most_common(1)[0][0], 6 - counts.total())
    near, belongs, foreign = _beside(labels, staff, points, long, lacks_a_line)
    spared[near] |= belongs
    owned[near] |= foreign
  for grid in tracing.grids:
    owned |= _inside(outline(grid, 0.5 * grid.spacing), points)
  for staff in tracing.unsure:
    spared |= _inside(outline(staff, 0.5 * nominal_spacing(staff)), points) & ~owned
  if not any(count > 1 for count in counts):
    # Nothing says what a line is like on this page, so the network's word stands for long ones.
    spared |= (span > 12 * spacing) & ~owned
  # Few lines are left of a staff that the page's edge cuts.
  (x, y), (height, width) = points.T, labels.shape
  at_edge = np.minimum(np.minimum(x, width - x), np.minimum(y, height - y)) < 2 * spacing
  length = length * ~owned * (1 + at_edge)
  return spared | (_crowded(points, length / _wholeness(labels, tracing.staves), spacing) & ~owned)


def is_ink(gray: Gray, labels: label.Labels, places: Places, staves: Sequence[Staff]) -> np.ndarray:
  """Strays much fainter than the lines and the symbols are grain, or show through from overleaf."""
  if not len(places[0]):
    return np.zeros(0, bool)
  reach = round(nominal_spacing(staves[0]) / 2) if staves else 8
  across = gray.shape[1] if not staves or upright(staves[0]) else 1

  def depth(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    at = rows * gray.shape[1] + columns
    near = gray.take(at + across * np.array([-reach, reach, -1, 0, 1])[:, None], mode="clip")
    return near[:2].max(axis=0).astype(int) - near[2:].min(axis=0)

  shades, written = gray[::13, ::13], labels[::13, ::13] >= label.SYMBOL
  least = 0.4 * (np.median(shades) - np.median(shades[written])) if written.any() else 0
  if staves:
    x, y = np.rint(np.concatenate([line for staff in staves for line in staff.lines])).astype(int).T
    lines = np.median(depth(y, x))
    least = np.clip(least, 0.6 * lines, 0.85 * lines)
  return depth(*places) > least


def _corners(line: Polyline) -> np.ndarray:
  return np.rint(cv2.approxPolyDP(line.astype(np.float32), 0.5, False)).astype(np.int32)


def _runs(y: np.ndarray, x: np.ndarray) -> np.ndarray:
  """For each pixel, the number of the upright run that it is in."""
  keys = x * (y.max() + 2) + y
  order = np.argsort(keys)
  run = np.empty(len(y), int)
  run[order] = np.r_[0, (np.diff(keys[order]) > 1).cumsum()]
  return run


def _hangs_on_a_line(
  labels: label.Labels, y: np.ndarray, x: np.ndarray, run: np.ndarray
) -> np.ndarray:
  """For each run, whether its staff pixels go on into a line: its swellings and ragged edges."""
  last = len(labels) - 1
  neighbours = sum(
    (labels[(y + step).clip(0, last), x] == label.STAFF) & (y != edge)
    for step, edge in ((-1, 0), (1, last))
  )
  return np.bincount(run, neighbours) > 2 * np.bincount(run) - 2


def _wholeness(labels: label.Labels, staves: Sequence[Staff]) -> float:
  """How much of its lines a staff that was missed may show. With none traced, it may be little."""
  if not staves:
    return 0.4
  seen = np.hstack([read_across(labels, s.lines[0], s.lines[0], 2) for s in staves]).any(axis=0)
  return max(0.3, float(seen.mean()) ** 2)


def _spans(points: Polyline, spacing: float) -> np.ndarray:
  """For each point, the length of the unbroken stroke that it is on."""
  cell = max(3, spacing / 3)
  column, row = (points / cell).astype(int).T
  grid = np.zeros((row.max() + 1, column.max() + 1), np.uint8)
  grid[row, column] = 1
  count, numbers = cv2.connectedComponents(grid)
  stroke = numbers[row, column]
  low, high = np.full((count, 2), np.inf), np.zeros((count, 2))
  for axis in (0, 1):
    np.minimum.at(low[:, axis], stroke, points[:, axis])
    np.maximum.at(high[:, axis], stroke, points[:, axis])
  return (high - low).max(axis=1)[stroke]


def _inside(polygon: Polyline, points: Polyline) -> np.ndarray:
  """Within its bounding box."""
  return ((polygon.min(axis=0) - 3 <= points) & (points <= polygon.max(axis=0) + 3)).all(axis=1)


def _crowded(points: Polyline, length: np.ndarray, spacing: float) -> np.ndarray:
  """Near enough lines for a staff that was not traced."""
  column, row = (points / spacing).astype(int).T
  shape = row.max() + 1, column.max() + 1
  grid = np.bincount(row * shape[1] + column, length, shape[0] * shape[1]).reshape(shape)
  window = (_WINDOW, _WINDOW)
  total = cv2.boxFilter(grid, -1, window, normalize=False, borderType=cv2.BORDER_CONSTANT)
  crowded = (total > _STAFF_LIKE * _WINDOW * spacing).view(np.uint8)
  return cv2.dilate(crowded, np.ones((_WINDOW + 2, 3 * _WINDOW), np.uint8))[row, column] > 0


def _beside(
  labels: label.Labels, staff: Staff, points: Polyline, long: np.ndarray, lacks_a_line: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
  """The points near a staff; which of them may be its own; and which can be no other staff's.

  It may go on beyond its traced ends, have one more line, or run beside its traced place.
  `long` is each point's length, or 0 on a stroke that is short enough for a ledger line.
  """
  turn, spacing = axes(staff.angle), nominal_spacing(staff)
  top, bottom = staff.lines[0] @ turn.T, staff.lines[-1] @ turn.T
  down = points @ turn[1]
  reach = (_LEDGERS_REACH if staff.spacing else 1) * spacing
  near = np.flatnonzero((down > top[:, 1].min() - reach) & (down < bottom[:, 1].max() + reach))
  if not len(near):
    return near, np.zeros(0, bool), np.zeros(0, bool)
  points, down, long = points.take(near, axis=0), down[near], long[near]
  along = points @ turn[0]
  depth = (down - np.interp(along, *top.T)) / spacing
  outside = np.maximum(-depth, (down - np.interp(along, *bottom.T)) / spacing)
  beyond = (along < top[0, 0]) | (along > top[-1, 0])
  own = (outside < 0.4) & beyond

  next_rung = np.abs(outside - 1) < 0.3
  for side, opposite in ((depth < 0, staff.lines[-1]), (depth > 0, staff.lines[0])):
    rung = side & next_rung
    shown = long[rung].sum()
    if (
      lacks_a_line
      and shown > 0.2 * (top[-1, 0] - top[0, 0])
      and _is_level(along[rung], depth[rung])
    ):
      own |= rung
    elif shown > 3 * spacing:
      # The trace may have slipped by a line, and then runs over bare paper on the other side.
      slipped = ~read_across(labels, opposite, points[rung], round(0.3 * spacing)).any(axis=0)
      own[rung] |= slipped & (slipped @ long[rung] > 0.5 * shown)

  number = np.rint(depth)
  inner = np.flatnonzero((outside < 0.45) & ~beyond)
  if len(inner):
    # Where the traced line has no ink under it, this stroke is the line.
    line = np.clip(number[inner], 0.0, len(staff.lines) - 1.0).astype(int)
    seen = read_across_staff(labels, staff, line, points[inner], round(staff.thickness / 2 + 1))
    own[inner] |= ~seen.any(axis=0)
  on_a_rung = (outside > 0.5) & (np.abs(outside - np.rint(outside)) < 0.3) & ~beyond
  ledger = on_a_rung & (long == 0)
  # Close ledger lines run together, but never show far from a note.
  for rung in set(number[on_a_rung & ~ledger].tolist()):
    row = on_a_rung & (number == rung)
    ledger |= row & _near_symbols(labels, points[row], turn[0], spacing)
  # At its ends a staff may curve away from its traced course.
  middle = (along > top[0, 0] + 5 * spacing) & (along < top[-1, 0] - 5 * spacing)
  return near, own, ledger | (middle & (outside < 1.6))


def _near_symbols(labels: label.Labels, points: Polyline, way: np.ndarray, spacing: float) -> bool:
  """Nearly all of the points have a symbol within about a spacing, along the direction `way`."""
  steps = np.arange(-round(1.3 * spacing), round(1.3 * spacing) + 1)
  some = points[:: 1 + len(points) // 100]
  x, y = np.rint(some.T[..., None] + way[:, None, None] * steps).astype(int)
  seen = labels[y.clip(0, len(labels) - 1), x.clip(0, labels.shape[1] - 1)]
  return bool((seen >= label.SYMBOL).any(axis=1).mean() > 0.9)


def _is_level(along: np.ndarray, depth: np.ndarray) -> bool:
  """A line keeps its distance from the staff, and the arm of a hairpin does not."""
  halves = along < np.median(along)
  return bool(halves.any() and abs(depth[halves].mean() - depth[~halves].mean()) < 0.12)
