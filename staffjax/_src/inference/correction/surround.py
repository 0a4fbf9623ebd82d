"""The dark desk or scanner lid around a gray page.

Where a network sees no paper, it cannot tell that from the inside of a stroke.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.staves.crossings import NOWHERE, Places
from staffjax._src.staves.geometry import nominal_spacing
from staffjax._src.staves.staff import Staff

_USUAL_SPACING = 20
_CELLS = 4  # to a spacing
_DARK = 0.4  # of the paper's brightness
_FLAT = 0.1  # the same, between neighbouring cells: more could be writing in a shadow
# In spacings. No symbol is so thick along so much of the picture's edge.
_THICK, _ALONG_THE_EDGE = 1.25, 8


def surround(gray: Gray, labels: label.Labels, staves: Sequence[Staff]) -> Places:
  """The pixels labelled as ink in wide, dark, even areas that fill a corner of the picture."""
  paper = np.percentile(gray[:: len(gray) // 64 + 1, :: gray.shape[1] // 64 + 1], 90)
  if _corners(gray).min() >= _DARK * paper:
    return NOWHERE
  spacing = np.median([nominal_spacing(staff) for staff in staves] or [_USUAL_SPACING])
  size = [max(1, min(side, round(side * _CELLS / spacing))) for side in gray.shape[::-1]]
  small = cv2.resize(gray, size, interpolation=cv2.INTER_AREA)
  even = cv2.morphologyEx(small, cv2.MORPH_GRADIENT, _square(3)) < _FLAT * paper
  wide = cv2.morphologyEx(
    (even & (small < _DARK * paper)).view(np.uint8),
    cv2.MORPH_OPEN,
    _square(round(_THICK * _CELLS)),
    borderValue=[0],
  )
  count, areas = cv2.connectedComponents(wide)
  edge = np.concatenate([areas[0], areas[-1], areas[:, 0], areas[:, -1]])
  long = np.bincount(edge, minlength=count) >= _ALONG_THE_EDGE * _CELLS
  found = [area for area in _corners(areas) if area and long[area]]
  if not found:
    return NOWHERE
  # The cells at the paper's edge are not even.
  grown = cv2.dilate(np.isin(areas, found).view(np.uint8), _square(5))
  mask = cv2.resize(grown, gray.shape[::-1], interpolation=cv2.INTER_NEAREST)
  rows, columns = np.divmod(np.flatnonzero(np.logical_and(mask, labels)), gray.shape[1])
  return rows, columns


def _corners(image: np.ndarray) -> np.ndarray:
  return image[[0, 0, -1, -1], [0, -1, 0, -1]]


def _square(side: int) -> np.ndarray:
  return np.ones((side, side), np.uint8)
