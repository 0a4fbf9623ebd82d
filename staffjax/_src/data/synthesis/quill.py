"""White mensural notation, written with a broad nib: heavy strokes that taper to hairlines."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick, wobble
from staffjax._src.data.synthesis.drawing import Drawing, Plane, fill, stamp
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff

# Outlines of a head that is one unit high and wide, and how often their corners are cut.
_HEADS = (
  ([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)], 3),
  ([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)], 3),
  ([(0, -0.62), (0.6, 0), (0, 0.62), (-0.6, 0)], 0),
  ([(0, -0.7), (0.7, 0), (0, 0.7), (-0.7, 0)], 2),
  ([(0.1, -0.55), (0.15, -0.55), (0.65, 0.5), (-0.75, 0.5)], 2),
  ([(0.4, -0.5), (0.45, -0.5), (0.45, 0.5), (-0.6, 0.5), (-0.55, -0.1)], 2),
)


def write_with_quill(rng: Rng, height: int, width: int, spacing: float) -> Drawing:
  lines, symbols, text = (np.zeros((height, width), np.uint8) for _ in range(3))
  scribe = _Scribe(
    rng=rng,
    plane=symbols,
    spacing=spacing,
    nib=lettering.Nib.draw(rng, spacing),
    head=int(rng.integers(len(_HEADS))),
    size=np.array([rng.uniform(0.8, 1.35), rng.uniform(0.72, 1.12)]),
    stem_side=pick(rng, (0.0, 0.0, 0.2, 0.45)),
    slant=rng.normal(0, 0.08),
    tremor=rng.uniform(0.01, 0.04),
  )
  tops = np.arange(2.5 * spacing, height - 7 * spacing, spacing * rng.uniform(7.5, 10))
  for top in tops:
    scribe.write_staff(top / spacing + 2, width / spacing * pick(rng, (1, 1, 1, 1, 0.6)))
    if chance(rng, 0.8):
      words = lettering.scribble(rng, width, spacing * rng.uniform(0.8, 1.3), scribe.nib)
      stamp(text, words, round(top + 4.3 * spacing), 0)
  staves = [straight_staff(spacing, width - spacing, top, 5, spacing) for top in tops]
  ruled = rule_staves(rng, lines, staves, Ruling.draw(rng, spacing, by_hand=True), spacing)
  planes = cv2.merge([lines, symbols, text, np.zeros_like(text)])
  return Drawing(planes=planes, spacing=spacing, staves=ruled)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Scribe:
  """One page's hand. Places and lengths are in staff spacings.

  Attributes:
    head: An index into `_HEADS`.
    size: The width and height of a head.
    stem_side: How far right of a head's middle its stem stands, in widths.
  """

  rng: Rng
  plane: Plane
  spacing: float
  nib: lettering.Nib
  head: int
  size: np.ndarray
  stem_side: float
  slant: float
  tremor: float

  def write_staff(self, middle: float, right: float) -> None:
    rng, x, step = self.rng, 4.5, 0
    self._breve(2.2, middle + rng.integers(-2, 3), stems=1.8)
    crowding = rng.uniform(0.25, 1.4)
    while x < right - 4:
      step = int(np.clip(round(0.7 * step + rng.normal(0, 2.1)), -6, 6))
      y = middle + step / 2 + rng.normal(0, 0.07)
      pick(rng, (*[self._note] * 14, self._breve, self._breve, self._rest, self._sharp))(x, y)
      if abs(step) == 6:
        self._draw([(x - 0.9, y), (x + 0.9, y + rng.normal(0, 0.06))])
      x += self.size[0] + crowding * rng.uniform(0.5, 1.5)
      if chance(rng, 0.06):
        self._draw([(x - 0.4, middle - rng.normal(2.1, 0.2)), (x - 0.4, middle + 2.1)])
        x += 0.8

  def _note(self, x: float, y: float) -> None:
    rng, (corners, cuts) = self.rng, _HEADS[self.head]
    size = self.size * rng.uniform(0.88, 1.12, 2)
    ring = np.array(corners) + rng.normal(0, 0.05, (len(corners), 2))
    for _ in range(cuts):
      after = np.roll(ring, -1, axis=0)
      ring = np.stack([3 * ring + after, ring + 3 * after], axis=1).reshape(-1, 2) / 4
    ring = ring * size
    ring = ring + (x, y) - np.outer(ring[:, 0], (0, rng.normal(0.08, 0.1)))
    black = chance(rng, 0.25)
    self.nib.write(self.plane, np.vstack([ring, ring[:1]]) * self.spacing, rng.uniform(0.7, 1.2))
    if black:
      fill(self.plane, ring * self.spacing)
    if black or chance(rng, 0.55):
      side = pick(rng, (-1, 1, 1))
      foot = ring[np.abs(ring - (x + self.stem_side * size[0], y + side * 0.6)).sum(1).argmin()]
      tip = foot + side * rng.uniform(1.5, 2.8) * np.array([-self.slant, 1])
      self._draw([foot, tip])
      if black and chance(rng, 0.5):
        hook = [(0, 0), (0.55, -side * rng.uniform(0, 0.5)), (rng.uniform(0.3, 1), -side)]
        self._draw(tip + np.array(hook), rng.uniform(0.3, 1))
    if chance(rng, 0.12):
      self._draw([(x + size[0], y - 0.3), (x + size[0] + 0.08, y - 0.22)], 1.3)
    if chance(rng, 0.06):
      along, length = np.linspace(0, 1, 7), log_uniform(rng, 1.5, 6)
      arch = pick(rng, (-1, 1)) * (0.6 + rng.uniform(0.8, 3) * along * (1 - along))
      self._draw(np.stack([x + length * along, y + arch], axis=1), 0.6)

  def _breve(self, x: float, y: float, stems: float = 0.0) -> None:
    half = self.size * self.rng.uniform(0.42, 0.58, 2)
    reach = half[1] + (stems or self.rng.uniform(0.1, 0.4))
    for side in (-1, 1):
      row = y + side * half[1]
      self._draw([(x - half[0], row), (x + half[0], row + self.rng.normal(0, 0.05))], 1.4)
      tail = 1.8 * (side > 0 and chance(self.rng, 0.3))
      self._draw([(x + side * half[0], y - reach), (x + side * half[0], y + reach + tail)], 0.3)

  def _rest(self, x: float, y: float) -> None:
    end = y + pick(self.rng, (-0.5, 0.5, 1, 2))
    self._draw([(x, y), (x, end)])
    if chance(self.rng, 0.3):
      self._draw([(x, end), (x + pick(self.rng, (-0.5, 0.5)), end + 0.15)])

  def _sharp(self, x: float, y: float) -> None:
    for shift in (-0.14, 0.14):
      for lean in (-0.45, 0.45):
        self._draw([(x + shift - 0.45, y - lean), (x + shift + 0.45, y + lean)], 0.3)

  def _draw(self, path: np.ndarray | list, pressure: float = 1.0) -> None:
    corners = np.array(path)
    along = np.linspace(0, len(corners) - 1, 3 * len(corners))
    points = np.stack([np.interp(along, np.arange(len(corners)), axis) for axis in corners.T], 1)
    shake = np.stack([wobble(self.rng, len(points), 4) for _ in "xy"], axis=1)
    points[1:-1] += self.tremor * shake[1:-1]
    self.nib.write(self.plane, points * self.spacing, pressure * self.rng.uniform(0.8, 1.15))
