"""Tells dark ink on light paper from light ink on a dark ground.

Around the edge of a stroke there is more paper than ink. The edge of a desk or of a frame has as
much on one side as on the other, and so has no say; nor has the inside of a large note.
"""

from types import ModuleType
from typing import Any

import cv2
import numpy as np

# Rows and columns that are read: a few, and more unless those settle it.
_GLANCE, _LOOK = 8, 40
# From a stroke's neighbours to more than the largest note.
_SURROUNDS = (41, 129, 401)
# Negatives are rare, so a picture that leans neither way is taken as it is.
_CLEARLY, _PLAINLY = 0.02, 0.15


def is_negative(gray: Any, xp: ModuleType = np) -> Any:
  """In NumPy or in JAX."""
  lean, total = _lean(gray, _GLANCE, xp)
  plain = lean > _PLAINLY * total
  if xp is np and plain:
    return False
  lean, total = _lean(gray, _LOOK, xp)
  return ~plain & xp.where(total > 0, lean < -_CLEARLY * total, gray[::4, ::4].mean() < 128)


def _lean(gray: Any, count: int, xp: ModuleType) -> tuple[Any, Any]:
  """How much lighter than the edges their surroundings are, and the most that could be."""
  lean = total = np.float64(0)
  for image in (gray, gray.T):
    if image.shape[1] < 2:
      continue
    apart = max(1, len(image) // count)
    lines = image[apart // 2 :: apart].astype(np.float32)
    step, middle = abs(xp.diff(lines)), (lines[:, 1:] + lines[:, :-1]) / 2
    # Squares let strong edges outweigh the grain of the paper.
    weight = step * step
    around = sum(_running_mean(middle, size, xp) for size in _SURROUNDS) / len(_SURROUNDS)
    lean, total = lean + (weight * (around - middle)).sum(), total + (weight * step).sum()
  return lean, total


def _running_mean(lines: Any, size: int, xp: ModuleType) -> Any:
  if xp is np:
    return cv2.blur(lines, (size, 1), borderType=cv2.BORDER_REFLECT)
  places = np.pad(np.arange(lines.shape[1]), (size // 2 + 1, size // 2), "symmetric")
  sums = lines[:, places].cumsum(1)
  return (sums[:, size:] - sums[:, :-size]) / size
