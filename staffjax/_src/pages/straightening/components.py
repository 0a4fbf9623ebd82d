"""Bounding boxes of a page's connected symbols, and their places on the staves."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from jaxtyping import Int

from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.geometry import axes, nominal_spacing
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.layout import line_ranks
from staffjax._src.pages.straightening.mesh import Points, Values

# A symbol further than this many staff spacings from every staff belongs to none.
_REACH = 6
# Rows at least this share of a symbol's greatest width are its head.
_HEAD_WIDTH = 0.5

Indices = Int[np.ndarray, " symbols"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class SymbolBox:
  """One connected piece of ink in `Result.symbols`. Notes on one beam are one piece.

  Attributes:
    box: Left, top, right and bottom in page pixels. Right and bottom lie just outside.
    area: Its number of pixels, by which specks can be told.
    staff: The nearest staff, as an index into `Result.staves`. None beyond 6 spacings.
    position: The line or space of its widest part, which for a single note is the head: 0 is the
      lowest line, 1 the space above it, and -2 the first ledger line below. None with no staff.
  """

  box: tuple[int, int, int, int]
  area: int
  staff: int | None
  position: int | None

  def to_json(self) -> dict[str, Any]:
    return dataclasses.asdict(self) | {"box": list(self.box)}


def symbol_boxes(symbols: Mask, staves: Sequence[Staff]) -> list[SymbolBox]:
  """The 8-connected components, staff by staff and along each. Those of no staff come last."""
  _, index, stats, centres = cv2.connectedComponentsWithStats(symbols.view(np.uint8))
  stats, centres = stats[1:], centres[1:]
  if not len(stats):
    return []
  usual = float(np.median([s.spacing for s in staves if s.spacing] or [0]))
  spacings = [staff.spacing or usual or nominal_spacing(staff) for staff in staves]
  owner = _nearest(centres, staves, spacings)
  angles = np.radians([*(staff.angle for staff in staves), 0])[owner]
  heads = _heads(index, symbols, angles)
  steps = np.zeros(len(stats), int)
  for n, (staff, spacing) in enumerate(zip(staves, spacings, strict=True)):
    steps[owner == n] = np.rint(staff_steps(staff, heads[owner == n], spacing))
  along = centres[:, 0] * np.cos(angles) + centres[:, 1] * np.sin(angles)
  order = np.lexsort((along, owner))
  return [
    SymbolBox(
      box=(left, top, left + width, top + height),
      area=area,
      staff=staff_index if staff_index < len(staves) else None,
      position=step if staff_index < len(staves) else None,
    )
    for left, top, width, height, area, staff_index, step in np.c_[stats, owner, steps][
      order
    ].tolist()
  ]


def staff_steps(staff: Staff, points: Points, spacing: float) -> Values:
  """How many half spaces each point lies above the lowest line. `spacing` serves a single line."""
  y, rows = _across(staff, points)[1:]
  if len(rows) == 1:
    return 2 * (rows[0] - y) / spacing
  ranks = line_ranks(np.array([line.mean(axis=0) for line in staff.lines]) @ axes(staff.angle)[1])
  # Each space adds the share of it that lies below the point; beyond the staff, the mean space.
  spaces = np.maximum(np.diff(rows, axis=0), 1e-6)
  within = np.diff(ranks) @ np.clip((rows[1:] - y) / spaces, 0, 1)
  beyond = np.maximum(rows[0] - y, 0) - np.maximum(y - rows[-1], 0)
  return 2 * (within + beyond / np.maximum(spaces.sum(axis=0) / ranks[-1], 1))


def _across(staff: Staff, points: Points) -> tuple[Values, Values, np.ndarray]:
  """In the staff's own axes: the points' x and y, and each line's y at those x."""
  turn = axes(staff.angle).T
  x, y = (points @ turn).T
  return x, y, np.array([np.interp(x, *(line @ turn).T) for line in staff.lines])


def _nearest(points: Points, staves: Sequence[Staff], spacings: Sequence[float]) -> Indices:
  """The index of the staff nearest to each point, or `len(staves)` if none is in reach."""
  owner, least = np.full(len(points), len(staves)), np.full(len(points), np.inf)
  for n, (staff, spacing) in enumerate(zip(staves, spacings, strict=True)):
    corners = np.concatenate(staff.lines)
    low, high = corners.min(axis=0) - _REACH * spacing, corners.max(axis=0) + _REACH * spacing
    near = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    x, y, rows = _across(staff, points[near])
    left, right = staff.ends @ axes(staff.angle)[0]
    distance = np.hypot(x - np.clip(x, left, right), y - np.clip(y, rows[0], rows[-1]))
    nearer = (distance < least[near]) & (distance <= _REACH * spacing)
    owner[near[nearer]], least[near[nearer]] = n, distance[nearer]
  return owner


def _heads(index: np.ndarray, symbols: Mask, angles: Values) -> Points:
  """The middle of each component's widest part, with rows taken at its angle in radians."""
  ys, xs = np.nonzero(symbols)
  owner = index[ys, xs] - 1
  cos, sin = np.cos(angles), np.sin(angles)
  x = xs * cos[owner] + ys * sin[owner]
  y = np.rint(ys * cos[owner] - xs * sin[owner]).astype(int)
  top, bottom = _extremes(y, owner, len(angles))
  # All components' rows in one array, with an empty row after each component.
  heights = (bottom - top).astype(int) + 2
  first = heights.cumsum() - heights
  left, right = _extremes(x, (first - top.astype(int))[owner] + y, heights.sum())
  widths = np.maximum(right - left + 1, 0)
  of_row = np.repeat(np.arange(len(angles)), heights)
  widest = np.lexsort((-widths, of_row))[first]
  narrow = np.r_[-1, np.flatnonzero(widths < _HEAD_WIDTH * widths[widest][of_row])]
  after = np.searchsorted(narrow, widest)
  down = top + (narrow[after - 1] + narrow[after]) / 2 - first
  along = (left[widest] + right[widest]) / 2
  return np.stack([along * cos - down * sin, along * sin + down * cos], axis=1)


def _extremes(values: np.ndarray, groups: np.ndarray, count: int) -> tuple[Values, Values]:
  low, high, values = np.full(count, np.inf), np.full(count, -np.inf), values.astype(float)
  np.minimum.at(low, groups, values)
  np.maximum.at(high, groups, values)
  return low, high
