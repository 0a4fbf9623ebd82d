"""Ink that a network dropped from a gray page with no staves.

With no staff to give the scale, it can take a broad rule or a large letter for a page's edge.
"""

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.staves.crossings import NOWHERE, Places

_DARK = 0.3  # of the way from the ink's shade to the paper's
_LEAST_CONTRAST = 40
_MARGIN = 0.03  # of the picture, where bindings lie
# Of a dark mark. A stain that only touches a letter has less of it labelled.
_LEAST_LABELLED = 0.25


def dropped(gray: Gray, labels: label.Labels) -> Places:
  """The rest of each dark mark that is partly labelled as ink and is clear of the margins."""
  shades, written = gray[::3, ::3], labels[::3, ::3] >= label.SYMBOL
  if written.all() or not written.any():
    return NOWHERE
  ink, paper = np.median(shades[written]), np.median(shades[~written])
  if paper - ink < _LEAST_CONTRAST:
    return NOWHERE
  dark = gray < ink + _DARK * (paper - ink)
  count, marks = cv2.connectedComponents(dark.view(np.uint8))
  rows, columns = np.divmod(np.flatnonzero(dark), gray.shape[1])
  mark, missing = marks[rows, columns], labels[rows, columns] == label.BACKGROUND
  kept = np.bincount(mark, ~missing, count) >= _LEAST_LABELLED * np.bincount(mark, None, count)
  off_centre = np.maximum(abs(rows / len(gray) - 0.5), abs(columns / gray.shape[1] - 0.5))
  kept[mark[off_centre > 0.5 - _MARGIN]] = False
  chosen = missing & kept[mark]
  return rows[chosen], columns[chosen]
