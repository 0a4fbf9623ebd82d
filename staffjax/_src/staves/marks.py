"""Tells a staff from rows of writing, by the size of the marks between the lines.

From afar, rows of text or staves of one line repeat as the lines of a staff do. But notes are
about as large as a staff's spacing, and letters are much smaller than the distance between rows.
"""

import cv2
import numpy as np

from staffjax._src.pages.page import Gray, Mask
from staffjax._src.staves.runs import Runs

# In pixels. Rows that lie closer hold no legible writing.
CLOSEST_ROWS = 26
_CUTS = 160
# In spacings. Marks on staves measure 0.58 or more, and rows of writing 0.52 or less.
_LEAST_SIZE = 0.53


def are_writing(down: Mask, along: Mask, spacing: float) -> bool:
  """`down` and `along` are the ink on cuts across the lines and along them, a cut to a column."""
  heights, pitch = np.sort(Runs.of(down).length), stroke_pitch(along)
  ink = heights[heights > 0.12 * spacing + 1].cumsum()
  if not pitch or not len(ink) or ink[-1] < 0.35 * heights.sum():
    return False  # Empty staves.
  tall = heights[len(heights) - len(ink) + np.searchsorted(ink, 0.9 * ink[-1])]
  return bool(np.sqrt(tall * pitch) < _LEAST_SIZE * spacing)


def stroke_pitch(along: Mask) -> float:
  """The usual distance from one stroke to the next; 0 if there are too few to tell."""
  periods = Runs.of(along).periods()
  return float(np.median(periods[periods > 0])) if np.count_nonzero(periods) > 50 else 0.0


def ink_on_cuts(gray: Gray, spacing: float) -> tuple[Mask, Mask]:
  """The ink on some columns of a picture and on some rows, away from its margins."""
  height, width = gray.shape
  inner = gray[height // 10 : height - height // 10, width // 10 : width - width // 10]
  return _ink_on_columns(inner, spacing), _ink_on_columns(inner.T, spacing)


def _ink_on_columns(gray: Gray, spacing: float) -> Mask:
  columns = np.ascontiguousarray(gray[:, :: max(1, gray.shape[1] // _CUTS)])
  calm = cv2.blur(columns, (1, int(spacing / 25) | 1))
  # OpenCV's closing takes time in proportion to its length, so the paper is found in miniature.
  height, width = calm.shape
  small = cv2.resize(calm, (width, -(-height // 4)), interpolation=cv2.INTER_AREA)
  paper = cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((int(0.8 * spacing) | 1, 1), np.uint8))
  darkness = cv2.subtract(cv2.resize(paper, (width, height)), calm)
  return cv2.threshold(darkness, 0, 1, cv2.THRESH_OTSU)[1].view(bool)
