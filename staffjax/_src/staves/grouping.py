"""Groups lines into staves: the strongest line left takes the evenly spaced ones around it."""

import collections
import itertools
import statistics

import numpy as np

from staffjax._src.staves.lines import MAX_LINES, Line, collect_lines, cut_lines, find_gutter
from staffjax._src.staves.strokes import Strokes, widest_spacing

# A staff's score counts a whole line as 1.
_LINE_PRICE = 0.35  # what a line must bring to be taken
_USUAL_BONUS = 0.38  # for having as many lines as most staves of the page
_ODD_SPACING = 0.7  # factor for a spacing unlike the page's
_TOLERANCE = 0.4  # in spacings: how far a line may lie from where the last one points


def group_lines(page: Strokes) -> list[list[Line]]:
  """The lines of each possible staff from top to bottom, the strongest staves first."""
  columns = _columns(page, collect_lines(page, np.arange(len(page.first))))
  groups = [group for lines in columns for group in _groups(page, lines, usual=0)]
  usual = usual_count(groups)
  if usual >= 4 and any(len(group) != usual for group in groups):
    groups = [group for lines in columns for group in _groups(page, lines, usual)]
  return sorted(groups, key=lambda group: -sum(line.support for line in group))


def usual_count(groups: list[list[Line]]) -> int:
  """The number of lines in most staves, long ones counting more; 0 if there are none."""
  votes: collections.Counter[int] = collections.Counter({0: 0})
  for group in groups:
    votes[len(group)] += sorted(line.support for line in group)[len(group) // 2] * min(
      len(group), 4
    )
  return votes.most_common(1)[0][0]


def _columns(page: Strokes, lines: list[Line]) -> list[list[Line]]:
  columns = []
  while (x := find_gutter(page, lines)) is not None:
    strokes = np.concatenate([line.strokes for line in lines])
    columns.append(collect_lines(page, strokes[page.left[strokes] < x]))
    lines = collect_lines(page, strokes[page.left[strokes] >= x])
  return [*columns, lines]


def _groups(page: Strokes, pool: list[Line], usual: int) -> list[list[Line]]:
  widest = min(widest_spacing(page.usual_thickness), 3 * page.spacing or np.inf)
  groups = []
  while pool:
    seed = max(pool, key=lambda line: line.support)
    if seed.support * page.step < 2 * page.unit:
      break
    staff = _best_staff(page, seed, pool, widest, usual)
    seen = [line for line in staff if line.support]
    spacing = (staff[-1].level - staff[0].level) / max(len(staff) - 1, 1) or page.unit
    top, bottom = staff[0].level - 0.7 * spacing, staff[-1].level + 0.7 * spacing
    if (x := find_gutter(page, seen)) is not None:
      near = [line for line in pool if top - spacing < line.level < bottom + spacing]
      before, after = cut_lines(page, near, x)
      if len(before) + len(after) > len(near):
        pool = [line for line in pool if line not in near] + before + after
        continue
    groups.append(staff)
    pool = [
      line
      for line in pool
      if line not in seen
      and not (top < line.level < bottom and line.share_within(seed.left, seed.right) > 0.5)
    ]
  return groups


def _best_staff(
  page: Strokes, seed: Line, pool: list[Line], widest: float, usual: int
) -> list[Line]:
  """Tries the page's spacing and the distance to each strong neighbour."""
  strength = {
    line: share
    for line in pool
    if abs(line.level - seed.level) < MAX_LINES * widest
    and (share := line.support * line.share_within(seed.left, seed.right) / seed.support) > 0.03
  }
  spacings = [page.spacing] if page.spacing else []
  for gap in sorted(abs(line.level - seed.level) for line, s in strength.items() if s > 0.3):
    if 0.4 * page.spacing < gap <= widest and all(abs(gap / s - 1) > 0.15 for s in spacings):
      spacings.append(gap)

  best, best_score = [seed], 1 - _LINE_PRICE
  for spacing in spacings:
    above, below = (_ladder(seed, strength, step) for step in (-spacing, spacing))
    score, staff = _best_window([*above[::-1], seed, *below], len(above), strength, usual)
    top, bottom = staff[0].level, staff[-1].level
    # No staff skips a strong line. Every third line of a page may well be evenly spaced.
    skipped = (s for line, s in strength.items() if top < line.level < bottom and line not in staff)
    score -= sum(share for share in skipped if share > 0.6)
    found = (bottom - top) / max(len(staff) - 1, 1)
    if not 0.8 * page.spacing < found < 1.25 * page.spacing:
      # Two lines at an odd distance, or a few with holes between, are staves of one line.
      score *= _ODD_SPACING * (sum(line.support > 0 for line in staff) >= 3)
    if score > best_score:
      best, best_score = staff, score
  return best


def _ladder(seed: Line, strength: dict[Line, float], step: float) -> list[Line]:
  """The lines that follow `seed` about `step` apart, with empty ones where there is none."""
  rungs: list[Line] = []
  level = seed.level
  while len(rungs) < MAX_LINES - 1 and (len(rungs) < 2 or rungs[-1].support or rungs[-2].support):
    level += step
    fits = {
      line: share * (1 - miss**2)
      for line, share in strength.items()
      if (miss := abs((line.level - level) / step) / _TOLERANCE) < 1
    }
    rungs.append(max(fits, key=fits.__getitem__) if fits else Line(seed.strokes[:0], level))
    level = rungs[-1].level
  while rungs and not rungs[-1].support:
    rungs.pop()
  return rungs


def _best_window(
  ladder: list[Line], seed: int, strength: dict[Line, float], usual: int
) -> tuple[float, list[Line]]:
  """The stretch of a ladder, around the line numbered `seed`, that is most like a staff."""
  shares = [strength.get(line, 0.0) for line in ladder]
  # One line may be much longer than the rest, where a rule or another staff continues it.
  whole = max(sorted(shares)[-min(3, len(shares))], 0.5)
  gains = [min(share / whole, 1) - _LINE_PRICE for share in shares]
  gaps = [lower.level - upper.level for upper, lower in itertools.pairwise(ladder)]
  best, best_score = ladder[seed : seed + 1], -np.inf
  for first in range(seed + 1):
    for last in range(seed, min(first + MAX_LINES, len(ladder))):
      if not (shares[first] and shares[last]):
        continue
      is_usual = last - first + 1 == usual
      score = sum(gains[first : last + 1]) + _USUAL_BONUS * is_usual
      # A weak line between strong ones may be the gap between two staves.
      enough = 0.0 if is_usual or (not usual and last - first < 5) else 0.45
      score -= 1.6 * max(enough - min(gains[first + 1 : last], default=1), 0)
      if last > first:
        spacing = statistics.median(gaps[first:last])
        score -= 2 * sum(max(abs(gap / spacing - 1) - 0.12, 0) for gap in gaps[first:last])
      if score > best_score:
        best, best_score = ladder[first : last + 1], score
  return best_score, best
