"""Finds the few pixels that decide whether a symbol comes out whole.

A cut costs two or three pixels, so a loss that counts all pixels alike hardly sees it.
"""

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages import labels as label

PLAIN, SPINE, HIDDEN_SPINE, GAP = range(4)

Roles = UInt8[np.ndarray, "height width"]


def roles(labels: label.Labels, spacing: float) -> Roles:
  """What a wrong label would do to each pixel's symbol.

  SPINE is the middle of a thin stroke, whose loss cuts the symbol, and HIDDEN_SPINE the same in a
  line's rows. GAP is the middle of a short stretch of line, which would join two symbols if left.
  """
  symbols = cv2.inRange(labels, label.SYMBOL, label.UNLABELLED - 1)
  staff = cv2.inRange(labels, label.STAFF, label.STAFF)
  depth = cv2.distanceTransform(symbols, cv2.DIST_L2, 3)
  deepest = cv2.dilate(depth, _box(3, 3))
  spine = (depth > deepest - 0.35) & (deepest < max(2.5, 0.16 * spacing)) & (symbols > 0)
  in_rows = cv2.dilate(staff, _box(3, 2 * spacing)) > 0
  between = cv2.morphologyEx(symbols, cv2.MORPH_CLOSE, _box(1, 0.6 * spacing))
  gap = (between & staff & ~cv2.dilate(symbols, _box(3, 3))) > 0
  return spine * (in_rows.view(np.uint8) + np.uint8(SPINE)) + gap * np.uint8(GAP)


def _box(height: float, width: float) -> np.ndarray:
  return np.ones((round(height) | 1, round(width) | 1), np.uint8)
