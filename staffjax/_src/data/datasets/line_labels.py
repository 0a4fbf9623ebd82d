"""Pixel labels inferred from centre lines, for datasets that have nothing else."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.staff import Polyline, Staff


def labels_from_lines(page: Page, staves: Sequence[Staff]) -> label.Labels:
  """Staff along the lines, symbol on clearly dark ink, and unlabelled wherever that is a guess."""
  spacing = float(np.median([s.spacing for s in staves if s.spacing] or [16.0]))
  size = round(1.6 * spacing) | 1
  calm = cv2.GaussianBlur(page.gray, (0, 0), spacing / 10)
  paper = cv2.blur(cv2.morphologyEx(calm, cv2.MORPH_CLOSE, _square(size)), (size, size))
  ink = cv2.GaussianBlur(page.gray, (0, 0), spacing / 35)
  darkness = np.clip(0.98 - ink / np.maximum(paper, 1).astype(np.float32), 0, 1)
  # What is left when thin horizontal strokes are taken away.
  upright = np.ones((max(3, round(0.28 * spacing)) | 1, 1), np.uint8)
  solid = cv2.morphologyEx(darkness, cv2.MORPH_OPEN, upright)
  ridges = cv2.blur(darkness - solid, (size, 1))

  centre, written = (np.zeros(page.shape, np.uint8) for _ in range(2))
  for staff in staves:
    for line in staff.lines:
      xs, ys = _snap(line, ridges, max(1, round(0.17 * spacing)))
      centre[ys, xs] = 1
    points = np.concatenate(staff.lines)
    low, high = points.min(0) - (spacing, 2 * spacing), points.max(0) + (spacing, 4 * spacing)
    cv2.rectangle(written, low.astype(int).tolist(), high.astype(int).tolist(), 1, -1)
  if not centre.any():
    return np.full(page.shape, label.UNLABELLED, np.uint8)

  band = cv2.dilate(centre, upright) > 0
  full_ink = max(float(np.quantile(solid[written > 0], 0.97)), 0.15)
  nearby_ink = np.maximum(cv2.dilate(darkness, _square(round(spacing / 3) | 1)), 0.7 * full_ink)
  strength = np.where(band, solid, darkness) / nearby_ink
  peak = cv2.dilate(ridges * centre, upright)

  labels = np.zeros(page.shape, np.uint8)
  labels[band & (ridges > 0.3 * peak)] = label.UNLABELLED
  labels[(band & (ridges > 0.55 * peak) & (peak > 0.03)) | (centre > 0)] = label.STAFF
  labels[strength > 0.36] = label.UNLABELLED
  labels[strength > 0.5] = label.SYMBOL
  # Away from the marked staves, dark marks may be page edges, or staves that nobody marked.
  labels[(written == 0) & (darkness > 0.12)] = label.UNLABELLED
  ends = cv2.dilate(band.view(np.uint8), np.ones((3, 4 * size), np.uint8)) > band
  labels[ends & (ridges > 0.03) & (labels == label.BACKGROUND)] = label.UNLABELLED
  return labels


def _snap(line: Polyline, ridges: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
  """Moves a line, which people draw with few points, onto the ink beside it."""
  height, width = ridges.shape
  line = line[np.argsort(line[:, 0])]
  xs = np.arange(max(0, round(line[0, 0])), min(width, round(line[-1, 0]) + 1))
  if not len(xs):
    return xs, xs
  offsets = np.arange(-reach, reach + 1)[:, None]
  rows = np.clip(np.interp(xs, line[:, 0], line[:, 1]).round().astype(int) + offsets, 0, height - 1)
  best = (ridges[rows, xs] - 0.004 * np.abs(offsets)).argmax(axis=0)
  return xs, rows[best, np.arange(len(xs))]


def _square(size: int) -> np.ndarray:
  return np.ones((size, size), np.uint8)
