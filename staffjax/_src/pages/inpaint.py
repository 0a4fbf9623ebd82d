"""Paints the staff lines out of a page with the paper around them."""

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page, Pixels

# Wider than the blur around a line, and than the gaps in dense writing.
_NEAR, _FAR = 9, 61


def paint_out_staff(page: Page, labels: label.Labels) -> Pixels:
  staff = cv2.inRange(labels, label.STAFF, label.STAFF)
  pixels = page.pixels.copy()
  if not cv2.countNonZero(staff):
    return pixels
  if page.bilevel:
    pixels[staff > 0] = page.pixels[np.unravel_index(page.gray.argmax(), page.shape)]
    return pixels
  symbols = cv2.inRange(labels, label.SYMBOL, 255)
  # A line fades out beyond its label, the further the thicker it is. That rim would be a ghost.
  outline = cv2.countNonZero(cv2.morphologyEx(staff, cv2.MORPH_GRADIENT, _disc(1)))
  rim = round(1.5 + 1.2 * cv2.countNonZero(staff) / max(outline, 1))
  lines = cv2.dilate(staff, _disc(rim))
  hole = (lines & ~cv2.dilate(symbols, _disc(1))) | staff
  paper = ~(lines | cv2.dilate(symbols, _disc(2)))

  places = np.flatnonzero(hole)
  fill = _paper_at(pixels, paper, places, _NEAR + 2 * rim)
  # Smooth paint shows on grainy paper, so the grain is copied from just beside the line.
  beside = (places + (2 * rim + 3) * (page.shape[1] + 1)) % labels.size
  grain = _rows(pixels)[beside] - _rows(cv2.blur(pixels, (3, 3)))[beside].astype(np.float32)
  fill += np.clip(grain, -12, 12) * (paper.ravel()[beside, None] > 0)
  _rows(pixels)[places] = np.clip(fill + 0.5, 0, 255)
  return pixels


def _paper_at(pixels: Pixels, paper: np.ndarray, places: np.ndarray, near: int) -> np.ndarray:
  """The mean colour of the paper near each place, or further off where none is near."""
  masked = cv2.copyTo(pixels, paper)
  usual = np.array(cv2.mean(pixels, paper if paper.any() else None)[: _rows(pixels).shape[1]])
  total, weight = 1e-6 * usual.astype(np.float32), np.float32(1e-6)
  for size, trust in ((near | 1, 1.0), (_FAR, 0.01)):
    total = total + trust * _rows(cv2.boxFilter(masked, cv2.CV_32F, (size, size)))[places]
    weight = weight + trust / 255 * _rows(cv2.boxFilter(paper, cv2.CV_32F, (size, size)))[places]
  return total / weight


def _rows(image: np.ndarray) -> np.ndarray:
  return image.reshape(image.shape[0] * image.shape[1], -1)


def _disc(radius: int) -> np.ndarray:
  return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
