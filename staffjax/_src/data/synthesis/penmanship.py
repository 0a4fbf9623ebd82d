"""Modern music in a quick hand: every mark is a pen stroke, so beams are as thin as stems."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick, wobble
from staffjax._src.data.synthesis.drawing import Drawing, Plane, fill, stamp, stroke
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff

Path = list[tuple[float, float]]

# Strokes in staff spacings, around the point that the sign refers to.
_ACCIDENTALS: tuple[list[Path], ...] = (
  [[(-0.2, -1.1), (-0.25, 1.2)], [(0.2, -1.2), (0.15, 1.1)],
   [(-0.6, -0.2), (0.6, -0.45)], [(-0.6, 0.45), (0.6, 0.2)]],
  [[(-0.25, -1.6), (-0.3, 0.5), (0.2, 0.1), (0.35, -0.35), (-0.25, -0.2)]],
  [[(-0.25, -1.2), (-0.25, 0.4), (0.25, 0.3)], [(-0.25, -0.3), (0.25, -0.4), (0.25, 1.2)]],
)  # fmt: skip
_RESTS: tuple[list[Path], ...] = (
  [[(-0.2, -1.3), (0.3, -0.6), (-0.2, 0), (0.3, 0.6), (-0.3, 0.7), (0.1, 1.3)]],
  [[(-0.5, -0.6), (-0.1, -0.35), (0.4, -0.6), (-0.1, 1.0)]],
  [[(-0.6, -0.1), (0.6, -0.1), (0.6, -0.3), (-0.6, -0.3)]],
  [[(-0.5, 0.6), (0.5, -0.6)], [(-0.5, -0.4), (-0.45, -0.4)], [(0.45, 0.4), (0.5, 0.4)]],
)  # fmt: skip
_CLEFS: tuple[list[Path], ...] = (
  [[(0.1, 1.2), (-0.3, 0.7), (0.4, 0.2), (1.0, 1.0), (0.2, 2.0), (-0.9, 1.0), (-0.4, -0.6),
    (0.6, -2.0), (0.2, -3.2), (-0.2, -2.0), (0.3, 3.0), (-0.4, 3.1)]],
  [[(-0.7, -0.8), (-0.5, -1.7), (0.3, -2.0), (0.8, -1.0), (0.3, 0.4), (-0.8, 1.4)],
   [(1.4, -1.5), (1.45, -1.5)], [(1.4, -0.5), (1.45, -0.5)]],
  [[(-0.9, -2), (-0.9, 2)], [(-0.5, -2), (-0.5, 2)],
   [(-0.2, -1.7), (0.8, -1.6), (0.6, -0.4), (-0.3, 0), (0.7, 0.5), (0.8, 1.7), (-0.2, 1.8)]],
)  # fmt: skip


def write_by_hand(
  rng: Rng,
  height: int,
  width: int,
  spacing: float,
  beams_on_lines: float = 0.0,
  nib: lettering.Nib | None = None,
  count: int = 5,
) -> Drawing:
  """`beams_on_lines` is the share of beams that follow a line: the hardest thing on such a page.

  Without a `nib` the pen is round. `count` is the number of lines in a staff.
  """
  lines, symbols, text = (np.zeros((height, width), np.uint8) for _ in range(3))
  hand = _Hand(
    rng=rng,
    plane=symbols,
    spacing=spacing,
    pen=spacing * rng.uniform(0.1, 0.27),
    head=rng.uniform(0.2, 0.55),
    tremor=rng.uniform(0.015, 0.06),
    slant=rng.normal(0.03, 0.08),
    beam=pick(rng, (1, 1, 1.3, 2.2)),
    beams_on_lines=beams_on_lines,
    nib=nib,
  )
  gap = spacing * (rng.uniform(7.5, 11) + count - 5)
  tops = np.arange(3 * spacing, height - (count + 1) * spacing, gap)
  for top in tops:
    if chance(rng, 0.93):
      hand.write_staff(top + 2 * spacing, width * pick(rng, (1, 1, 1, 0.6)))
    if chance(rng, 0.35):
      words = lettering.scribble(rng, round(width * rng.uniform(0.2, 0.8)), spacing * 0.9)
      stamp(text, words, round(top + (count - 0.4) * spacing), round(width * rng.uniform(0, 0.3)))
  staves = [straight_staff(spacing, width - spacing, top, count, spacing) for top in tops]
  ruled = rule_staves(rng, lines, staves, Ruling.draw(rng, spacing, chance(rng, 0.4)), spacing)
  planes = cv2.merge([lines, symbols, text, np.zeros_like(text)])
  return Drawing(planes=planes, spacing=spacing, staves=ruled)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Hand:
  """`pen` is in pixels. Paths and other lengths are in staff spacings."""

  rng: Rng
  plane: Plane
  spacing: float
  pen: float
  head: float
  tremor: float
  slant: float
  beam: float
  beams_on_lines: float
  nib: lettering.Nib | None

  def write_staff(self, middle: float, right: float) -> None:
    rng, y, x = self.rng, middle / self.spacing, 3.0
    self._sign(pick(rng, _CLEFS), x, y)
    x += 3
    while x < right / self.spacing - 10:
      if chance(rng, 0.18):
        self._draw([(x, y - rng.normal(2.1, 0.3)), (x, y + pick(rng, (2, 2.2, 2.5, 8)))])
        x += rng.uniform(1.5, 3)
      if chance(rng, 0.18):
        self._sign(pick(rng, _RESTS), x, y)
        x += rng.uniform(2, 4)
      x = self._group(x, y) + rng.uniform(0.5, 2.5)

  def _group(self, start: float, middle: float) -> float:
    """One note, or several under beams. Returns where it ends."""
    rng = self.rng
    count = pick(rng, (1, 1, 2, 2, 3, 4, 4, 6))
    steps = np.clip(rng.integers(-6, 7) + np.cumsum(rng.integers(-2, 3, count)), -10, 10)
    xs = start + np.arange(count) * rng.uniform(1.8, 3.4) + rng.normal(0, 0.15, count)
    ys = middle + steps / 2 + rng.normal(0, 0.08, count)
    up = -1 if steps.mean() + rng.normal(0, 2) > 0 else 1
    slope = (ys[-1] - ys[0]) / max(xs[-1] - xs[0], 1) * pick(rng, (0, 0.4, 0.8)) + rng.normal(
      0, 0.02
    )
    tips = slope * (xs - xs[0])
    tips += up * (up * (ys - tips)).max() + up * rng.uniform(2, 3.3)
    if count > 1 and self.beams_on_lines and chance(rng, self.beams_on_lines):
      along = middle + np.round(tips.mean() - middle) + rng.normal(0, 0.08)
      tips = along + rng.normal(0, 0.02) * (xs - xs.mean())
    stems = xs - up * self.head * 0.9
    for x, y, step, stem, tip in zip(xs, ys, steps, stems, tips, strict=True):
      self._head(x, y, hollow=count == 1 and chance(rng, 0.4))
      if chance(rng, 0.15):
        self._head(x, y + up * pick(rng, (1, 1.5)), hollow=False)
      self._draw([(stem, y + up * rng.uniform(0, 0.4)), (stem - self.slant * up * 3, tip)])
      for ledger in np.sign(step) * np.arange(3, abs(step) // 2 + 1):
        row = middle + ledger + rng.normal(0, 0.1)
        self._draw(
          [(x - rng.uniform(0.6, 1), row), (x + rng.uniform(0.6, 1), row + rng.normal(0, 0.08))]
        )
      if chance(rng, 0.15):
        self._sign(pick(rng, _ACCIDENTALS), x - 1.3, y)
      if chance(rng, 0.12):
        self._draw([(x + 1, y - 0.3), (x + 1.05, y - 0.3)], 1.5)
    ends = stems[[0, -1]] - self.slant * up * 3
    for level in range(pick(rng, (1, 1, 2, 2, 3) if count > 1 else (0, 0, 1, 2))):
      first, last = tips[[0, -1]] - up * level * 0.65
      flag = [
        (ends[0], first),
        (ends[0] + 0.7, first - up * 0.7),
        (ends[0] + 0.6, first - up * 1.6),
      ]
      self._draw([(ends[0], first), (ends[1], last)] if count > 1 else flag, self.beam)
    if chance(rng, 0.35):
      length, rise = max(xs[-1] - start, log_uniform(rng, 2.5, 12)), -up * rng.uniform(0.2, 1.3)
      along = np.linspace(0, 1, 9)
      curve = ys[0] - up * 0.7 + along * rng.normal(0, 0.6) + rise * 4 * along * (1 - along)
      self._draw(list(zip(start + along * length, curve, strict=True)), 0.85)
    return float(xs[-1]) + 1.5

  def _head(self, x: float, y: float, hollow: bool) -> None:
    rng, turns = self.rng, np.linspace(0, 2 * np.pi, 12)
    size = self.head * rng.uniform(0.85, 1.15) + (0.25 if self.nib else 0.12) * hollow
    xs = size * np.cos(turns)
    ring = np.stack([x + xs, y + size * rng.uniform(0.4, 0.85) * np.sin(turns) - 0.35 * xs], axis=1)
    self._draw(ring.tolist())
    if not hollow:
      fill(self.plane, ring * self.spacing)

  def _sign(self, paths: list[Path], x: float, y: float) -> None:
    size = self.rng.uniform(0.8, 1.15)
    for path in paths:
      points = (np.array(path) + self.rng.normal(0, 0.06, (len(path), 2))) * size
      self._draw((points + (x, y) - np.outer(points[:, 1], (self.slant, 0))).tolist())

  def _draw(self, path: Path, weight: float = 1.0) -> None:
    """A stroke with rounded corners and a slight tremor."""
    corners = np.array(path)
    along = np.linspace(0, len(corners) - 1, max(8, 4 * len(corners)))
    points = np.stack([np.interp(along, np.arange(len(corners)), axis) for axis in corners.T], 1)
    points[1:-1] = (points[:-2] + points[1:-1] + points[2:]) / 3
    points += self.tremor * np.stack([wobble(self.rng, len(points), 4) for _ in "xy"], axis=1)
    weight *= self.rng.uniform(0.85, 1.15)
    if self.nib:
      self.nib.write(self.plane, points * self.spacing, weight)
    else:
      stroke(self.plane, points * self.spacing, self.pen * weight)
