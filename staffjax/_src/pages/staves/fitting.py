"""Fits found staves to a page's labels: the exact centres, thickness and ends of their lines.

All the points of a page go through each step together, since small NumPy calls hold the GIL.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.staff import Staff

# Points that the correction of a line's height is averaged over.
_SMOOTH = 5
_SIGNS = np.array([-1, 1], np.float32)


def fitted(staves: Sequence[Staff], labels: label.Labels) -> list[Staff]:
  """The lines of each staff must have equally many points."""
  if not staves:
    return []
  labels = np.ascontiguousarray(labels)
  counts, lengths = np.array([(len(s.lines), len(s.lines[0])) for s in staves]).T
  points = np.concatenate([line for staff in staves for line in staff.lines], dtype=np.float32)
  # The staff and the line of each point, the first line of each staff, and the ends of each line.
  owner, sizes = np.repeat(np.arange(len(staves)), counts * lengths), np.repeat(lengths, counts)
  line, tops = np.repeat(np.arange(len(sizes)), sizes), counts.cumsum() - counts
  ends = np.array([sizes.cumsum() - sizes, sizes.cumsum() - 1])
  runs = np.add.reduceat(points[ends[1]] - points[ends[0]], tops)
  along = runs / np.hypot(*runs.T)[:, None]
  down, steps = along[:, ::-1] * _SIGNS, np.hypot(*runs.T) / counts / (lengths - 1)

  spacings = np.array([staff.spacing or step for staff, step in zip(staves, steps, strict=True)])
  reach = np.maximum(2, np.rint(0.3 * spacings))
  shifts, depths = _bare_lines(labels, points, down[owner], reach[owner])
  points += _smoothed(shifts, depths > 0, line)[:, None] * down[owner]
  outwards = (along * _SIGNS[:, None, None]).repeat(counts, axis=1)
  further = _overhangs(labels, points[ends], outwards, tops, round(float(steps.max())))
  points[ends] += outwards * further.repeat(counts, axis=1)[..., None]

  parts = (np.split(values, ends[0, tops[1:]]) for values in (points.astype(float), depths))
  return list(map(_measured, staves, down, *parts))


def _bare_lines(
  labels: label.Labels, points: np.ndarray, down: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
  """How far down from each point its line's centre is, and its thickness; 0 unless it is bare."""
  across = np.arange(-reach.max(), reach.max() + 1, dtype=np.float32)[:, None]
  # From a pixel's centre, so that a level line is read without rounding.
  starts = np.rint(points)
  x, y = (starts[:, k] + across * down[:, k] for k in (0, 1))
  seen = read_labels(labels, x, y) * (np.abs(across) <= reach)
  inked = (seen == label.STAFF).astype(np.float32)
  depths = inked.sum(axis=0) * (seen.max(axis=0) == label.STAFF)
  centres = (inked * across).sum(axis=0) / np.maximum(depths, 1)
  return (depths > 0) * (centres + ((starts - points) * down).sum(axis=1)), depths


def _smoothed(values: np.ndarray, known: np.ndarray, line: np.ndarray) -> np.ndarray:
  """The mean of the known values around each point, on its own line."""
  places = np.arange(len(line)) + _SMOOTH * (line + 1)
  total, count = (
    np.convolve(np.bincount(places, weights), np.ones(_SMOOTH), "same")[places]
    for weights in (values, known)
  )
  return total / (count + 0.25)


def _overhangs(
  labels: label.Labels, ends: np.ndarray, outwards: np.ndarray, tops: np.ndarray, step: int
) -> np.ndarray:
  """How far beyond each end of each staff most lines have ink. The finder is right to a `step`."""
  distances = np.arange(-step - 1, step + 1, dtype=np.float32)
  across = np.arange(-2, 3, dtype=np.float32).reshape(-1, 1, 1, 1)
  (x, y), (dx, dy) = (pairs.transpose(2, 0, 1)[..., None] for pairs in (ends, outwards))
  inked = read_labels(labels, x + distances * dx - across * dy, y + distances * dy + across * dx)
  most = np.add.reduceat(2 * inked.any(axis=0) - 1, tops, axis=1) > 0
  gaps = ~most & np.logical_or.accumulate(most, axis=2)
  return np.where(gaps.any(axis=2), distances[gaps.argmax(axis=2) - 1], 0)


def _measured(staff: Staff, down: np.ndarray, points: np.ndarray, depths: np.ndarray) -> Staff:
  lines, bare = tuple(points.reshape(len(staff.lines), -1, 2)), np.sort(depths[depths > 0])
  usual = bare[len(bare) // 10 : len(bare) - len(bare) // 10]
  heights = np.sort((lines[-1] - lines[0]) @ down)
  return dataclasses.replace(
    staff,
    lines=lines,
    spacing=float(heights[len(heights) // 2]) / max(len(lines) - 1, 1),
    thickness=float(usual.sum()) / len(usual) if len(usual) else 1.0,
  )


def read_labels(labels: label.Labels, x: np.ndarray, y: np.ndarray) -> np.ndarray:
  """The label at each point; background beyond the page."""
  (height, width), x, y = labels.shape, np.rint(x).astype(np.intp), np.rint(y).astype(np.intp)
  # As unsigned numbers, the negative ones are too large as well.
  inside = (x.view(np.uintp) < width) & (y.view(np.uintp) < height)
  return labels.take(y * width + x, mode="clip") * inside
