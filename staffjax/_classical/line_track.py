"""Line track height and its adaptive form (Gomez and Sujatha), from ink to labels."""

import cv2
import numpy as np

from staffjax._classical.removal import label_ink, runs_on_line
from staffjax._classical.stable_lines import find_staves, reference_lengths
from staffjax._core import labels as label
from staffjax._core.page import Mask
from staffjax._staves.runs import Indices, Runs
from staffjax._staves.staff import Polyline, Staff

A, B, C, W = 1, 1, 2, 4


def line_track_height(
  ink: Mask, lines: int, *, adaptive: bool
) -> tuple[label.Labels, tuple[Staff, ...]]:
  """Follows each staff line and labels as staff the vertical runs that are no taller than it."""
  runs = Runs.of(ink)
  lengths = reference_lengths(runs)
  if lengths is None:
    return label_ink(ink, runs), ()
  height, space = lengths
  staves = find_staves(ink, runs, height, space, lines)
  tracks = [_track(runs, line, height) for staff in staves for line in staff.lines]
  is_staff = np.zeros(len(runs), bool)
  for track in tracks:
    is_staff[track] = runs.length[track] <= 2 * height
  if not adaptive or not tracks:
    return label_ink(ink, runs[is_staff]), staves

  for track in tracks:
    is_staff[track] = _fits_local_height(runs.length[track], height, space)
  labels = label_ink(ink, runs[is_staff])
  on_lines = np.concatenate(tracks)
  return _sweep_crumbs(labels, runs[on_lines[~is_staff[on_lines]]], height, space), staves


def _track(runs: Runs, line: Polyline, height: int) -> Indices:
  """The runs along a line, from left to right."""
  x = np.arange(int(line[0, 0]), int(line[-1, 0]) + 1)
  y = np.rint(np.interp(x, line[:, 0], line[:, 1])).astype(int)
  return runs_on_line(runs, x, y, (height + 1) // 2)


def _fits_local_height(lengths: Indices, height: int, space: int) -> np.ndarray:
  """True for the runs of a track that are about as tall as the line is where they stand."""
  # Stems, heads and beams say nothing about the line.
  telling = np.flatnonzero(lengths <= max(2 * height, space // 2))
  if not len(telling):
    return np.zeros(len(lengths), bool)
  row = np.minimum(lengths[telling], 255).astype(np.uint8)[None]
  median = cv2.medianBlur(row, min(W * space, 254) | 1)[0]
  local = np.interp(np.arange(len(lengths)), telling, median)
  return lengths <= A * local + B


def _sweep_crumbs(labels: label.Labels, kept: Runs, height: int, space: int) -> label.Labels:
  """Gives to the staff the small, flat components that were left on a line."""
  symbols = (labels == label.SYMBOL).view(np.uint8)
  _, component, stats, _ = cv2.connectedComponentsWithStats(symbols)
  crumb = np.zeros(len(stats), bool)
  crumb[component[kept.top, kept.column]] = True
  crumb &= stats[:, cv2.CC_STAT_HEIGHT] <= 2 * height + C
  crumb &= stats[:, cv2.CC_STAT_AREA] <= (height + space) ** 2 / 2
  return np.where(crumb[component], np.uint8(label.STAFF), labels)
