"""Finds strokes, the unbroken pieces of staff line, and joins them into lines."""

import bisect
import dataclasses

import cv2
import numpy as np

from staffjax._src.classical.tracing.flow import Flow, Values
from staffjax._src.classical.tracing.measures import is_symbol, measure
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.runs import Indices, Runs, nearest

# Lengths are in units: about one staff spacing.
_BINS = 8  # levels told apart in a unit
_MIN_DENSITY = 0.15  # share of the columns nearby that must show a line
_MAX_HOLE = 1.5  # a longer gap ends a stroke
_MIN_STROKE = 0.7
_MAX_DRIFT = 0.03  # strokes that stray more from their level ask for a better flow
_JOIN = 0.4  # the change of level that a line may make across a gap


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Strokes:
  """The strokes of a page whose staves are roughly level.

  Attributes:
    labels: The page.
    flow: Converts between y and level.
    spacing, widest: As in `Measures`.
    unit: The scale of all tolerances: the spacing, within limits.
    step: Distance between the columns that were read.
    x, level, thickness: For each point, in order of stroke and x.
    first, count, line: For each stroke its first point, its number of points, and its line.
    left, right, height: For each stroke its ends and its mean level.
  """

  labels: label.Labels
  flow: Flow
  spacing: float
  widest: float
  unit: float
  step: int
  x: Values
  level: Values
  thickness: Indices
  first: Indices
  count: Indices
  line: Indices
  left: Values
  right: Values
  height: Values

  def points(self, strokes: Indices) -> Indices:
    count = self.count[strokes]
    return np.arange(count.sum()) + np.repeat(self.first[strokes] - count.cumsum() + count, count)

  def labels_at(self, x: Values, y: Values) -> np.ndarray:
    """The label at each point; background outside the page."""
    height, width = self.labels.shape
    row, column = np.rint(y).astype(int), np.rint(x).astype(int)
    inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
    return self.labels.take(row * width + column, mode="clip") * inside

  def symbols_at(self, x: Values, y: Values) -> np.ndarray:
    return is_symbol(self.labels_at(x, y))


def find_strokes(labels: label.Labels) -> Strokes | None:
  """The strokes in a page's staff layer. None if it holds nothing like a line."""
  measures = measure(labels)
  if measures is None:
    return None
  spacing, thickness = measures.spacing, measures.thickness
  unit = max(6.0, min(spacing or 10 * thickness, 24 + 8 * thickness))
  # Whole lines on a large page need fewer columns than broken ones.
  sparse = measures.regular > 0.6 and labels.shape[1] > 80 * unit
  step = max(2, round(unit / (2 if sparse else 4)))
  runs = Runs.of(np.ascontiguousarray(labels[:, ::step]) == label.STAFF)
  if not len(runs):
    return None
  x, y = runs.column * float(step), runs.centre

  flow = _rough_flow(runs, step, thickness, labels.shape, unit)
  level = flow.level(x, y)
  order, count = _unbroken(x, level, unit, step)
  if _drift(level[order], count) > _MAX_DRIFT * unit:
    flow = (
      _flow_along(x[order], y[order], count, labels.shape, unit, round(2 * unit / step)) or flow
    )
    level = flow.level(x, y)
    order, count = _unbroken(x, level, unit, step)
  if not len(count):
    return None

  x, level = x[order], level[order]
  last = count.cumsum()
  first = last - count
  total, tip = np.r_[0, level.cumsum()], np.minimum(count, round(3 * unit / step))
  head, tail = (total[first + tip] - total[first]) / tip, (total[last] - total[last - tip]) / tip
  return Strokes(
    labels=labels,
    flow=flow,
    spacing=spacing,
    widest=measures.widest,
    unit=unit,
    step=step,
    x=x,
    level=level,
    thickness=runs.length[order],
    first=first,
    count=count,
    line=_join(x[first], x[last - 1], head, tail, count / tip.max(), unit),
    left=x[first],
    right=x[last - 1],
    height=(total[last] - total[first]) / count,
  )


def _rough_flow(
  runs: Runs, step: int, thickness: float, shape: tuple[int, int], unit: float
) -> Flow:
  """A first flow, from the slope between each run and the nearest in the next column."""
  y = runs.centre
  following, distance = nearest(runs.column + 1, y, runs.column, y)
  # A change of thickness moves the centre too, but says nothing about the slope.
  steady = np.abs(runs.length[following] - runs.length) <= 1 + thickness / 3
  linked = steady & (distance <= max(1.5, 0.5 * step))
  slope = (y[following] - y)[linked] / step
  return Flow.of(runs.column[linked] * float(step), y[linked], slope, shape, 2 * unit)


def _flow_along(
  x: Values, y: Values, count: Indices, shape: tuple[int, int], unit: float, stride: int
) -> Flow | None:
  """A flow from points `stride` places along one stroke, which ragged edges disturb less."""
  stroke = np.repeat(np.arange(len(count)), count)
  start = np.flatnonzero((stroke[stride:] == stroke[:-stride]) & (x[stride:] > x[:-stride]))
  if not len(start):
    return None
  stop = start + stride
  slope = (y[stop] - y[start]) / (x[stop] - x[start])
  return Flow.of((x[start] + x[stop]) / 2, (y[start] + y[stop]) / 2, slope, shape, 2 * unit)


def _unbroken(x: Values, level: Values, unit: float, step: int) -> tuple[Indices, Indices]:
  """The points that lie on strokes, in order of stroke and x, and how many each stroke has."""
  ridge = _ridges(x, level, unit, step)
  order = np.argsort(ridge, kind="stable")[np.count_nonzero(ridge < 0) :]
  breaks = (np.diff(ridge[order]) != 0) | (np.diff(x[order]) > _MAX_HOLE * unit)
  count = np.diff(np.r_[0, np.flatnonzero(breaks) + 1, len(order)])
  long = count * step >= _MIN_STROKE * unit
  return order[np.repeat(long, count)], count[long]


def _drift(level: Values, count: Indices) -> float:
  """The mean distance of a point from the level of its stroke."""
  if not len(count):
    return 0.0
  mean = np.add.reduceat(level, count.cumsum() - count) / count
  return float(np.abs(level - np.repeat(mean, count)).mean())


def _ridges(x: Values, level: Values, unit: float, step: int) -> Indices:
  """For each point the ridge of point density that it lies on, or -1.

  Smoothing along the lines lets dashes add up to a ridge, which specks do not.
  """
  column = (x / unit).astype(int)
  row = (level - level.min()) * (_BINS / unit) + 2
  columns, rows = column.max() + 1, int(row.max()) + 4
  counts = np.bincount(column * rows + (row + 0.5).astype(int), minlength=columns * rows)
  density = cv2.sepFilter2D(
    counts.reshape(columns, rows).astype(np.float32),
    -1,
    np.array([0.15, 0.7, 1, 0.7, 0.15], np.float32) * (step / unit),
    cv2.getGaussianKernel(7, 1.5, cv2.CV_32F),
  )
  middle = density[:, 1:-1]
  peaks = (middle > _MIN_DENSITY) & (middle > density[:, :-2]) & (middle >= density[:, 2:])
  peak_column, peak_row = np.divmod(np.flatnonzero(peaks), rows - 2)
  if not len(peak_row):
    return np.full(len(x), -1)
  peak_row = peak_row + 1

  own = np.arange(len(peak_row))
  before, distance = nearest(peak_column - 1, peak_row, peak_column, peak_row)
  after, _ = nearest(peak_column + 1, peak_row, peak_column, peak_row)
  root = np.where((distance <= 2) & (after[before] == own), before, own)
  for _ in range(int(columns).bit_length()):
    root = root[root]
  peak, distance = nearest(column, row, peak_column, peak_row)
  return np.where(distance <= 1.8, root[peak], -1)


def _join(
  left: Values, right: Values, head: Values, tail: Values, weight: Values, unit: float
) -> Indices:
  """For each stroke its line: from left to right, a stroke continues the line nearest in level."""
  line = np.zeros(len(left), int)
  # The level, right end and number of each line so far, by rising level.
  lines: list[tuple[float, float, int]] = []
  order, reach = np.argsort(left, kind="stable"), _JOIN * unit
  strokes = np.stack([left, right, head, tail, np.minimum(weight, 1)], axis=1)[order].tolist()
  for stroke, (start, stop, first, last, pull) in zip(order.tolist(), strokes, strict=True):
    low, high = bisect.bisect(lines, (first - reach,)), bisect.bisect(lines, (first + reach,))
    near = [
      (abs(level - first) + 0.02 * abs(start - end), index)
      for index, (level, end, _) in enumerate(lines[low:high], low)
      if end < start + 3 * unit
    ]
    if near:
      level, end, number = lines.pop(min(near)[1])
      if stop > end:
        # A short stroke may be a stray one, so it moves the line only part of the way.
        level, end = level + pull * (last - level), stop
    else:
      level, end, number = last, stop, len(lines)
    bisect.insort(lines, (level, end, number))
    line[stroke] = number
  return line
