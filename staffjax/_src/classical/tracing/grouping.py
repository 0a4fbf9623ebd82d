"""Groups lines into staves: greedily, from the strongest line that is not yet in one."""

import collections
import itertools
import statistics

import numpy as np

from staffjax._src.classical.tracing.columns import part_at_gutter
from staffjax._src.classical.tracing.lines import (
  Line,
  collect_lines,
  cut_lines,
  find_gutter,
  spacing_of,
)
from staffjax._src.classical.tracing.staff_search import best_staff
from staffjax._src.classical.tracing.strokes import Strokes


def group_lines(page: Strokes) -> list[list[Line]]:
  """The lines of each possible staff from top to bottom, the strongest staves first."""
  columns = _columns(page, collect_lines(page, np.arange(len(page.first))))
  groups = [group for lines in columns for group in _groups(page, lines, usual=0)]
  usual = usual_count(groups)
  # Scraps beside the staves are no reason to start again.
  least = 0.15 * max((line.support for group in groups for line in group), default=0)
  odd = (group for group in groups if len(group) != usual)
  if usual >= 4 and any(len(group) > 2 or max(x.support for x in group) > least for group in odd):
    groups = [group for lines in columns for group in _groups(page, lines, usual)]
  return sorted(
    part_at_gutter(page, groups), key=lambda group: -sum(line.support for line in group)
  )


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


def _out_of_step(page: Strokes, lines: list[Line]) -> set[Line]:
  """Lines with no neighbour a spacing away, such as rules, which make poor seeds."""
  level, support = np.array([(line.level, line.support) for line in lines]).T
  in_step = np.abs(np.abs(level[:, None] - level) - page.spacing) < 0.2 * page.spacing
  accompanied = (in_step & (support > 0.3 * support[:, None])).any(axis=1)
  return {line for line, has in zip(lines, accompanied, strict=True) if not has}


def _is_pulled_out_of_step(staff: list[Line], seed: Line) -> bool:
  """Whether the seed is an outer line that lies at an odd distance from the rest."""
  if len(staff) < 4 or seed in staff[1:-1] or not all(line.support for line in staff):
    return False
  gaps = [lower.level - upper.level for upper, lower in itertools.pairwise(staff)]
  return abs(gaps[0 if seed is staff[0] else -1] / statistics.median(gaps) - 1) > 0.2


def _groups(page: Strokes, pool: list[Line], usual: int) -> list[list[Line]]:
  groups, stray = [], _out_of_step(page, pool)
  while pool:
    seed = max(pool, key=lambda line: line.support * (0.3 if line in stray else 1))
    if seed.support * page.step < 2 * page.unit:
      pool = [line for line in pool if line.support * page.step >= 2 * page.unit]
      continue
    staff = best_staff(page, seed, pool, usual)
    if _is_pulled_out_of_step(staff, seed):
      seed = max(staff[1:-1], key=lambda line: line.support)
      staff = best_staff(page, seed, pool, usual)
    seen = [line for line in staff if line.support]
    spacing = spacing_of(staff) or page.unit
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
