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


def bootstrap(
  parts: Float[np.ndarray, "pages measures"], wholes: Float[np.ndarray, "pages measures"]
) -> Float[np.ndarray, "measures 2"]:
  """95% percentile intervals of sum(parts) / sum(wholes), as pages are drawn with replacement.

  Pages are drawn, not symbols, because the errors on one page go together. The draws are seeded.
  """
  rng, pages = np.random.default_rng(0), len(parts)
  ratios = np.full((_RESAMPLES, parts.shape[1]), np.nan)
  for ratio in ratios:
    drawn = np.bincount(rng.integers(pages, size=pages), minlength=pages)
    total = drawn @ wholes
    np.divide(drawn @ parts, total, out=ratio, where=total > 0)
  return np.nanquantile(ratios, [0.025, 0.975], axis=0).T


def wilson(share: Share) -> tuple[float, float]:
  """Wilson's 95% interval. Unlike the bootstrap's, it has a width when every page is perfect."""
  part, whole = share
  middle = part + _Z**2 / 2
  half = _Z * math.sqrt(part * (whole - part) / whole + _Z**2 / 4)
  return max(0.0, (middle - half) / (whole + _Z**2)), min(1.0, (middle + half) / (whole + _Z**2))
