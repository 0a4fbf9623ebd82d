"""The vertical runs of ink that a line passes through, and the labels that follow from them."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.geometry import length, nominal_spacing, outline
from staffjax._src.pages.staves.runs import COLUMN_STRIDE, Indices, Runs
from staffjax._src.pages.staves.staff import Staff

Separation = tuple[label.Labels, tuple[Staff, ...]]

_CONTRAST = 0.4
_RAGGED = 0.05  # the least share of too tall runs that makes a line ragged


def runs_on_line(runs: Runs, columns: Indices, rows: Indices, slack: int) -> Indices:
  """The index of the run at each point of a line, or within `slack` rows; misses are left out."""
  if not len(runs):
    return np.zeros(0, int)
  wanted = columns * COLUMN_STRIDE + rows
  after = np.minimum(np.searchsorted(runs.keys, wanted, "right"), len(runs) - 1)
  options = np.stack([np.maximum(after - 1, 0), after])
  top = runs.keys[options]
  miss = np.maximum(top - wanted, wanted - (top + runs.length[options] - 1))
  return np.where(miss[0] <= miss[1], options[0], options[1])[miss.min(axis=0) <= slack]


def runs_in_band(runs: Runs, columns: Indices, centres: np.ndarray, reach: float) -> Indices:
  """The index of every run that comes within `reach` rows of a point of a line."""
  first, counts = _band(runs, columns, centres, reach)
  return np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)


def spans_in_band(runs: Runs, columns: Indices, centres: np.ndarray, reach: float) -> Indices:
  """The height from the first of those runs to the last, at each point that has any."""
  first, counts = _band(runs, columns, centres, reach)
  first, last = first[counts > 0], (first + counts - 1)[counts > 0]
  return runs.top[last] + runs.length[last] - runs.top[first]


def _band(
  runs: Runs, columns: Indices, centres: np.ndarray, reach: float
) -> tuple[Indices, Indices]:
  middle = columns * COLUMN_STRIDE + centres
  first = np.searchsorted(runs.keys + runs.length - 1, np.ceil(middle - reach).astype(int))
  return first, np.searchsorted(runs.keys, np.floor(middle + reach).astype(int), "right") - first


def is_ruled(ink: Mask, staff: Staff) -> bool:
  """True if a level staff has much more ink on its lines than beside them, as text has not."""
  x = np.arange(int(staff.lines[0][0, 0]), int(staff.lines[0][-1, 0]) + 1)
  y = np.array([np.interp(x, *line.T) for line in staff.lines])
  spacing = nominal_spacing(staff)

  def inked(rows: np.ndarray, slack: int) -> float:
    near = np.rint(rows).astype(int) + np.arange(-slack, slack + 1)[:, None, None]
    return float(ink[near.clip(0, len(ink) - 1), x].any(axis=0).mean())

  space = spacing - staff.thickness
  aside = min(spacing / 2, staff.thickness / 2 + 1.5 + space / 6)
  beside = max(inked(y + offset, int(space >= 9)) for offset in (-aside, aside))
  return inked(y, 1) - beside >= _CONTRAST


def thickest_line(thickness: int | Indices) -> Indices:
  """The tallest run that is still line: under twice its thickness, yet a pixel over it at least."""
  return np.maximum(2 * thickness - 1, thickness + 1)


def ragged_thickness(heights: Indices) -> int:
  """The thickness of a line from its runs' heights, in order: one more if its edge is ragged."""
  usual = int(np.median(heights))
  over = heights - thickest_line(usual)
  # A beam on the line also makes tall runs, but well over the limit and in a long stretch.
  among_thin = np.convolve(over <= 0, np.ones(5))[2:-2] > 0
  ragged = (over == 1) | ((over > 0) & among_thin & (heights <= 3 * usual))
  return usual + int(ragged.mean() >= _RAGGED)


def label_ink(ink: Mask, staff_runs: Runs) -> label.Labels:
  """Labels the given runs as staff and all other ink as symbol."""
  labels = ink.astype(np.uint8) * np.uint8(label.SYMBOL)
  labels[staff_runs.pixels()] = label.STAFF
  return labels


def ruled_length(staves: Sequence[Staff]) -> float:
  return sum(length(staff.lines[0]) for staff in staves)


def near_staves(shape: tuple[int, ...], staves: Sequence[Staff]) -> Mask:
  """True within four spacings of a staff's outer lines, and one of its ends."""
  near = np.zeros(shape, np.uint8)
  for staff in staves:
    spacing = nominal_spacing(staff)
    polygon = [np.rint(outline(staff, 3 * spacing)).astype(np.int32)]
    cv2.fillPoly(near, polygon, 1)
    cv2.polylines(near, polygon, True, 1, max(1, round(2 * spacing)))
  return near.view(bool)
