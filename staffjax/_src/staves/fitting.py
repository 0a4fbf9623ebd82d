"""Fits found staves to a page's labels: the exact centres, thickness and ends of their lines."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves.geometry import axes
from staffjax._src.staves.staff import Staff

# Points that the correction of a line's height is averaged over.
_SMOOTH = 5


def fitted(staves: Sequence[Staff], labels: label.Labels) -> list[Staff]:
  """The lines of each staff must have equally many points."""
  return [_fit(staff, labels) for staff in staves]


def _fit(staff: Staff, labels: label.Labels) -> Staff:
  points = np.array(staff.lines, np.float32)
  along, down = axes(staff.angle).astype(np.float32)
  step = float(np.linalg.norm(points[0, -1] - points[0, 0])) / (points.shape[1] - 1)
  reach = max(2, round(0.3 * (staff.spacing or step)))
  across = np.arange(-reach, reach + 1, dtype=np.float32)
  # From a pixel's centre, so that a level line is read without rounding.
  starts = np.rint(points)
  seen = _read(labels, starts[:, :, None] + across[:, None] * down)
  line = seen == label.STAFF
  depths = line.sum(axis=2, dtype=np.float32)
  bare = ((depths > 0) & (seen.max(axis=2) == label.STAFF)).astype(np.float32)
  thickness = 1.0
  if bare.any():
    shifts = bare * (line @ across / np.maximum(depths, 1) + (starts - points) @ down)
    total, weight = (cv2.blur(values, (_SMOOTH, 1)) for values in (shifts, bare))
    points += (total / (weight + 0.05))[..., None] * down
    measured = np.sort(depths[bare > 0])
    thickness = float(measured[len(measured) // 10 : len(measured) - len(measured) // 10].mean())
  for end, outwards in ((0, -along), (-1, along)):
    points[:, end] += outwards * _overhang(labels, points[:, end], outwards, down, step)
  lines = tuple(points.astype(float))
  spacing = np.median((points[-1] - points[0]) @ down) / max(len(lines) - 1, 1)
  return dataclasses.replace(staff, lines=lines, spacing=float(spacing), thickness=thickness)


def _overhang(
  labels: label.Labels, ends: np.ndarray, outwards: np.ndarray, down: np.ndarray, step: float
) -> float:
  """How far beyond `ends` most lines still have ink. The finder is right to within a `step`."""
  distances = np.arange(-round(step) - 1, round(step) + 1, dtype=np.float32)
  places = ends[:, None, None] + distances[:, None, None] * outwards
  inked = _read(labels, places + np.arange(-2, 3, dtype=np.float32)[:, None] * down).any(axis=2)
  most = 2 * inked.sum(axis=0) > len(ends)
  first = int(most.argmax())
  gaps = np.flatnonzero(~most[first:])
  return float(distances[first + gaps[0] - 1]) if most.any() and len(gaps) else 0.0


def _read(labels: label.Labels, points: np.ndarray) -> np.ndarray:
  """The label at each (x, y) point; background beyond the page."""
  x, y = np.moveaxis(np.rint(points).astype(np.intp), -1, 0)
  height, width = labels.shape
  inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
  return labels[y * inside, x * inside] * inside
