"""Our own versions of the eleven CVC-MUSCIMA deformations (Fornés et al., after Dalitz et al.).

They follow the published descriptions, not the code or parameters that made that dataset.
"""

import dataclasses
import functools
from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, clouds, grain, pick, wobble
from staffjax._src.data.synthesis.drawing import HALF, STAFF, Drawing, Plane, move_staves
from staffjax._src.data.synthesis.warp import Warp, Wave, warp_drawing

Deformation = Callable[[Rng, Drawing], Drawing]


def _curvature(rng: Rng, drawing: Drawing) -> Drawing:
  length = drawing.planes.shape[1] * rng.uniform(0.7, 2)
  wave = Wave(slope=rng.uniform(0.08, 0.2), length=length, phase=rng.uniform(0, 2 * np.pi))
  return warp_drawing(drawing, Warp(waves=(wave,)))


def _rotated(rng: Rng, drawing: Drawing) -> Drawing:
  return warp_drawing(drawing, Warp(degrees=pick(rng, (-1, 1)) * rng.uniform(2, 12)))


def _on_staff(change: Callable[[Rng, Plane, float], Plane]) -> Deformation:
  def deform(rng: Rng, drawing: Drawing) -> Drawing:
    planes = drawing.planes.copy()
    planes[..., STAFF] = change(rng, cv2.extractChannel(planes, STAFF), drawing.spacing)
    return dataclasses.replace(drawing, planes=planes)

  return deform


def _interrupt(rng: Rng, staff: Plane, spacing: float) -> Plane:
  gaps = clouds(rng, staff.shape, spacing, rng.uniform(0.2, 1))
  return staff * (gaps < rng.uniform(0.1, 1.0))


def _thicken(staff: Plane, rows: int) -> Plane:
  return cv2.dilate(staff, np.ones((rows + 1, 1), np.uint8))


def _thickness_ratio(rng: Rng, staff: Plane, spacing: float) -> Plane:
  return _thicken(staff, max(1, round(spacing * rng.uniform(0.05, 0.14))))


def _vary_thickness(rng: Rng, staff: Plane, spacing: float, run: float) -> Plane:
  level = clouds(rng, staff.shape, spacing, run)
  varied = staff
  for rows in range(1, max(2, round(spacing / 9) + 1)):
    varied = np.where(level > 0.7 * rows - 1.1, _thicken(staff, rows), varied)
  return varied


def _vary_height(rng: Rng, staff: Plane, spacing: float, run: float) -> Plane:
  ys, xs = np.indices(staff.shape, np.float32)
  ys += np.round(clouds(rng, staff.shape, spacing, run) * spacing * rng.uniform(0.025, 0.06))
  return cv2.remap(staff, xs, ys, cv2.INTER_NEAREST)


def _typeset(rng: Rng, drawing: Drawing) -> Drawing:
  """Music set from movable type: each sort carries its own piece of staff, a little askew."""
  height, width = drawing.planes.shape[:2]
  spacing = drawing.spacing
  sort = np.cumsum(rng.random(width) < 1 / (spacing * rng.uniform(1.5, 4)))
  offsets = np.round(wobble(rng, sort[-1] + 1, 1) * spacing * 0.05)[sort].astype(np.float32)
  ys, xs = np.indices((height, width), np.float32)
  planes = cv2.remap(drawing.planes, xs, ys - offsets, cv2.INTER_NEAREST)
  planes[:, sort != np.roll(sort, max(1, round(spacing * rng.uniform(0.04, 0.25)))), STAFF] = 0
  staves = move_staves(
    drawing.staves, lambda p: p + np.outer(np.interp(p[:, 0], xs[0], offsets), (0, 1))
  )
  return dataclasses.replace(drawing, planes=planes, staves=staves)


def _kanungo(rng: Rng, drawing: Drawing) -> Drawing:
  """Flips pixels, more often the nearer they are to an edge, then closes the smallest holes."""
  soft = cv2.GaussianBlur(drawing.planes, (5, 5), 1.0)
  ink = (functools.reduce(cv2.max, cv2.split(drawing.planes)) > HALF).view(np.uint8)
  share = cv2.GaussianBlur(ink * np.float32(1), (5, 5), 1.0)
  nearness = np.sqrt(np.abs(share - ink))
  ink ^= rng.random(ink.shape, np.float32) < nearness * rng.uniform(0.1, 0.6)
  if rng.random() < 0.6:
    square = np.ones((2, 2), np.uint8)
    ink = cv2.erode(cv2.dilate(ink, square, anchor=(1, 1)), square, anchor=(0, 0))
  layers = cv2.split(np.where(drawing.planes > HALF, np.uint8(255), soft))
  strongest = functools.reduce(cv2.max, layers)
  planes = cv2.merge([((p == strongest) & (p > 0)) * ink * np.uint8(255) for p in layers])
  return dataclasses.replace(drawing, planes=planes)


def _white_speckles(rng: Rng, drawing: Drawing) -> Drawing:
  shape = drawing.planes.shape
  holes = clouds(rng, shape, rng.uniform(2, 5)) + 0.3 * grain(rng, shape) > rng.uniform(1.2, 2.0)
  return dataclasses.replace(drawing, planes=drawing.planes * ~holes[..., None])


# These leave the page's size alone, so they also suit training patches.
LOCAL: dict[str, Deformation] = {
  "interrupted": _on_staff(_interrupt),
  "kanungo": _kanungo,
  "staffline-thickness-variation-v1": _on_staff(functools.partial(_vary_thickness, run=0.15)),
  "staffline-thickness-variation-v2": _on_staff(functools.partial(_vary_thickness, run=1.0)),
  "staffline-y-variation-v1": _on_staff(functools.partial(_vary_height, run=0.25)),
  "staffline-y-variation-v2": _on_staff(functools.partial(_vary_height, run=1.5)),
  "thickness-ratio": _on_staff(_thickness_ratio),
  "typeset-emulation": _typeset,
  "whitespeckles": _white_speckles,
}
DEFORMATIONS: dict[str, Deformation] = {
  "ideal": lambda rng, drawing: drawing,
  "curvature": _curvature,
  "rotated": _rotated,
  **LOCAL,
}
