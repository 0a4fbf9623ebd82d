"""Line track height and its adaptive form (Gomez and Sujatha), from ink to labels."""

import cv2
import numpy as np

from staffjax._src.classical.removal import label_ink, runs_on_line, thickest_line
from staffjax._src.classical.stable_lines import find_staves, reference_lengths
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.staves.runs import Indices, Runs
from staffjax._src.staves.staff import Polyline, Staff

_WINDOW = 8  # spaces over which a line's local height is measured


def line_track_height(
  ink: Mask, lines: int, *, adaptive: bool
) -> tuple[label.Labels, tuple[Staff, ...]]:
  """Follows each staff line and labels as staff the vertical runs that are no taller than it."""
  runs = Runs.of(ink)
  lengths = reference_lengths(runs, lines)
  if lengths is None:
    return np.zeros(ink.shape, np.uint8), ()
  height, space = lengths
  staves = find_staves(ink, runs, height, space, lines)
  tracks = [_track(runs, line, height, space) for staff in staves for line in staff.lines]
  tracks = [track for track in tracks if len(track)]
  if not tracks:
    return label_ink(ink, runs[np.zeros(0, int)]), staves
  on_lines = np.concatenate(tracks)
  if not adaptive:
    return label_ink(ink, runs[on_lines[runs.length[on_lines] <= 2 * height]]), staves

  local = np.concatenate([_local_height(runs.length[track], space) for track in tracks])
  thin = runs.length[on_lines] <= thickest_line(local)
  labels = label_ink(ink, runs[on_lines[thin]])
  return _sweep_crumbs(labels, runs[on_lines[~thin]], local[~thin], space), staves


def _track(runs: Runs, line: Polyline, height: int, space: int) -> Indices:
  """The runs along a line, from left to right."""
  x = np.arange(int(line[0, 0]), int(line[-1, 0]) + 1)
  y = np.rint(np.interp(x, line[:, 0], line[:, 1])).astype(int)
  return runs_on_line(runs, x, y, max((height + 1) // 2, space // 8))


def _local_height(lengths: Indices, space: int) -> Indices:
  """The height at each run of a track: the line's commonest, or more if the median nearby is."""
  usual = int(np.bincount(lengths).argmax())
  # Stems, heads and beams say nothing about the line.
  telling = np.flatnonzero(lengths <= 2 * usual)
  row = np.minimum(lengths[telling], 255).astype(np.uint8)[None]
  median = cv2.medianBlur(row, min(_WINDOW * space, 254) | 1)[0]
  return np.rint(np.interp(np.arange(len(lengths)), telling, median)).astype(int).clip(usual)


def _sweep_crumbs(labels: label.Labels, kept: Runs, heights: Indices, space: int) -> label.Labels:
  """Gives to the staff the flat components that were left on a line of the given local heights."""
  symbols = (labels == label.SYMBOL).view(np.uint8)
  _, component, stats, _ = cv2.connectedComponentsWithStats(symbols)
  touched = component[kept.top, kept.column]
  flat = stats[touched, cv2.CC_STAT_HEIGHT] <= 2 * heights + 2
  small = stats[touched, cv2.CC_STAT_AREA] <= space**2 / 2
  crumb = np.zeros(len(stats), bool)
  crumb[touched[flat & small]] = True
  rows, columns = kept[crumb[touched]].pixels()
  labels = labels.copy()
  labels[rows, columns] = label.STAFF
  return labels
