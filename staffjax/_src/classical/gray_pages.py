"""Two thresholds for a gray page: one to find the staves, and one for the ink around them.

Section 3.3 of Timofte and Van Gool proposes this. A threshold that shows faint lines whole also
thickens the symbols and blackens stains, and one that suits the symbols can lose the lines.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from staffjax._src.classical.binarize import binarize, local_window, wolf_threshold
from staffjax._src.classical.removal import Separation, near_staves, ruled_length
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Mask
from staffjax._src.pages.staves.geometry import nominal_spacing
from staffjax._src.pages.staves.staff import Staff

_PAPER = 240
_SURROUND = 0.3  # Areas under this share of the paper's brightness are no part of the sheet.
_WOLF_K = 0.7  # With no border to set its scale, Wolf's own 0.5 thickens the strokes.
_WHOLE = 0.9  # The share of the staves' length that the second threshold must keep.
_LONGEST_WRITING = 12  # spacings


def separate_gray(
  gray: Gray,
  search: Callable[[Gray], Separation],
  separate: Callable[[Mask], Separation],
  shift: int = 0,
) -> Separation:
  """Labels a gray page.

  Args:
    search: A method that chooses the threshold at which the staves show best.
    separate: The same method, given the ink.
    shift: Raises the threshold for the ink.
  """
  first, staves = search(_even_paper(gray))
  if not staves:
    return separate(binarize(gray, "wolf", shift))
  spacing = float(np.median([nominal_spacing(staff) for staff in staves]))
  window = max(local_window(gray), round(3 * spacing))
  threshold = wolf_threshold(gray, _WOLF_K, window, within=near_staves(gray.shape, staves))
  ink = gray - np.int16(shift) <= threshold
  labels, again = separate(ink)
  if ruled_length(again) >= _WHOLE * ruled_length(staves):
    staves = again
  else:
    labels = np.where(first == label.STAFF, first, ink * np.uint8(label.SYMBOL))
  return _drop_page_edges(labels, staves, spacing), staves


def _even_paper(gray: Gray) -> Gray:
  """The page without its shadows and dark surround, so that one threshold can serve all of it."""
  side = local_window(gray) | 1
  square = np.ones((side, side), np.uint8)
  paper = cv2.morphologyEx(cv2.blur(gray, (5, 5)), cv2.MORPH_CLOSE, square)
  even = (gray * (np.float32(_PAPER) / np.maximum(paper, 1))).clip(0, 255).astype(np.uint8)
  even[paper <= _SURROUND * np.percentile(paper[::8, ::8], 75)] = _PAPER
  return even


def _drop_page_edges(labels: label.Labels, staves: Sequence[Staff], spacing: float) -> label.Labels:
  """Clears the marks around the music that run off the picture or are too long to be writing."""
  near = near_staves(labels.shape, staves).view(np.uint8)
  outlines, _ = cv2.findContours(near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
  music = cv2.fillConvexPoly(near, cv2.convexHull(np.concatenate(outlines)), 1)
  symbols = labels == label.SYMBOL
  count, mark, stats, _ = cv2.connectedComponentsWithStats(symbols.view(np.uint8))
  corner, size, area = stats[:, :2], stats[:, 2:4], stats[:, cv2.CC_STAT_AREA]
  outside = np.bincount(mark[symbols & (music == 0)], minlength=count)
  runs_off = ((corner == 0) | (corner + size == labels.shape[::-1])).any(axis=1)
  long = size.max(axis=1) > _LONGEST_WRITING * spacing
  edge = (runs_off & (4 * outside > area)) | (long & (outside == area))
  return labels * ~(symbols & edge[mark])
