"""Turns grouped strokes into polylines that run from end to end of their staves.

All staves of a page are worked on together, in tables with a row for each staff or for each line.
The rows of the shorter staves have spare places at their ends.
"""

import dataclasses
import itertools

import cv2
import numpy as np
from jaxtyping import Bool, Float

from staffjax._src.classical.tracing.flow import Values
from staffjax._src.classical.tracing.lines import Line, extent
from staffjax._src.classical.tracing.strokes import Strokes
from staffjax._src.pages.staves.runs import Indices
from staffjax._src.pages.staves.staff import Staff

Table = Float[np.ndarray, "rows places"]

_SMOOTH = np.array([[0.25, 1, 0.25]])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Layout:
  """The indices between a table of lines and a table of their staves.

  Attributes:
    lines: Of all staves, one staff after the other.
    staff: For each line its staff.
    first, count, size: For each staff its first line, and its numbers of lines and of places.
  """

  lines: list[Line]
  staff: Indices
  first: Indices
  count: Indices
  size: Indices

  def total(self, of_lines: np.ndarray) -> np.ndarray:
    """The sum over the lines of each staff."""
    return np.add.reduceat(of_lines, self.first)


def fit_staves(page: Strokes, groups: list[list[Line]]) -> list[Staff]:
  if not groups:
    return []
  left, right = np.array([extent(lines) for lines in groups]).T
  count = np.array([len(lines) for lines in groups])
  size = np.maximum(2, np.rint((right - left) / (2 * page.unit)).astype(int) + 1)
  staves = np.arange(len(groups))
  layout = _Layout(
    lines=list(itertools.chain(*groups)),
    staff=np.repeat(staves, count),
    first=count.cumsum() - count,
    count=count,
    size=size,
  )
  x = np.arange(size.max()) * ((right - left) / (size - 1))[:, None] + left[:, None]
  x[staves, size - 1] = right
  points = page.points(np.concatenate([line.strokes for line in layout.lines]))
  row = np.repeat(np.arange(len(layout.lines)), [line.support for line in layout.lines])
  y = page.flow.y(x[layout.staff], _levels(page, layout, points, row, x))
  _extend(page, layout, x, y, np.zeros_like(size), -1)
  _extend(page, layout, x, y, size - 1, 1)
  y = np.clip(y, 0, page.labels.shape[0] - 1)

  owner = layout.staff[row]
  thickness = np.bincount(owner, page.thickness[points]) / np.bincount(owner)
  drawn = np.stack([x[layout.staff], y], axis=-1)
  return [
    _staff(drawn[first : first + lines, :places], height)
    for first, lines, places, height in zip(layout.first, count, size, thickness, strict=True)
  ]


def _staff(lines: Float[np.ndarray, "lines points 2"], run_length: float) -> Staff:
  dx, dy = (lines[:, -1] - lines[:, 0]).sum(axis=0).tolist()
  # Runs are measured vertically, and a slope makes them longer.
  upright = float(np.cos(np.arctan2(dy, dx)))
  height = float((lines[-1, :, 1] - lines[0, :, 1]).sum()) / lines.shape[1]
  return Staff(
    lines=tuple(lines.copy()),
    spacing=height / max(len(lines) - 1, 1) * upright,
    thickness=float(run_length) * upright,
  )


def _levels(page: Strokes, layout: _Layout, points: Indices, row: Indices, x: Table) -> Table:
  """The level of each line at `x`. Where one is missing, it keeps its distance to the others."""
  staff, places = layout.staff[row], x.shape[1]
  column = np.rint((page.x[points] - x[:, 0][staff]) / (x[:, 1] - x[:, 0])[staff]).astype(int)
  inside = (column >= 0) & (column < layout.size[staff])
  mean = np.array([line.level for line in layout.lines])
  cell, offset = (row * places + column)[inside], (page.level[points] - mean[row])[inside]
  count, total = (
    np.bincount(cell, weights, len(mean) * places).reshape(-1, places) for weights in (None, offset)
  )
  used = np.arange(places) < layout.size[:, None]
  shared = _average(layout.total(total), layout.total(count), used)[layout.staff]
  return mean[:, None] + shared + _average(total - shared * count, count, used[layout.staff])


def _average(total: Table, count: Table, used: Bool[np.ndarray, "rows places"]) -> Table:
  """Slightly smoothed means along each row, interpolated where there is nothing to average."""
  total, count = (
    cv2.filter2D(values.astype(float), -1, _SMOOTH, borderType=cv2.BORDER_CONSTANT)
    for values in (total, count)
  )
  known = (count >= 1) & used
  means, at = total / np.maximum(count, 1) * known, np.arange(total.shape[1])
  # The nearest known place on each side, or on the only side that has one.
  first, last = known.argmax(axis=1)[:, None], (known * at).max(axis=1)[:, None]
  before = np.maximum.accumulate(np.where(known, at, first), axis=1)
  after = np.minimum.accumulate(np.where(known, at, last)[:, ::-1], axis=1)[:, ::-1]
  rows = np.arange(len(means))[:, None]
  start, stop = means[rows, before], means[rows, after]
  return (stop - start) / np.maximum(after - before, 1) * (at - before) + start


def _extend(page: Strokes, layout: _Layout, x: Table, y: Table, end: Indices, way: int) -> None:
  """Moves the place `end` of each staff outwards, to where its lines stop."""
  staves, lines, own = np.arange(len(x)), np.arange(len(y)), end[layout.staff]
  further = way * _overhang(page, layout, x[staves, end], y[lines, own], way)
  rise = layout.total(y[lines, own] - y[lines, own - way])
  run = x[staves, end] - x[staves, end - way]
  y[lines, own] += (further * rise / layout.count / run)[layout.staff]
  x[staves, end] += further


def _overhang(page: Strokes, layout: _Layout, end: Values, y: Values, way: int) -> Indices:
  """How far most lines go on past the last column read, in the open or under symbols."""
  width = page.labels.shape[1]
  x = end[:, None] + way * np.arange(1, round(2 * page.unit))
  rows = np.rint(y).astype(int)[:, None] + np.array([-1, 0, 1])[:, None, None]
  inked = page.labels.take(rows * width + x.astype(int)[layout.staff], mode="clip").any(axis=0)
  goes_on = (2 * layout.total(inked.astype(int)) > layout.count[:, None]) & (x >= 0) & (x < width)
  return np.logical_and.accumulate(goes_on, axis=1).sum(axis=1)
