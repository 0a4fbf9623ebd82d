"""Lines made of strokes, and the gutters that part one staff's lines from the next one's."""

import dataclasses
import itertools
import statistics

import numpy as np

from staffjax._src.classical.tracing.strokes import Strokes
from staffjax._src.pages.staves.runs import Indices

MAX_LINES = 6
# A line with less than this share of the best one's points is weak: faint, or no staff line.
_WEAK = 0.35
# Gaps through all lines of a staff, in units.
_GUTTER = 1.8  # parts two staves if their ends are square, or if other rows share it
_WIDE = 5.0  # parts them if no symbol stands in as long a stretch of it
_HUGE = 14.0  # always parts them


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
  """The strokes of one line, and their number of points. A line that was missed has none."""

  strokes: Indices
  level: float
  support: int = 0
  left: float = 0.0
  right: float = 0.0

  @classmethod
  def of(cls, page: Strokes, strokes: Indices) -> "Line":
    count = page.count[strokes]
    support = int(count.sum())
    level = float(count @ page.height[strokes]) / support
    left, right = min(page.left[strokes].tolist()), max(page.right[strokes].tolist())
    return cls(strokes, level, support, left, right)

  def share_within(self, left: float, right: float) -> float:
    """The part of its length that lies between two values of x."""
    common = min(self.right, right) - max(self.left, left)
    return max(common, 0.0) / max(self.right - self.left, 1.0)


def extent(lines: list[Line]) -> tuple[float, float]:
  """A staff's left and right x. Two lines must reach each, so that no stray stroke stretches it."""
  seen = [line for line in lines if line.support]
  rank = int(len(seen) >= 3)
  return sorted(line.left for line in seen)[rank], sorted(line.right for line in seen)[-1 - rank]


def spacing_of(lines: list[Line]) -> float:
  """The mean distance between neighbouring lines; 0 for one line."""
  return (lines[-1].level - lines[0].level) / max(len(lines) - 1, 1)


def collect_lines(page: Strokes, strokes: Indices) -> list[Line]:
  """Collects strokes into lines, from top to bottom."""
  strokes = strokes[np.argsort(page.line[strokes], kind="stable")]
  first = np.flatnonzero(np.diff(page.line[strokes], prepend=-1))
  count = page.count[strokes]
  support = np.add.reduceat(count, first)
  found = map(
    Line,
    (strokes[start:stop] for start, stop in itertools.pairwise([*first.tolist(), None])),
    (np.add.reduceat(count * page.height[strokes], first) / support).tolist(),
    support.tolist(),
    np.minimum.reduceat(page.left[strokes], first).tolist(),
    np.maximum.reduceat(page.right[strokes], first).tolist(),
  )
  lines: list[Line] = []
  for line in sorted(found, key=lambda line: line.level):
    if lines and line.level - lines[-1].level < 0.25 * page.unit:
      line = Line.of(page, np.concatenate([lines.pop().strokes, line.strokes]))
    lines.append(line)
  return lines


def cut_lines(page: Strokes, lines: list[Line], x: float) -> tuple[list[Line], list[Line]]:
  """The parts of the lines whose strokes start left of `x`, and the other parts."""
  before: list[Line] = []
  after: list[Line] = []
  for line in lines:
    on_left = page.left[line.strokes] < x
    for side, strokes in ((before, line.strokes[on_left]), (after, line.strokes[~on_left])):
      if len(strokes):
        side.append(Line.of(page, strokes))
  return before, after


def find_gutter(page: Strokes, lines: list[Line]) -> float | None:
  """The x of the first gap through all the lines that parts staves."""
  strokes = np.concatenate([line.strokes for line in lines])
  strokes = strokes[np.argsort(page.left[strokes])]
  reach = np.maximum.accumulate(page.right[strokes])
  for i in np.flatnonzero(page.left[strokes[1:]] - reach[:-1] >= _GUTTER * page.unit):
    start, stop = float(reach[i]), float(page.left[strokes[i + 1]])
    if _parts_staves(page, *cut_lines(page, lines, stop), start, stop):
      return (start + stop) / 2
  return None


def _strong(lines: list[Line]) -> list[Line]:
  least = _WEAK * max(line.support for line in lines)
  return [line for line in lines if line.support >= least]


def _parts_staves(
  page: Strokes, before: list[Line], after: list[Line], start: float, stop: float
) -> bool:
  """Tells the gap between two staves from a stretch where one staff is faded or hidden."""
  before, after = _strong(before), _strong(after)
  levels, others = (np.sort([line.level for line in side]) for side in (before, after))
  fewest = min(len(before), len(after))
  aligned = np.count_nonzero(np.abs(levels[:, None] - others).min(axis=1) < 0.35 * page.unit)
  if fewest > MAX_LINES or (fewest >= 4 and aligned < fewest):
    return True
  if max(len(before), len(after)) > MAX_LINES:
    return False  # Several rows on one side only: each will be weighed alone.

  unit = max(page.unit, statistics.median(np.diff(levels).tolist()) if len(levels) >= 4 else 0)
  # Where lines have many holes, a long one says less.
  side = max(before, after, key=lambda lines: sum(line.support for line in lines))
  span = max(line.right for line in side) - min(line.left for line in side) + page.step
  trust = min(1.0, max(line.support for line in side) * page.step / span / 0.8) ** 2
  x = np.arange(start, stop, page.step)
  if (len(x) + 1) * page.step / unit * trust < (_GUTTER if fewest >= 4 else _WIDE):
    return False  # Too narrow even if nothing stands in it.
  across = np.linspace(levels[0], levels[-1], 3 * len(levels) - 2)
  symbols = page.symbols_at(x, page.flow.y(x, across[:, None]))
  width = np.count_nonzero(symbols[::3].mean(axis=0) < 0.5) * page.step / unit
  bare = np.diff(np.flatnonzero(np.r_[True, symbols.any(axis=0), True])).max() * page.step / unit
  square = (
    fewest >= 4
    and all(line.right > start - 0.8 * unit for line in before)
    and all(line.left < stop + 0.8 * unit for line in after)
  )
  width, bare = width * trust, bare * trust
  if width >= _HUGE or bare >= _WIDE or (square and width >= _GUTTER):
    return True
  # A coda's clef hides the ends of its lines, but the staff before it is closed.
  return bool(fewest >= 5 and bare >= _GUTTER and _has_barline(page, levels, start))


def _has_barline(page: Strokes, levels: np.ndarray, end: float) -> bool:
  x = end + np.arange(-2 * page.unit, 2 * page.unit)
  across = np.linspace(levels[0], levels[-1], 3 * len(levels) - 2)[1:-1]
  return bool(page.symbols_at(x, page.flow.rows(x, across)).all(axis=0).any())
