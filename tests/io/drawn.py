"""Small pages for the tests of reading and writing."""

import numpy as np


def score(height=120, width=203, shift=0):
  """The labels of one staff with notes. No flip or turn maps it onto itself."""
  labels = np.zeros((height, width), np.uint8)
  for top in range(30, 80, 12):
    labels[top : top + 2, 8 : width - 6] = 1
  for number, left in enumerate(range(24 + shift, width - 30, 37)):
    top = 44 + 6 * (number % 4)
    labels[top : top + 10, left : left + 12] = 2
    labels[top - 30 : top, left + 10 : left + 12] = 2
  return labels


def ink(labels):
  return np.where(labels > 0, 0, 255).astype(np.uint8)
