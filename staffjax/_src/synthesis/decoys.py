"""Lookalikes at their hardest: drawn with the staff's own pen, and right beside the staves."""

import cv2
import numpy as np

from staffjax._src.staves.staff import Staff
from staffjax._src.synthesis.chance import Rng, chance, clouds, log_uniform, pick, wobble
from staffjax._src.synthesis.drawing import SYMBOL, Drawing, Plane, stamp, stroke


def crowd_with_decoys(rng: Rng, page: Drawing) -> None:
  """Adds hairpins and brackets along every staff, and woodcuts in the free space, in place."""
  marks = np.zeros(page.planes.shape[:2], np.uint8)
  by_hand = chance(rng, 0.4)
  for staff in page.staves:
    _mark_along(rng, marks, staff, page.spacing, by_hand)
  near_staves = np.zeros_like(marks)
  for staff in page.staves:
    outline = np.concatenate([staff.lines[0], staff.lines[-1][::-1]]).astype(np.int32)
    cv2.fillPoly(near_staves, [outline], 255)
  near_staves = cv2.dilate(near_staves, np.ones((round(1.2 * page.spacing) | 1,) * 2, np.uint8))
  for _ in range(6):
    _place(rng, marks, near_staves, _engraved_block(rng, page.spacing))
  marks[near_staves > 0] = 0
  stamp(page.planes[..., SYMBOL], marks, 0, 0)


def _mark_along(rng: Rng, plane: Plane, staff: Staff, spacing: float, by_hand: bool) -> None:
  left, right = staff.ends[:, 0]
  while (left := left + spacing * rng.uniform(2, 14)) < right - 6 * spacing:
    xs = np.linspace(left, min(right, left + spacing * log_uniform(rng, 5, 36)), 24)
    side = pick(rng, (1, 1, -1))
    near = np.interp(xs, *staff.lines[-1 if side > 0 else 0].T)
    near += side * spacing * rng.uniform(1.3, 3)
    opening = side * spacing * rng.uniform(0.5, 1.5)
    pen = (staff.thickness or 0.1 * spacing) * rng.uniform(0.8, 1.5)
    if chance(rng, 0.75):
      spread = np.linspace(rng.uniform(0, 0.3) * chance(rng, 0.2), 1, len(xs))
      spread = spread[:: pick(rng, (1, -1))] * opening / 2
      rows = [near + opening / 2 - spread, near + opening / 2 + spread]
    else:
      rows = [near + opening]
      stroke(plane, [(xs[-1], near[-1]), (xs[-1], rows[0][-1])], pen)
    for ys in rows:
      tremor = by_hand * spacing * 0.07 * wobble(rng, len(xs), 8)
      stroke(plane, np.stack([xs, ys + tremor], axis=1), pen)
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
