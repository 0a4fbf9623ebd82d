"""Tells dark ink on light paper from light ink on a dark ground.

Around the edge of a stroke there is more paper than ink. The edge of a desk or of a frame has as
much on one side as on the other, and so has no say; nor has the inside of a large note.
"""

import cv2
import numpy as np
from jaxtyping import UInt8

# Rows and columns that are read: a few, and more unless those settle it.
_GLANCE, _LOOK = 8, 40
# From a stroke's neighbours to more than the largest note.
_SURROUNDS = (41, 129, 401)
# Negatives are rare, so a picture that leans neither way is taken as it is.
_CLEARLY, _PLAINLY = 0.02, 0.15


def is_negative(gray: UInt8[np.ndarray, "height width"]) -> bool:
  lean, total = _lean(gray, _GLANCE)
  if lean > _PLAINLY * total:
    return False
  lean, total = _lean(gray, _LOOK)
  return lean < -_CLEARLY * total if total else bool(gray[::4, ::4].mean() < 128)


def _lean(gray: UInt8[np.ndarray, "height width"], count: int) -> tuple[float, float]:
  """How much lighter than the edges their surroundings are, and the most that could be."""
  lean = total = 0.0
  for image in (gray, gray.T):
    if image.shape[1] < 2:
      continue
    apart = max(1, len(image) // count)
    lines = np.ascontiguousarray(image[apart // 2 :: apart], np.float32)
    step, middle = np.abs(np.diff(lines)), (lines[:, 1:] + lines[:, :-1]) / 2
    # Squares let strong edges outweigh the grain of the paper.
    weight = step * step
    around = sum(cv2.blur(middle, (size, 1), borderType=cv2.BORDER_REFLECT) for size in _SURROUNDS)
    lean += float((weight * (around / len(_SURROUNDS) - middle)).sum())
    total += float((weight * step).sum())
  return lean, total
