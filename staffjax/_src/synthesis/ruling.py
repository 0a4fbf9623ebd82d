"""Staff lines: printed or ruled by hand, thin or thick, whole, faded or broken."""

import dataclasses

import numpy as np

from staffjax._src.staves.staff import Staff
from staffjax._src.synthesis.chance import Rng, chance, log_uniform, pick, wobble
from staffjax._src.synthesis.drawing import Plane, stamp


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ruling:
  """One page's manner of ruling. Lengths are in pixels, the rest are shares."""

  thickness: float
  unevenness: float = 0.0
  waver: float = 0.0
  fade: float = 0.0
  gaps: float = 0.0
  gap_length: float = 8.0
  on_grid: bool = False

  @classmethod
  def draw(cls, rng: Rng, spacing: float, by_hand: bool) -> "Ruling":
    thick = chance(rng, 0.15)
    share = log_uniform(rng, 0.17, 0.4) if thick else log_uniform(rng, 0.045, 0.18)
    worn = by_hand or chance(rng, 0.35)
    return cls(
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
    lines = tuple(_rule_line(rng, plane, line, ruling, spacing) for line in staff.lines)
    ruled.append(dataclasses.replace(staff, lines=lines, thickness=ruling.thickness))
  return tuple(ruled)


def _rule_line(
  rng: Rng, plane: Plane, line: np.ndarray, ruling: Ruling, spacing: float
) -> np.ndarray:
  ragged = rng.normal(0, 4 * ruling.waver, 2)
  left = round(line[0, 0] + ragged[0])
  xs = np.arange(left, max(round(line[-1, 0] + ragged[1]), left + 2))
  ys = np.interp(xs, line[:, 0], line[:, 1])
  ys += ruling.waver * (wobble(rng, len(xs), spacing * pick(rng, (4, 12, 30))) + rng.normal())
  swell = wobble(rng, len(xs), spacing * log_uniform(rng, 0.2, 5)) + rng.normal()
  width = np.maximum(ruling.thickness * np.exp(0.8 * ruling.unevenness * swell), 0.7)
  width = np.minimum(width, 0.46 * spacing)
  if ruling.on_grid:
    width = np.round(width)
    ys = np.round(ys - width / 2 + 0.5) + width / 2 - 0.5
  strength = np.clip(1 - ruling.fade * (1 + wobble(rng, len(xs), 3 * spacing)), 0.3, 1)
  if ruling.gaps:
    breaks = wobble(rng, len(xs), ruling.gap_length)
    strength = strength * (breaks > np.quantile(breaks, ruling.gaps))

  top = int(ys.min() - width.max()) - 1
  rows = np.arange(top, int(ys.max() + width.max()) + 3)[:, None]
  cover = np.minimum(rows + 0.5, ys + width / 2) - np.maximum(rows - 0.5, ys - width / 2)
  stamp(plane, (np.clip(cover, 0, 1) * strength * 255).astype(np.uint8), top, left)
  keep = np.unique(np.linspace(0, len(xs) - 1, int(len(xs) / spacing) + 2).astype(int))
  return np.stack([xs[keep], ys[keep]], axis=1)
