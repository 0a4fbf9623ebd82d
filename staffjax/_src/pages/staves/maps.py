"""Staves as the maps that the networks read and write."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from staffjax._src.pages.staves.staff import Polyline, Staff

# The offset of a cell that has no line near it.
NO_LINE = 64.0
# The whole factors by which a page is shrunk for the finder, and the spacings at which they change.
FACTORS, _CHANGES = (2, 3, 4), (19.5, 28.0)
# The rows to each side of a staff's only line that count as its inside.
_AROUND_A_LONE_LINE = 5


def shrink_factor(spacing: Any) -> Any:
  """Takes a spacing of 11 to 36 pixels to one of 5.5 to 10."""
  return FACTORS[0] + sum(1 * (spacing >= change) for change in _CHANGES)


def line_reach(spacing: Any) -> Any:
  """How far a cell's centre may be from a line's, if the cell is to hold any of its ink."""
  return 0.25 * spacing + 3.5


def staff_maps(
  staves: Sequence[Staff], rows: int, columns: int, step: int
) -> Float[np.ndarray, "rows columns 2"]:
  """What the staff finder should give, for columns `step` pixels wide: lines, and insides."""
  maps = np.zeros((rows, columns, 2), np.float32)
  xs, ys = (np.arange(columns) + 0.5) * step - 0.5, np.arange(rows, dtype=np.float32)[:, None]
  for staff in staves:
    heights = np.array([np.interp(xs, *line.T) for line in staff.lines], np.float32)
    beyond = 1 if len(heights) > 1 else _AROUND_A_LONE_LINE
    top, bottom = max(0, int(heights.min()) - beyond), max(0, int(heights.max()) + beyond + 2)
    part, near = maps[top:bottom], ys[top:bottom]
    covers = [_cover(line, xs, step) for line in staff.lines]
    for height, cover in zip(heights, covers, strict=True):
      np.maximum(part[..., 0], (1 - np.abs(near - height)) * cover, out=part[..., 0])
    inside = np.clip(np.minimum(near - heights[0], heights[-1] - near) + beyond, 0, 1)
    np.maximum(part[..., 1], inside * np.median(covers, axis=0), out=part[..., 1])
  return maps


def line_offsets(
  lines: Sequence[Polyline], rows: int, columns: int, cell: int, reach: float
) -> Float[np.ndarray, "rows columns"]:
  """For each cell, how far below its centre the nearest line runs; `NO_LINE` beyond `reach`."""
  offsets = np.full((rows, columns), NO_LINE, np.float32)
  xs, ys = ((np.arange(n, dtype=np.float32) + 0.5) * cell - 0.5 for n in (columns, rows))
  for line in lines:
    below = np.interp(xs, line[:, 0], line[:, 1], left=np.inf, right=np.inf) - ys[:, None]
    np.copyto(offsets, below, where=np.abs(below) < np.minimum(np.abs(offsets), reach))
  return offsets


def _cover(line: Polyline, xs: np.ndarray, step: int) -> np.ndarray:
  """The share of each column that a line crosses."""
  return np.clip(np.minimum(xs - line[0, 0], line[-1, 0] - xs) / step + 0.5, 0, 1)
