"""Lookalikes at their hardest: drawn with the staff's own pen, and right beside the staves."""

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick, wobble
from staffjax._src.data.synthesis.drawing import SYMBOL, Drawing, Plane, fine_stroke, stamp, stroke
from staffjax._src.data.synthesis.lookalikes import chord_grid
from staffjax._src.pages.staves.staff import Staff


def crowd_with_decoys(rng: Rng, page: Drawing) -> None:
  """Adds hairpins, rules and chord grids along every staff, and woodcuts between, in place."""
  marks, on_staves = (np.zeros(page.planes.shape[:2], np.uint8) for _ in range(2))
  for staff in page.staves:
    outline = np.concatenate([staff.lines[0], staff.lines[-1][::-1]]).astype(np.int32)
    cv2.fillPoly(on_staves, [outline], 255)
  near_staves = cv2.dilate(on_staves, np.ones((round(0.8 * page.spacing) | 1,) * 2, np.uint8))
  by_hand = not page.printed and chance(rng, 0.6)
  for staff in page.staves:
    if chance(rng, 0.15):
      _stray_line(rng, marks, staff, page.spacing)
    elif chance(rng, 0.25):
      _grids_above(rng, marks, near_staves, staff, page.spacing)
    else:
      _mark_along(rng, marks, staff, page.spacing, by_hand)
  for _ in range(4):
    _place(rng, marks, near_staves, _engraved_block(rng, page.spacing))
  marks[near_staves > 0] = 0
  stamp(page.planes[..., SYMBOL], marks, 0, 0)


def _pen(rng: Rng, staff: Staff, spacing: float) -> float:
  return min(staff.thickness or 0.1 * spacing, 0.2 * spacing) * rng.uniform(0.8, 1.4)


def _beside(staff: Staff, xs: np.ndarray, distance: float) -> np.ndarray:
  """Rows below the staff, or for a negative distance above it."""
  return np.interp(xs, *staff.lines[-1 if distance > 0 else 0].T) + distance


def _stray_line(rng: Rng, plane: Plane, staff: Staff, spacing: float) -> None:
  """As long as the staff, but out of step with its lines."""
  xs = np.linspace(staff.ends[0, 0], staff.ends[1, 0], 24)
  distance = pick(rng, (1, 1, -1)) * (staff.spacing or 2 * spacing) * rng.uniform(1.35, 2.7)
  fine_stroke(plane, xs, _beside(staff, xs, distance), _pen(rng, staff, spacing))


def _grids_above(rng: Rng, plane: Plane, taken: Plane, staff: Staff, spacing: float) -> None:
  size, pen = spacing * log_uniform(rng, 0.6, 1.7), _pen(rng, staff, spacing)
  left, right = staff.ends[:, 0]
  lift = spacing * rng.uniform(0.8, 2.5)
  while (left := left + size * rng.uniform(7, 18)) < right - 5 * size:
    grid = chord_grid(rng, size, pen)
    top = round(float(_beside(staff, np.array(left), -lift))) - len(grid)
    if top >= 0 and not taken[top : top + len(grid), round(left) :][:, : grid.shape[1]].any():
      stamp(plane, grid, top, round(left))


def _mark_along(rng: Rng, plane: Plane, staff: Staff, spacing: float, by_hand: bool) -> None:
  """Hairpins, and the level lines of voltas, pedal marks and lyrics."""
  left, right = staff.ends[:, 0]
  while (left := left + spacing * rng.uniform(2, 14)) < right - 6 * spacing:
    xs = np.linspace(left, min(right, left + spacing * log_uniform(rng, 5, 50)), 24)
    side = pick(rng, (1, 1, -1))
    near = _beside(staff, xs, side * spacing * log_uniform(rng, 0.5, 3))
    opening = side * spacing * rng.uniform(0.5, 1.5)
    pen = _pen(rng, staff, spacing)
    if chance(rng, 0.72):
      spread = np.linspace(rng.uniform(0, 0.3) * chance(rng, 0.2), 1, len(xs))
      spread = spread[:: pick(rng, (1, -1))] * opening / 2
      rows = [near + opening / 2 - spread, near + opening / 2 + spread]
    else:
      rows = [near + opening]
      for end in pick(rng, ((), (0,), (-1,), (0, -1))):
        stroke(plane, [(xs[end], near[end]), (xs[end], rows[0][end])], pen)
    for ys in rows:
      fine_stroke(plane, xs, ys + by_hand * spacing * 0.07 * wobble(rng, len(xs), 8), pen)
    left = xs[-1]


def _engraved_block(rng: Rng, spacing: float) -> Plane:
  """A woodcut or a band of ornament: wavy hatching between figures, inside one or more rules."""
  height = round(spacing * rng.uniform(2.5, 9))
  width = round(spacing * pick(rng, (rng.uniform(4, 9), rng.uniform(15, 50))))
  shape = (height, width)
  period = max(3.5, spacing * log_uniform(rng, 0.2, 0.55))
  rows = np.arange(height)[:, None] + period * rng.uniform(0, 0.7) * clouds(rng, shape, 2 * spacing)
  ink = np.sin(rows * 2 * np.pi / period) > rng.uniform(0, 0.7)
  figures = clouds(rng, shape, spacing * rng.uniform(0.5, 2))
  ink = np.where(figures > rng.uniform(-1.5, 0.5), np.sin(figures * rng.uniform(3, 7)) > 0.3, ink)
  plane = ink * np.uint8(255)
  inset = 2.0
  for _ in range(pick(rng, (1, 2, 2))):
    far = (width - 1 - inset, height - 1 - inset)
    corners = [(inset, inset), (far[0], inset), far, (inset, far[1])]
    stroke(plane, corners, spacing * log_uniform(rng, 0.07, 0.25), closed=True)
    inset += spacing * rng.uniform(0.25, 0.6)
    edge = round(inset - 0.1 * spacing)
    if chance(rng, 0.5):
      plane[5:edge, 5:-5] = plane[-edge:-5, 5:-5] = 0
  return cv2.GaussianBlur(plane, (3, 3), 0.6)


def _place(rng: Rng, plane: Plane, taken: Plane, block: Plane) -> None:
  block = block[: len(plane) - 1, : plane.shape[1] - 1]
  for _ in range(20):
    top, left = (int(rng.integers(n)) for n in np.subtract(plane.shape, block.shape))
    area = np.s_[top : top + block.shape[0], left : left + block.shape[1]]
    if not taken[area].any() and not plane[area].any():
      stamp(plane, block, top, left)
      return
