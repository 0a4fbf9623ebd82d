"""Plain pictures of a page and of a spread, on a dark desk."""

import cv2
import numpy as np

from tests.staves.pages import draw, staff


def printed():
  labels = draw([staff(top, 60, 540, spacing=12) for top in range(90, 700, 115)], (800, 600))
  return cv2.GaussianBlur(np.where(labels, 30, 225).astype(np.uint8), (0, 0), 0.6)


def spread():
  gutter = 1 - 0.6 * np.exp(-np.abs(np.arange(1200) - 599.5) / 12)
  return (np.hstack([printed(), printed()]) * gutter).astype(np.uint8)


def on_desk(page):
  return np.pad(page, 70, constant_values=25)
