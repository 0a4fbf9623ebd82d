"""Finds the staff that one seed line belongs to, among the lines evenly spaced from it."""

import dataclasses
import itertools
import statistics

import numpy as np

from staffjax._src.classical.tracing.evidence import weigh
from staffjax._src.classical.tracing.lines import MAX_LINES, Line
from staffjax._src.classical.tracing.strokes import Strokes

# A staff's score counts a whole line as 1.
_LINE_PRICE = 0.35  # what a line must bring to be taken
_SIXTH_LINE = 0.7  # and an outer one of six, which few staves have
_SHORT_OUTER = 0.7  # and one more than is usual, if it stops short as a hairpin does
_USUAL_BONUS = 0.38  # for having as many lines as most staves of the page
_HIDDEN = 0.6  # the worth of a line that is all under symbols
_ODD_SPACING = 0.7  # factor for a spacing unlike the page's
_TOLERANCE = 0.4  # in spacings: how far a line may lie from where the last one points


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Candidates:
  """Evenly spaced lines that may form a staff, from top to bottom.

  Attributes:
    shares: How much of each line shows, against the seed.
    seed: The index of the line that the search began from.
    short: The indices of the lines that stop before the staff's end.
  """

  lines: list[Line]
  shares: list[float]
  seed: int
  short: frozenset[int] = frozenset()


def best_staff(page: Strokes, seed: Line, pool: list[Line], usual: int) -> list[Line]:
  """The lines of the likeliest staff through `seed`.

  It tries the page's spacing, and the distance to each strong neighbour.
  `usual` is the number of lines in most staves of the page, or 0 if that is not yet known.
  """
  widest = min(page.widest, 3 * page.spacing or np.inf)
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
    score, staff = _best_stretch(_candidates(page, seed, strength, spacing, usual), usual)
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
    if best_score > 3 * (1 - _LINE_PRICE):
      break  # No other spacing will do better.
  return best


def _candidates(
  page: Strokes, seed: Line, strength: dict[Line, float], spacing: float, usual: int
) -> _Candidates:
  above, below = (_lines_beyond(seed, strength, step) for step in (-spacing, spacing))
  lines = [*above[::-1], seed, *below]
  shares = [strength.get(line, 0.0) for line in lines]
  strong = [line for line, share in zip(lines, shares, strict=True) if share > 0.5]
  plain = (
    len(strong) == 5 and sum(map(bool, shares)) == 5 and all(shares[lines.index(strong[0]) :][:5])
  )
  if len(strong) < 2 or (plain and usual in (0, 5)):
    return _Candidates(lines=lines, shares=shares, seed=len(above))

  left = statistics.median_low(line.left for line in strong)
  right = statistics.median_high(line.right for line in strong)
  found = weigh(page, np.array([line.level for line in lines]), spacing, left, right)
  well_shown = statistics.median(found.alone[np.array(shares) > 0.5].tolist())
  # Music can fill a space as letters do, so only lines that no staff needs are put to that test.
  spare = len(strong) > MAX_LINES or 0 < usual < min(len(strong), 5)
  run = _strong_run(shares, len(above))
  needed = run[1:] if len(run) == usual else ()  # Above the top line is no space of this staff.
  for index, (line, share) in enumerate(zip(lines, shares, strict=True)):
    if spare and found.under_text[index] and index not in needed:
      shares[index] = -1.0
    elif found.unbroken[index]:
      shares[index] = max(share, min(_HIDDEN + 2 * share, 1))
      if not line.support:
        lines[index] = Line(line.strokes, line.level + float(found.shift[index]))
    elif found.alone[index] < 0.3 * well_shown:
      shares[index] = min(share, float(found.alone[index]))
  short = frozenset(np.flatnonzero(found.short).tolist())
  return _Candidates(lines=lines, shares=shares, seed=len(above), short=short)


def _strong_run(shares: list[float], seed: int) -> range:
  """The seed and the strong lines next to it, up to the first weak one on each side."""
  weak = [-1, *(index for index, share in enumerate(shares) if share <= 0.5), len(shares)]
  return range(max(n for n in weak if n < seed) + 1, min(n for n in weak if n > seed))


def _lines_beyond(seed: Line, strength: dict[Line, float], step: float) -> list[Line]:
  """The lines that follow `seed` about `step` apart, with empty ones where there is none."""
  lines: list[Line] = []
  level = seed.level
  while len(lines) < MAX_LINES - 1 and (len(lines) < 2 or lines[-1].support or lines[-2].support):
    level += step
    fits = {
      line: share * (1 - miss**2)
      for line, share in strength.items()
      if (miss := abs((line.level - level) / step) / _TOLERANCE) < 1
    }
    lines.append(max(fits, key=fits.__getitem__) if fits else Line(seed.strokes[:0], level))
    level = lines[-1].level
  return lines


def _best_stretch(candidates: _Candidates, usual: int) -> tuple[float, list[Line]]:
  """The stretch around the seed that is most like a staff, and its score."""
  lines, shares, seed = candidates.lines, candidates.shares, candidates.seed
  # One line may be much longer than the rest, where a rule or another staff continues it.
  whole = max([*sorted(share for share in shares if share > 0)[-3:][:1], 0.5])
  gains = [min(share / whole, 1) - _LINE_PRICE for share in shares]
  gaps = [lower.level - upper.level for upper, lower in itertools.pairwise(lines)]
  best, best_score = lines[seed : seed + 1], -np.inf
  for first in range(seed + 1):
    for last in range(seed, min(first + MAX_LINES, len(lines))):
      if not (shares[first] and shares[last]):
        continue
      count = last - first + 1
      score = sum(gains[first : last + 1]) + _USUAL_BONUS * (count == usual)
      # A weak line between strong ones may be the gap between two staves.
      enough = 0.0 if count == usual or (not usual and count < 6) else 0.45
      enough -= 0.2 * (count == 5 and not usual)
      score -= 1.6 * max(enough - min(gains[first + 1 : last], default=1), 0)
      if count == 6 != usual and min(gains[first], gains[last]) < _SIXTH_LINE - _LINE_PRICE:
        score -= _SIXTH_LINE - _LINE_PRICE
      if count > (usual if usual >= 4 else 5):
        score -= _SHORT_OUTER * bool({first, last} & candidates.short)
      if count > 1:
        spacing = statistics.median(gaps[first:last])
        misses = [abs(gap / spacing - 1) for gap in gaps[first:last]]
        score -= 2 * sum(max(miss - 0.12, 0) + 2 * max(miss - 0.25, 0) for miss in misses)
      if score > best_score:
        best, best_score = lines[first : last + 1], score
  return best_score, best
