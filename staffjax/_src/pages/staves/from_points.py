"""Staves from points that are known to lie on lines, for all that has no staff finder at hand."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.decoder import decode_staves
from staffjax._src.pages.staves.fitting import fitted
from staffjax._src.pages.staves.geometry import axes, reading_order
from staffjax._src.pages.staves.runs import Runs, period_votes
from staffjax._src.pages.staves.staff import Staff

# In spacings: the longest break in a line, and the widest gap within a staff that lacks a line.
_LONGEST_BREAK, _WIDEST_GAP = 3.5, 2.15
# Up to this many degrees, a page is read as it lies.
_LEVEL_ENOUGH = 4.0


def _staves_through(
  column: np.ndarray, y: np.ndarray, step: int, spacing: float, shape: tuple[int, ...]
) -> list[Staff]:
  """The points lie in the middle of columns that are `step` pixels wide. `shape` is the page's."""
  row = max(1.0, spacing / 8)
  rows, columns = int(shape[0] / row) + 3, -(-shape[1] // step)
  heights = np.clip((y + 0.5) / row - 0.5, 0, None)
  upper, line = heights.astype(int), np.zeros((rows, columns), np.float32)
  np.maximum.at(line, (upper, column), 1 - (heights - upper))
  np.maximum.at(line, (upper + 1, column), heights - upper)
  line = np.rint(255 * line).astype(np.uint8)

  long = np.ones((1, round(_LONGEST_BREAK * spacing / step) | 1), np.uint8)
  tall = np.ones((max(1, round(_WIDEST_GAP * spacing / row - 3)) | 1, 1), np.uint8)
  line = _closed(line, long)
  marked = cv2.dilate((line >= 100) * np.uint8(255), np.ones((3, 1), np.uint8))
  inside = _closed(_closed(marked, tall), long)
  staves = decode_staves(cv2.merge([line, inside]), row, step)
  # Only the finder gives a confidence.
  return [dataclasses.replace(staff, confidence=1.0) for staff in staves]


def staves_of_labels(labels: label.Labels, angle: float = 0.0) -> tuple[Staff, ...]:
  """The staves that a page's staff pixels make, in reading order.

  Args:
    angle: Their rough direction in degrees, positive where they descend to the right.
  """
  if abs(angle) <= _LEVEL_ENOUGH:
    return reading_order(_level_staves(labels))
  turn, (height, width) = axes(angle), labels.shape
  corners = np.array([[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]]) @ turn.T
  origin, size = corners.min(axis=0) @ turn, np.rint(np.ptp(corners, axis=0)).astype(int) + 1
  flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
  level = cv2.warpAffine(labels, np.c_[turn.T, origin], size.tolist(), flags=flags)
  return reading_order(
    [
      dataclasses.replace(staff, lines=tuple(line @ turn + origin for line in staff.lines))
      for staff in _level_staves(level)
    ]
  )


def _level_staves(labels: label.Labels) -> list[Staff]:
  sample = Runs.of(labels[:, :: max(1, labels.shape[1] // 96)] == label.STAFF)
  if not len(sample):
    return []
  votes = period_votes(sample)
  # Where no lines repeat, each is a staff, and its thickness suggests a size.
  spacing = float(votes.argmax() if votes.sum() > len(sample) / 8 else 8 * np.median(sample.length))
  step = max(3, round(spacing / 2)) | 1
  if labels.shape[1] < step:
    return []
  runs = Runs.of(labels[:, step // 2 :: step] == label.STAFF)
  return fitted(_staves_through(runs.column, runs.centre, step, spacing, labels.shape), labels)


def _closed(mask: np.ndarray, kernel: np.ndarray) -> np.ndarray:
  rows, columns = (n // 2 for n in kernel.shape)
  padded = np.pad(mask, ((rows, rows), (columns, columns)))
  closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, kernel)
  return closed[rows : len(padded) - rows, columns : padded.shape[1] - columns]
