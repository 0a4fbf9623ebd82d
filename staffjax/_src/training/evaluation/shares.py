"""Shares that are pooled over pages, and their confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_RESAMPLES, _Z = 2000, 1.96


class Share(NamedTuple):
  """So many of so many."""

  part: int
  whole: int


def resample(
  parts: Float[np.ndarray, "pages measures"], wholes: Float[np.ndarray, "pages measures"]
) -> Float[np.ndarray, "draws measures"]:
  """The bootstrap of sum(parts) / sum(wholes): pages are drawn with replacement. 0 / 0 is NaN.

  Pages are drawn, not symbols, because the errors on one page go together. The draws are seeded.
  """
  rng, pages = np.random.default_rng(0), len(parts)
  ratios = np.full((_RESAMPLES, parts.shape[1]), np.nan)
  for block in np.array_split(ratios, min(_RESAMPLES, 1 + parts.size // 500)):
    drawn = rng.integers(pages, size=(len(block), pages))
    # Not a matrix product, whose rounding can differ between two equal columns.
    part, whole = parts[drawn].sum(axis=1), wholes[drawn].sum(axis=1)
    np.divide(part, whole, out=block, where=whole > 0)
  return ratios


def wilson(share: Share) -> tuple[float, float]:
  """Wilson's 95% interval. Unlike the bootstrap's, it has a width when every page is perfect."""
  part, whole = share
  middle = part + _Z**2 / 2
  half = _Z * math.sqrt(part * (whole - part) / whole + _Z**2 / 4)
  return max(0.0, (middle - half) / (whole + _Z**2)), min(1.0, (middle + half) / (whole + _Z**2))
