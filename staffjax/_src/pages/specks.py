"""Finds the loose specks among a page's symbols, and tells them from the dots of the music."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.staff import PLAIN_SPACING, Staff, median_spacing

# In spacings: the least width of a dot that stands alone, and of one near a larger symbol.
_LONE_DOT, _SMALLEST_DOT = 0.3, 0.15
# In spacings: how near that is, and the least length of that symbol.
_NEAR, _LARGER = 2.0, 0.8
# A dot is at most this many times as long as it is wide, and fills this share of its box.
_OBLONG, _FILLED = 2.0, 0.45


def find_specks(labels: label.Labels, staves: Sequence[Staff], min_speck: float) -> Mask:
  """The pieces of kept ink that fit in a square of `min_speck` staff spacings, but for dots."""
  spacing = median_spacing(staves) or PLAIN_SPACING
  kept = (labels >= label.SYMBOL).view(np.uint8)
  _, pieces, boxes, centres = cv2.connectedComponentsWithStats(kept)
  sides = boxes[:, 2:4] / spacing
  width, length = sides.min(axis=1), sides.max(axis=1)
  small, larger = length < min_speck, length >= _LARGER
  small[0] = larger[0] = False
  compact = (length <= _OBLONG * width) & (boxes[:, 4] >= _FILLED * boxes[:, 2] * boxes[:, 3])
  dots, reach = compact & (width >= _LONE_DOT), round(_NEAR * spacing)
  for piece in np.flatnonzero(small & compact & ~dots & (width >= _SMALLEST_DOT)):
    x, y = centres[piece].astype(int)
    around = pieces[max(0, y - reach) : y + reach + 1, max(0, x - reach) : x + reach + 1]
    dots[piece] = larger[around].any()
  return (small & ~dots)[pieces]


def speck_label(bilevel: bool) -> int:
  """What a dropped speck becomes. On a bilevel page no ink is background."""
  return label.STAFF if bilevel else label.BACKGROUND
