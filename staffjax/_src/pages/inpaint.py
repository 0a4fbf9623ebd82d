"""Paints the staff lines out of a page with the paper around them."""

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page, Pixels

# Wider than the blur around a line, and than the gaps in dense writing.
_NEAR, _FAR = 9, 63
_SPARSE = 3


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

  places = np.flatnonzero(hole > 0)
  fill = _paper_at(pixels, paper, places, _NEAR + 2 * rim)
  # Smooth paint shows on grainy paper, so the grain is copied from just beside the line.
  beside = (places + (2 * rim + 3) * (page.shape[1] + 1)) % labels.size
  sharp, smooth = (_rows(p).take(beside, axis=0) for p in (pixels, cv2.blur(pixels, (3, 3))))
  grain = sharp - smooth.astype(np.float32)
  fill += np.clip(grain, -12, 12) * (paper.ravel()[beside, None] > 0)
  _rows(pixels)[places] = np.clip(fill + 0.5, 0, 255)
  return pixels


def _paper_at(pixels: Pixels, paper: np.ndarray, places: np.ndarray, near: int) -> np.ndarray:
  """The mean colour of the paper near each place, or further off where none is near."""
  masked = cv2.copyTo(pixels, paper)
  # Far off, a sparse sample of the paper is enough.
  few, few_paper = (np.ascontiguousarray(image[::_SPARSE, ::_SPARSE]) for image in (masked, paper))
  rows, columns = np.divmod(places, paper.shape[1])
  spots = rows // _SPARSE * few.shape[1] + columns // _SPARSE
  usual = cv2.mean(few, few_paper) if few_paper.any() else cv2.mean(pixels)
  total = _means(masked, places, near | 1) + 0.01 * _means(few, spots, _FAR // _SPARSE)
  weight = _means(paper, places, near | 1) + 0.01 * _means(few_paper, spots, _FAR // _SPARSE)
  return (total + 1e-6 * np.array(usual[: total.shape[1]], np.float32)) / (weight / 255 + 1e-6)


def _means(image: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
  return _rows(cv2.boxFilter(image, cv2.CV_32F, (size, size))).take(places, axis=0)


def _rows(image: np.ndarray) -> np.ndarray:
  return image.reshape(image.shape[0] * image.shape[1], -1)


def _disc(radius: int) -> np.ndarray:
  return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
