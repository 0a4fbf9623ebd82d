"""Reads a picture across traced lines, along whichever of its axes is nearer to that."""

import numpy as np

from staffjax._src.staves.staff import Polyline, Staff

# Rows and columns.
Places = tuple[np.ndarray, np.ndarray]


def upright(staff: Staff) -> bool:
  """Columns cross its lines, not rows."""
  return _is_level(staff.lines[0])


def as_level(line: Polyline) -> Polyline:
  """The line with rising x, in the transposed picture if it is steep."""
  line = line if _is_level(line) else line[:, ::-1]
  return line if line[0, 0] <= line[-1, 0] else line[::-1]


def read_across(image: np.ndarray, line: Polyline, points: Polyline, reach: int) -> np.ndarray:
  """The pixels up to `reach` from the line, beside each of `points`: one column for each."""
  view, x = (image, points[:, 0]) if _is_level(line) else (image.T, points[:, 1])
  rows = np.rint(np.interp(x, *as_level(line).T)).astype(int)
  rows = (rows + np.arange(-reach, reach + 1)[:, None]).clip(0, len(view) - 1)
  return view[rows, x.astype(int).clip(0, view.shape[1] - 1)]


def _is_level(line: Polyline) -> bool:
  (left, top), (right, bottom) = line[0].tolist(), line[-1].tolist()
  return abs(bottom - top) <= abs(right - left)
