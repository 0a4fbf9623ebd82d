"""Groups lines into staves by cutting the page at gutters and at the widest gaps."""

import dataclasses
import itertools

import numpy as np

from staffjax._staves.flow import Values
from staffjax._staves.runs import Indices
from staffjax._staves.strokes import Strokes, widest_spacing

MAX_LINES = 6
# A line with less than this share of the best one's points is weak: faint, or no staff line.
_WEAK = 0.35
# Gaps through all lines of a staff, in units.
_GUTTER = 1.8  # parts two staves if their ends are square, or if other rows share it
_WIDE = 5.0  # parts them if no symbol stands in as long a stretch of it
_HUGE = 14.0  # always parts them


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
  """The strokes of one line within a part of the page. A line that was missed has none."""

  strokes: Indices
  level: float
  support: int


def group_lines(page: Strokes) -> list[list[Line]]:
  """The lines of each staff from top to bottom, still with doubtful outer lines."""
  groups: list[list[Line]] = []
  thickness = float(np.median(page.thickness))
  pending = [_lines(page, np.arange(len(page.first)))]
  while pending:
    lines = pending.pop()
    if not lines:
      continue
    if sides := _cut_at_gutter(page, lines):
      pending += sides
    elif found := _as_staff(lines, page.spacing, thickness):
      staff, above, below = found
      # The lines that were set aside may have hidden a gutter.
      if sides := _cut_at_gutter(page, [line for line in staff if line.support]):
        pending += sides
      else:
        groups.append(staff)
      pending += [above, below]
    else:
      gaps = np.diff([line.level for line in lines])
      if len(lines) > MAX_LINES and gaps.max() < 1.1 * gaps.min() and gaps.min() > 12 * thickness:
        groups += [[line] for line in lines]
      else:
        widest = int(gaps.argmax()) + 1
        pending += [lines[:widest], lines[widest:]]
  return groups


def _lines(page: Strokes, strokes: Indices) -> list[Line]:
  """Collects strokes into lines, from top to bottom."""
  strokes = strokes[np.argsort(page.line[strokes], kind="stable")]
  starts = np.r_[0, np.flatnonzero(np.diff(page.line[strokes])) + 1]
  support = np.add.reduceat(page.count[strokes], starts)
  level = np.add.reduceat((page.count * page.height)[strokes], starts) / support
  bounds = [*starts, len(strokes)]
  lines: list[Line] = []
  for i in np.argsort(level):
    line = Line(strokes[bounds[i] : bounds[i + 1]], float(level[i]), int(support[i]))
    if lines and line.level - lines[-1].level < 0.3 * page.unit:
      other = lines.pop()
      total = line.support + other.support
      mean = (line.level * line.support + other.level * other.support) / total
      line = Line(np.r_[other.strokes, line.strokes], mean, total)
    lines.append(line)
  return lines


def _strong(lines: list[Line]) -> list[Line]:
  least = _WEAK * max(line.support for line in lines)
  return [line for line in lines if line.support >= least]


def _cut_at_gutter(page: Strokes, lines: list[Line]) -> list[list[Line]]:
  """The lines left and right of the first gap that parts staves; empty if none does."""
  strokes = np.concatenate([line.strokes for line in lines])
  strokes = strokes[np.argsort(page.left[strokes])]
  reach = np.maximum.accumulate(page.right[strokes])
  for i in np.flatnonzero(page.left[strokes[1:]] - reach[:-1] >= _GUTTER * page.unit):
    sides = [_lines(page, strokes[: i + 1]), _lines(page, strokes[i + 1 :])]
    if _parts_staves(page, sides[0], sides[1], reach[i], page.left[strokes[i + 1]]):
      return sides
  return []


def _parts_staves(
  page: Strokes, before: list[Line], after: list[Line], start: float, stop: float
) -> bool:
  """Tells the gap between two staves from a stretch where one staff is faded or hidden."""
  before, after = _strong(before), _strong(after)
  levels, others = (np.array([line.level for line in side]) for side in (before, after))
  fewest = min(len(before), len(after))
  aligned = np.count_nonzero(np.abs(levels[:, None] - others).min(axis=1) < 0.35 * page.unit)
  if fewest > MAX_LINES or (fewest >= 4 and aligned < fewest):
    return True
  if max(len(before), len(after)) > MAX_LINES:
    return False  # Several rows on one side only: each will be judged alone.

  unit = max(page.unit, float(np.median(np.diff(levels))) if len(levels) >= 4 else 0)
  x = np.arange(start, stop, page.step)
  across = np.linspace(levels[0], levels[-1], 3 * len(levels) - 2)
  symbols = page.symbols_at(x, page.flow.y(x, across[:, None]))
  width = np.count_nonzero(symbols[::3].mean(axis=0) < 0.5) * page.step / unit
  bare = np.diff(np.flatnonzero(np.r_[True, symbols.any(axis=0), True])).max() * page.step / unit
  square = (
    fewest >= 4
    and all(page.right[line.strokes].max() > start - 0.8 * unit for line in before)
    and all(page.left[line.strokes].min() < stop + 0.8 * unit for line in after)
  )
  return bool(width >= _HUGE or bare >= _WIDE or (square and width >= _GUTTER))


def _as_staff(
  lines: list[Line], usual: float, thickness: float
) -> tuple[list[Line], list[Line], list[Line]] | None:
  """If the strong lines are one staff: that staff, and the weak lines above and below it."""
  strong = _strong(lines)
  if len(strong) > MAX_LINES:
    return None
  gaps = np.diff([line.level for line in strong])
  spacing = _spacing(gaps, usual)
  if len(gaps) and not 0 < spacing <= min(widest_spacing(thickness), 4 * usual or np.inf):
    return None
  steps = (gaps / (spacing or 1) + 0.35).astype(int)
  if len(gaps) and (gaps.min() < 0.55 * spacing or steps.max() > 3):
    return None
  steps = np.maximum(steps, 1)
  if steps.sum() >= MAX_LINES:
    return None

  def weak_line_at(level: float) -> Line:
    near = [line for line in lines if abs(line.level - level) < 0.35 * spacing]
    return max(near, key=lambda line: line.support, default=Line(np.zeros(0, int), level, 0))

  staff = strong[:1]
  for (upper, lower), count in zip(itertools.pairwise(strong), steps, strict=True):
    staff += map(weak_line_at, np.linspace(upper.level, lower.level, count + 1)[1:-1])
    staff.append(lower)
  while len(staff) <= MAX_LINES:
    upper, lower = weak_line_at(staff[0].level - spacing), weak_line_at(staff[-1].level + spacing)
    if not upper.support and not lower.support:
      break
    staff = [upper, *staff] if upper.support > lower.support else [*staff, lower]
  above = [line for line in lines if line.level < staff[0].level - spacing / 2]
  below = [line for line in lines if line.level > staff[-1].level + spacing / 2]
  return staff, above, below


def _spacing(gaps: Values, usual: float) -> float:
  """Four lines show their own spacing. Fewer are taken for part of a staff of the usual size."""
  if len(gaps) >= 3:
    own = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    return usual if own > 1.6 * gaps.min() and gaps.min() > 0.7 * usual > 0 else own
  if len(gaps) == 2 and gaps.max() < min(0.7 * usual, 1.3 * gaps.min()):
    return float(gaps.mean())
  return usual
