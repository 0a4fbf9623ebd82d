"""The confidence interval of the difference between two methods on the same pages."""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

from staffjax._src.training.evaluation.shares import resample

# With fewer, one method wins on every page by chance more than once in twenty times.
_ENOUGH_PAGES = 6

Pairs = Float[np.ndarray, "pages 2"]


def interval(parts: Pairs, wholes: Pairs) -> tuple[float, float] | None:
  """The 95% interval of the second column's sum(parts) / sum(wholes), less the first's.

  It is a bootstrap that draws the same pages for both, with the percentiles moved outwards for a
  small sample (Hesterberg's expanded interval). Where few pages differ, it is at least as wide as
  Student's. None if either method has a figure on fewer than two pages.
  """
  if (wholes > 0).sum(axis=0).min() < 2:
    return None
  pages = len(parts)
  t = special.stdtrit(pages - 1, 0.975)
  tail = special.ndtr(-t * math.sqrt(pages / (pages - 1)))
  low, high = np.nanquantile(np.diff(resample(parts, wholes)), [tail, 1 - tail])
  if ((parts[:, 0] != parts[:, 1]) | (wholes[:, 0] != wholes[:, 1])).sum() < _ENOUGH_PAGES:
    ratios = parts.sum(axis=0) / wholes.sum(axis=0)
    # Each page's influence on the difference, by the delta method.
    influence = np.diff((parts - ratios * wholes) / wholes.mean(axis=0))
    middle, half = ratios[1] - ratios[0], t * influence.std(ddof=1) / math.sqrt(pages)
    low, high = min(low, middle - half), max(high, middle + half)
  return float(low), float(high)
