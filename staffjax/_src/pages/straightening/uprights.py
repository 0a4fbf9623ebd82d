"""Finds what was upright on the paper: barlines and stems, and the margins of the staves."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.geometry import axes, length, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.mesh import Points

# The (x, y) of the top and of the bottom of each, on the page.
Segments = Float[np.ndarray, "segments 2 2"]

_ROWS = 6  # Two in each of three spaces: a stem is that long.
_STEEPEST = 0.7  # The tangent of the greatest lean.
_MOST_PAIRED = 400
# In staff spacings.
_THIN, _STRAIGHT, _ALIGNED = 0.45, 0.06, 0.4


def labels_at(labels: label.Labels, points: Points) -> np.ndarray:
  """Background beyond the page's edges."""
  x, y = (np.rint(points[..., axis]).astype(np.intp) for axis in (0, 1))
  inside = (x >= 0) & (x < labels.shape[1]) & (y >= 0) & (y < labels.shape[0])
  return labels[y * inside, x * inside] * inside


def strokes(labels: label.Labels, staff: Staff, spacing: float, beyond: int) -> Segments:
  """Thin, straight strokes of three spaces, on a staff and up to `beyond` spaces outside it."""
  count = max(2, round(length(staff.lines[0])) + 1)
  top, bottom = resample(staff.lines[0], count), resample(staff.lines[-1], count)
  down = axes(staff.angle)[1] * spacing
  spaces = max(1, round(float(np.median((bottom - top) @ down)) / spacing**2)) + 2 * beyond
  depths = (np.arange(2 * spaces) / 2 + 0.25) - spaces / 2
  if len(depths) < _ROWS:  # A barline reaches one space beyond a single line.
    depths = np.linspace(-0.85, 0.85, _ROWS)
  middle = (top + bottom) / 2
  ink = labels_at(labels, middle + depths[:, None, None] * down) >= label.SYMBOL
  centres = [_thin_runs(row, max(3, _THIN * spacing)) for row in ink]
  found = []
  for first in range(0, len(depths) - _ROWS + 1, 2):
    window = depths[first : first + _ROWS]
    ends = _collinear(centres[first : first + _ROWS], np.ptp(window) * spacing, spacing)
    on_middle = [np.interp(ends, np.arange(count), axis) for axis in middle.T]
    found.append(np.stack(on_middle, axis=-1) + window[[0, -1], None] * down)
  return np.concatenate(found)


def barlines(labels: label.Labels, short: Segments, spacing: float) -> Segments:
  """Spans pairs of `short` strokes that are parts of one long line, whose lean is much surer."""
  short = short[:: len(short) // _MOST_PAIRED + 1]
  middles, steps = short.mean(axis=1), short[:, 1] - short[:, 0]
  down = steps / np.hypot(*steps.T)[:, None]
  offsets = middles[None] - middles[:, None]
  drop = offsets[..., 0] * down[:, :1] + offsets[..., 1] * down[:, 1:]
  aside = offsets[..., 0] * down[:, 1:] - offsets[..., 1] * down[:, :1]
  upper, lower = np.nonzero(
    (drop > 7 * spacing) & (drop < 20 * spacing) & (np.abs(aside) < 0.06 * drop)
  )
  way = middles[upper] + np.linspace(0, 1, 24)[:, None, None] * offsets[upper, lower]
  inked = (labels_at(labels, way) >= label.SYMBOL).mean(axis=0) > 0.9
  # One span for each stroke, so that a double barline does not count many times over.
  chosen = np.flatnonzero(inked)[np.unique(upper[inked], return_index=True)[1]]
  return np.stack([middles[upper[chosen]], middles[lower[chosen]]], axis=1)


def margins(staves: Sequence[Staff], spacing: float) -> Segments:
  """Spans the ends of three staves in a row, where those lie on one line."""
  ends = np.array([staff.ends for staff in staves])
  along, down = axes(staves[0].angle)
  found = []
  for side in (ends[:, 0], ends[:, 1]):
    below = [_next_below(side - end, along, down, spacing) for end in side]
    for first, second in enumerate(below):
      if second >= 0 and (third := below[second]) >= 0:
        (x, y), (dx, dy) = side[[second, third]] - side[first]
        if abs(x * dy - y * dx) < _ALIGNED * spacing * np.hypot(dx, dy):
          found.append(side[[first, third]])
  return np.reshape(found, (-1, 2, 2))


def _next_below(offsets: Points, along: Points, down: Points, spacing: float) -> int:
  """The index of the nearest point that lies below the origin, or -1."""
  drop = offsets @ down
  drop[(drop < 2 * spacing) | (np.abs(offsets @ along) > _STEEPEST * drop)] = np.inf
  return int(drop.argmin()) if np.isfinite(drop).any() else -1


def _thin_runs(row: np.ndarray, widest: float) -> np.ndarray:
  start, stop = np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2).T
  return ((start + stop - 1) / 2)[stop - start <= widest]


def _collinear(rows: list[np.ndarray], height: float, spacing: float) -> np.ndarray:
  """Where each straight line with a centre in every row meets the first row and the last."""
  if not all(map(len, rows)):
    return np.empty((0, 2))
  first = np.searchsorted(rows[-1], rows[0] - _STEEPEST * height)
  counts = np.searchsorted(rows[-1], rows[0] + _STEEPEST * height, side="right") - first
  upper = np.repeat(np.arange(len(counts)), counts)
  lower = np.arange(len(upper)) + (first - counts.cumsum() + counts)[upper]
  share = np.linspace(0, 1, len(rows))
  expected = rows[0][upper] + share[:, None] * (rows[-1][lower] - rows[0][upper])
  met = np.array(
    [row[np.searchsorted((row[1:] + row[:-1]) / 2, expected[n])] for n, row in enumerate(rows)]
  )
  met = met[:, np.abs(met - expected).max(axis=0) <= max(0.9, _STRAIGHT * spacing)]
  drift = (share - 0.5) @ met / np.sum((share - 0.5) ** 2)
  return met.mean(axis=0)[:, None] + drift[:, None] * [-0.5, 0.5]
