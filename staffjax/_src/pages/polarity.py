"""Tells dark ink on light paper from light ink on a dark ground.

Around the edge of a stroke there is more paper than ink. The edge of a desk or of a frame has as
much on one side as on the other, and so has no say; nor has the inside of a large note.
"""

import cv2
import numpy as np
from jaxtyping import UInt8

_LINES = 40
# From a stroke's neighbours to more than the largest note.
_SURROUNDS = (41, 129, 401)
# Negatives are rare, so a picture that leans neither way is taken as it is.
_CLEARLY = 0.02


def is_negative(gray: UInt8[np.ndarray, "height width"]) -> bool:
  lean = total = 0.0
  for image in (gray, gray.T):
    if image.shape[1] < 2:
      continue
    lines = np.ascontiguousarray(image[:: max(1, len(image) // _LINES)], np.float32)
    step, middle = np.abs(np.diff(lines)), (lines[:, 1:] + lines[:, :-1]) / 2
    # Squares let strong edges outweigh the grain of the paper.
    weight = step * step
    around = sum(cv2.blur(middle, (size, 1), borderType=cv2.BORDER_REFLECT) for size in _SURROUNDS)
    lean += float((weight * (around / len(_SURROUNDS) - middle)).sum())
    total += float((weight * step).sum())
  return lean < -_CLEARLY * total if total else bool(gray[::4, ::4].mean() < 128)
