"""Takes out the bare stretches of line that a compact network labels symbol.

Unlike a cascade, it is not told where the lines run. The models that users trained with 0.1 and
0.2 are compact, and would label worse without this step.

A tie, a slur or a hollow head can run along a line and be no thicker than it. Such a stretch has
the rest of its symbol at both ends. So a stretch is taken only if it has a free end, or is longer
than any symbol stays on a line, or runs squarely into an upright stroke at both ends. Where
much of a line was left, the network has missed that line, and every bare stretch of it is taken.
"""

from collections.abc import Sequence

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.crossings import as_level, read_columns, upright
from staffjax._src.pages.staves.geometry import nominal_spacing
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline.decisions import relabel

# Lengths are in spacings.
_REACH = 0.5  # read on each side of a line
_TIP = 0.5  # spared beside a symbol that tapers into the line
_BETWEEN_UPRIGHTS, _BETWEEN_CURVES = 1.5, 8.0
_BEAM = 0.42  # no line is so thick
_MISSED = 0.2  # of a line's bare length


def take_leftovers(
  labels: label.Labels, planes: Sequence[np.ndarray], staves: Sequence[Staff]
) -> None:
  """Changes the labels and their probabilities, `planes`, in place. There must be a staff."""
  level = upright(staves[0])
  view = labels if level else labels.T
  found = [np.zeros((2, 0), int)]
  spacings = np.array([round(nominal_spacing(staff) / 4) for staff in staves])
  for size in np.unique(spacings):
    alike = [staves[index] for index in np.flatnonzero(spacings == size).tolist()]
    lines = [as_level(line) for staff in alike for line in staff.lines]
    found.append(_leftovers(view, lines, nominal_spacing(alike[0])))
  y, x = np.concatenate(found, axis=1)
  relabel(labels, planes, y if level else x, x if level else y, label.STAFF)


class _Cuts:
  """The run of ink that lies on a line, in each of some columns."""

  def __init__(self, labels: label.Labels, x: np.ndarray, y: np.ndarray, spacing: float) -> None:
    self.reach = reach = max(3, round(_REACH * spacing))
    self.beam = _BEAM * spacing
    self.x, self.top = x, np.rint(y).astype(int) - reach
    seen = read_columns(labels, x, y, reach)
    ink = seen > 0
    # The traced line may pass just beside its ink.
    gap = ~ink[reach]
    ink[reach] |= ink[reach - 1] | ink[reach + 1]
    # Row by row is many times faster than `np.logical_and.accumulate` down the columns.
    for step in range(reach):
      ink[reach + step + 1] &= ink[reach + step]
      ink[reach - step - 1] &= ink[reach - step]
    self.run = ink
    self.run[reach] &= ~gap
    self.height = self.run.sum(axis=0, dtype=np.int16).astype(int)
    written = seen >= label.SYMBOL
    self.symbol = self.run & written
    self.has_symbol = np.logical_or.reduce(self.symbol)
    self.enclosed = ~self.run[0] & ~self.run[-1]
    depths = np.arange(len(ink), dtype=np.float32) @ self.run.astype(np.float32)
    self.offset = (self.top * self.height + depths) / np.maximum(self.height, 1) - y
    self.symbol_beside = written & ~self.run


def _leftovers(labels: label.Labels, lines: list[np.ndarray], spacing: float) -> np.ndarray:
  """Looks at one column in each half spacing, and then at all columns near the suspects."""
  step = max(2, round(spacing / 2))
  xs = [
    np.arange(max(0, int(line[0, 0])), min(labels.shape[1], int(line[-1, 0]) + 1), step)
    for line in lines
  ]
  number = np.repeat(np.arange(len(lines)), [len(x) for x in xs])
  x = np.concatenate(xs)
  y = np.concatenate([np.interp(x, *line.T) for x, line in zip(xs, lines, strict=True)])
  rows, last = np.rint(y).astype(int), len(labels) - 1
  usual, missed = _line_statistics(_Cuts(labels, x[::4], y[::4], spacing), number[::4], len(lines))
  marked = np.flatnonzero(labels[rows.clip(0, last), x] >= label.SYMBOL)
  side = max(2, round(0.35 * spacing))
  for rows_beside in (rows - side, rows + side):
    marked = marked[labels[rows_beside[marked].clip(0, last), x[marked]] == 0]
  suspects = marked[_is_bare(_Cuts(labels, x[marked], y[marked], spacing), usual[number[marked]])]
  near = np.union1d(
    (suspects[:, None] + np.arange(-2, 2)).clip(0, len(x) - 1), np.flatnonzero(missed[number])
  )
  if not len(near):
    return np.zeros((2, 0), int)
  after = np.minimum(near + 1, len(x) - 1)
  rise = (y[after] - y[near]) * (number[after] == number[near])
  within = np.arange(step)
  fine_x = np.minimum(x[near, None] + within, labels.shape[1] - 1).ravel()
  cuts = _Cuts(labels, fine_x, (y[near, None] + rise[:, None] * within / step).ravel(), spacing)
  line = np.repeat(number[near], step)
  taken = cuts.symbol & _takeable(cuts, usual[line], missed[line], spacing)
  depth, cut = np.divmod(np.flatnonzero(taken), len(fine_x))
  found = np.stack([cuts.top[cut] + depth, fine_x[cut]])
  return found[:, (found[0] >= 0) & (found[0] <= last)]


def _line_statistics(cuts: _Cuts, number: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
  """Each line's own thickness, and whether much of it was left. `number` is each cut's line."""
  alone = cuts.enclosed & (cuts.height > 0) & ~(cuts.has_symbol & (cuts.height > cuts.beam))
  size = len(cuts.run) + 1

  def height_at(share: float, weight: np.ndarray) -> np.ndarray:
    below = (
      np.bincount(number * size + cuts.height, weight, count * size).reshape(count, -1).cumsum(1)
    )
    return (below >= share * below[:, -1:]).argmax(axis=1)

  # What was labelled staff says most. Between beams a line shows how thin it is.
  usual = height_at(0.6, alone * np.where(cuts.has_symbol, 0.1, 1))
  usual = np.minimum(usual, 2 * height_at(0.1, alone) + 1)
  bare = _is_bare(cuts, usual[number], loosely=True)
  left, whole, length = (
    np.bincount(number, w, count) for w in (bare & cuts.has_symbol, bare, None)
  )
  # The specks of a line that has all but vanished do not count.
  return usual, left > _MISSED * np.maximum(whole, 0.6 * length) + 1


def _is_bare(cuts: _Cuts, usual: np.ndarray, loosely: np.ndarray | bool = False) -> np.ndarray:
  """A line that was left is traced less exactly, and so is tested `loosely`."""
  thin = (cuts.height > 0) & (cuts.height <= 1.25 * usual + 0.75 + 0.5 * loosely)
  thin &= cuts.height <= np.maximum(usual, cuts.beam)
  return thin & cuts.enclosed & (np.abs(cuts.offset) <= 1 + (0.2 + 0.4 * loosely) * usual)


def _takeable(cuts: _Cuts, usual: np.ndarray, missed: np.ndarray, spacing: float) -> np.ndarray:
  """For each column, whether its symbol pixels are line and can go without parting a symbol."""
  left_in = _is_bare(cuts, usual, missed) & cuts.has_symbol
  follows = np.r_[False, np.diff(cuts.x) == 1]
  joined = follows & np.roll(left_in, 1) & left_in
  first = np.flatnonzero(left_in & ~joined)
  last = np.flatnonzero(left_in & ~np.roll(joined, -1))
  length = last - first + 1
  free, square = [], []
  for end, outward in ((first, -1), (last, 1)):
    beyond = (end + outward * np.arange(1, max(3, round(0.2 * spacing)) + 1)[:, None]) % len(
      left_in
    )
    known = cuts.x[beyond[-1]] - cuts.x[end] == outward * len(beyond)
    # A symbol's pixel may also touch the end of the stretch by a corner.
    touched = cuts.has_symbol[beyond[:2]].any(axis=0) | cuts.symbol_beside[:, beyond[0]].any(axis=0)
    free.append(known & ~touched)
    square.append(known & (cuts.run[0] & cuts.run[-1])[beyond].any(axis=0))
  taken = (
    free[0]
    | free[1]
    | (square[0] & square[1] & (length >= _BETWEEN_UPRIGHTS * spacing))
    | (length >= _BETWEEN_CURVES * spacing)
  )
  # A tie that shares a line makes it a little thicker, or leans to one side.
  sums = np.pad(np.cumsum([cuts.height - usual, cuts.offset], axis=1), ((0, 0), (1, 0)))
  thicker, aside = (sums[:, last + 1] - sums[:, first]) / length
  taken &= (free[0] & free[1]) | ((thicker <= 0.2 + 0.12 * usual[first]) & (np.abs(aside) < 0.8))
  taken |= missed[first] & (length > 0.3 * spacing)
  square = [end | missed[first] for end in square]
  start, stop = (
    end + inward * np.where(is_free, 0, np.where(is_square, 1, round(_TIP * spacing)))
    for end, inward, is_free, is_square in zip((first, last), (1, -1), free, square, strict=True)
  )
  taken &= start <= stop
  edges = np.zeros(len(left_in) + 1, int)
  edges[start[taken]] += 1
  edges[stop[taken] + 1] -= 1
  return edges.cumsum()[:-1] > 0
