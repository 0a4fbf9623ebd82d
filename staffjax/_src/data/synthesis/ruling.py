"""Staff lines: printed or ruled by hand, thin or thick, whole, faded or broken."""

import dataclasses
import itertools

import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick, wobble
from staffjax._src.data.synthesis.drawing import Plane, band
from staffjax._src.pages.staves.staff import Staff


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ruling:
  """One page's manner of ruling. Lengths are in pixels, the rest are shares.

  Attributes:
    weights: Factors on the thickness of a staff's lines from the top, repeated as needed.
    sort: The mean width of a piece of movable type; 0 for lines in one piece.
  """

  thickness: float
  unevenness: float = 0.0
  waver: float = 0.0
  fade: float = 0.0
  gaps: float = 0.0
  gap_length: float = 8.0
  on_grid: bool = False
  weights: tuple[float, ...] = (1.0,)
  sort: float = 0.0

  @classmethod
  def draw(cls, rng: Rng, spacing: float, by_hand: bool) -> "Ruling":
    thick = chance(rng, 0.15)
    share = log_uniform(rng, 0.17, 0.4) if thick else log_uniform(rng, 0.045, 0.18)
    sort = spacing * rng.uniform(1.2, 3.5) * chance(rng, 0.1)
    worn = by_hand or bool(sort) or chance(rng, 0.45)
    weights: tuple[float, ...] = (1.0,)
    if not thick and chance(rng, 0.2):
      heavy = rng.uniform(1.6, 3)
      uneven = tuple(pick(rng, (1.0, 1.0, heavy)) for _ in range(6))
      weights = pick(rng, ((1.0, heavy), (heavy, 1.0), (heavy, 1, 1, 1), (1, 1, 1, heavy), uneven))
    return cls(
      weights=weights,
      sort=sort,
      thickness=max(0.9, share * spacing),
      unevenness=rng.uniform(0.03, 0.26) if worn else 0.0,
      waver=rng.uniform(0.01, 0.07) * spacing if by_hand else 0.0,
      fade=rng.uniform(0.1, 0.35) if worn and chance(rng, 0.25) else 0.0,
      gaps=rng.uniform(0.03, 0.4) if chance(rng, 0.13) else 0.0,
      gap_length=spacing * log_uniform(rng, 0.15, 1.5),
      on_grid=not worn and chance(rng, 0.5),
    )


def straight_staff(left: float, right: float, top: float, lines: int, spacing: float) -> Staff:
  rows = top + spacing * np.arange(lines)
  return Staff(
    lines=tuple(np.array([[left, y], [right, y]]) for y in rows),
    spacing=spacing if lines > 1 else 0.0,
    thickness=1.0,
  )


def rule_staves(
  rng: Rng, plane: Plane, staves: list[Staff], ruling: Ruling, spacing: float
) -> tuple[Staff, ...]:
  """Inks `staves` onto `plane` in place, and returns them as they came out."""
  ruled = []
  for staff in staves:
    sorts = _sorts(rng, staff, ruling.sort) if ruling.sort else None
    lines = tuple(
      _rule_line(rng, plane, line, ruling, spacing, weight, sorts)
      for line, weight in zip(staff.lines, itertools.cycle(ruling.weights))
    )
    ruled.append(dataclasses.replace(staff, lines=lines, thickness=ruling.thickness))
  return tuple(ruled)


def _sorts(rng: Rng, staff: Staff, width: float) -> np.ndarray:
  """Where the pieces of type meet, from before the staff's start to beyond its end."""
  left, right = staff.ends[:, 0]
  count = int(2 * (right - left) / width) + 12
  return left - 3 * width + np.cumsum(width * rng.uniform(0.5, 1.5, count))


def _rule_line(
  rng: Rng,
  plane: Plane,
  line: np.ndarray,
  ruling: Ruling,
  spacing: float,
  weight: float,
  sorts: np.ndarray | None,
) -> np.ndarray:
  ragged = rng.normal(0, 4 * ruling.waver, 2)
  left = round(line[0, 0] + ragged[0])
  xs = np.arange(left, max(round(line[-1, 0] + ragged[1]), left + 2))
  ys = np.interp(xs, line[:, 0], line[:, 1])
  ys += ruling.waver * (wobble(rng, len(xs), spacing * pick(rng, (4, 12, 30))) + rng.normal())
  swell = wobble(rng, len(xs), spacing * log_uniform(rng, 0.2, 5)) + rng.normal()
  width = np.maximum(weight * ruling.thickness * np.exp(0.8 * ruling.unevenness * swell), 0.7)
  if sorts is not None:
    # Each piece sits a little askew, inks in its own way, and tapers to the gap beside it.
    piece = np.clip(np.searchsorted(sorts, xs), 1, len(sorts) - 1)
    lift, tilt, inking, gap = rng.normal(0, 1, (4, len(sorts)))[:, piece]
    before, after = xs - sorts[piece - 1], sorts[piece] - xs
    ys += 0.03 * spacing * lift + 0.008 * tilt * (before - after)
    inside = np.minimum(before, after) - 0.07 * spacing * (gap + 0.6)
    width *= np.exp(0.15 * inking) * np.sqrt(np.clip(inside / (0.12 * spacing), 0, 1))
  width = np.minimum(width, 0.46 * spacing)
  if ruling.on_grid:
    width = np.round(width)
    ys = np.round(ys - width / 2 + 0.5) + width / 2 - 0.5
  strength = np.clip(1 - ruling.fade * (1 + wobble(rng, len(xs), 3 * spacing)), 0.3, 1)
  if ruling.gaps:
    breaks = wobble(rng, len(xs), ruling.gap_length)
    strength = strength * (breaks > np.quantile(breaks, ruling.gaps))

  band(plane, left, ys, width, strength)
  keep = np.unique(np.linspace(0, len(xs) - 1, int(len(xs) / spacing) + 2).astype(int))
  return np.stack([xs[keep], ys[keep]], axis=1)
