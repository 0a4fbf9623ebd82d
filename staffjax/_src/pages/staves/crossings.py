"""Reads a picture across traced lines, along whichever of its axes is nearer to that."""

import numpy as np

from staffjax._src.pages.staves.staff import Polyline, Staff


def upright(staff: Staff) -> bool:
  """Columns cross its lines, not rows."""
  return _is_level(staff.lines[0])


def as_level(line: Polyline) -> Polyline:
  """The line with rising x, in the transposed picture if it is steep."""
  line = line if _is_level(line) else line[:, ::-1]
  return line if line[0, 0] <= line[-1, 0] else line[::-1]


def read_columns(image: np.ndarray, x: np.ndarray, y: np.ndarray, reach: int) -> np.ndarray:
  """The pixels up to `reach` above and below each point. The picture's edge goes on beyond it."""
  height, width = image.shape
  rows = np.rint(y).astype(int) + np.arange(-reach, reach + 1)[:, None]
  if len(y) and not reach <= y.min() <= y.max() <= height - 1 - reach:
    rows = rows.clip(0, height - 1)
  x = np.minimum(np.maximum(x, 0), width - 1)
  # One index for each pixel is faster than two.
  return image.take(rows * width + x) if image.flags.c_contiguous else image[rows, x]


def _is_level(line: Polyline) -> bool:
  (left, top), (right, bottom) = line[0].tolist(), line[-1].tolist()
  return abs(bottom - top) <= abs(right - left)
