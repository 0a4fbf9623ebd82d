"""Line track height and its adaptive form (Gomez and Sujatha), from ink to labels."""

import cv2
import numpy as np

from staffjax._src.classical.removal import (
  Separation,
  label_ink,
  ragged_thickness,
  runs_on_line,
  thickest_line,
)
from staffjax._src.classical.stable_lines import find_staves, reference_lengths
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.runs import Indices, Runs
from staffjax._src.pages.staves.staff import Polyline

_WINDOW = 8  # spaces over which a line's local height is measured


def line_track_height(ink: Mask, lines: int, *, adaptive: bool) -> Separation:
  """Follows each staff line and labels as staff the vertical runs that are no taller than it.

  The first pass has one height for the page. If `adaptive`, a second tracks what is left.
  """
  runs = Runs.of(ink)
  lengths = reference_lengths(runs, lines)
  if lengths is None:
    return np.zeros(ink.shape, np.uint8), ()
  height, space = lengths
  staves = find_staves(ink, runs, height, space, lines)
  removed = [np.zeros(0, int)]
  for line in (line for staff in staves for line in staff.lines):
    track = _track(runs, line, height, space)
    heights = runs.length[track]
    thin = heights <= 2 * height
    removed.append(track[thin])
    if adaptive and not thin.all():
      removed.append(track[~thin & (heights <= _second_height(heights, space))])
  return label_ink(ink, runs[np.concatenate(removed)]), staves


def _track(runs: Runs, line: Polyline, height: int, space: int) -> Indices:
  """The runs along a line, from left to right."""
  x = np.arange(int(line[0, 0]), int(line[-1, 0]) + 1)
  y = np.rint(np.interp(x, line[:, 0], line[:, 1])).astype(int)
  return runs_on_line(runs, x, y, max((height + 1) // 2, space // 8))


def _second_height(heights: Indices, space: int) -> Indices:
  """The height that the second pass compares with, at each run of a track.

  The paper says only that it changes. Here it follows the line's own thickness, near each run.
  """
  thickness = ragged_thickness(heights)
  # Stems, heads and beams say nothing about the line.
  telling = np.flatnonzero(heights <= 2 * thickness)
  row = np.minimum(heights[telling], 255).astype(np.uint8)[None]
  median = cv2.medianBlur(row, min(_WINDOW * space, 254) | 1)[0]
  local = np.rint(np.interp(np.arange(len(heights)), telling, median)).astype(int)
  return thickest_line(local.clip(thickness))
