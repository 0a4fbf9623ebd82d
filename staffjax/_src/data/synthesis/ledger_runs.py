"""Close staves with fast runs far above and below them, whose ledger lines all but join."""

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Drawing, Plane, fine_stroke
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff
from staffjax._src.pages.staves.staff import Staff


def write_ledger_runs(rng: Rng, height: int, width: int, spacing: float) -> Drawing:
  lines, symbols, blank = (np.zeros((height, width), np.uint8) for _ in range(3))
  ruling = Ruling(thickness=max(1.0, spacing * log_uniform(rng, 0.07, 0.16)))
  staves, top = [], 5 * spacing
  while top < height - 8 * spacing:
    staves.append(straight_staff(0, width - 1, top, 5, spacing))
    _write_runs(rng, symbols, staves[-1], ruling.thickness * rng.uniform(1, 1.8))
    top += spacing * rng.uniform(8.5, 13)
  ruled = rule_staves(rng, lines, staves, ruling, spacing)
  planes = cv2.merge([lines, symbols, blank, blank])
  return Drawing(planes=planes, spacing=spacing, staves=ruled, printed=True)


def _write_runs(rng: Rng, plane: Plane, staff: Staff, pen: float) -> None:
  """Beamed groups of four. Heights count spacings outwards from the staff's nearer outer line."""
  size, (x, _), (right, _) = staff.spacing, *staff.lines[0]
  pitch, gap = size * rng.uniform(1.6, 2.5), size * log_uniform(rng, 0.12, 0.6)
  half, x = min(0.95 * size, (pitch - gap) / 2), x + size * rng.uniform(2, 9)
  way, level = -1, rng.uniform(1, 3)
  while x < right - 5 * pitch:
    if chance(rng, 0.15):
      way, level = pick(rng, (-1, -1, 1)), rng.uniform(-1, 3.5)
    edge = staff.lines[0 if way < 0 else -1][0, 1]
    heights = np.round(2 * (level + rng.normal(0, 0.6, 4))).clip(-6, 8) / 2
    xs, beam = x + pitch * np.arange(4), edge + way * size * min(heights.min() - 3, rng.normal(-1))
    for at, steps in zip(xs, heights, strict=True):
      for ledger in range(1, int(steps) + 1):
        fine_stroke(
          plane, at + np.array([-half, half]), np.full(2, edge + way * ledger * size), pen
        )
      y = edge + way * steps * size
      head = ((at, y), (1.3 * size, 0.92 * size), -20)
      cv2.ellipse(plane, head, 255, cv2.FILLED, cv2.LINE_AA)
      fine_stroke(plane.T, np.sort([y, beam]), np.full(2, at + way * 0.55 * size), 0.12 * size)
    for row in beam + way * 0.75 * size * np.arange(pick(rng, (1, 2, 2, 3))):
      fine_stroke(plane, xs[[0, -1]] + way * 0.55 * size, np.full(2, row), 0.48 * size)
    x += 4 * pitch
