"""A 5×5 convolution and its pooling with 60% of the multiplications, by Winograd's F(2, 5).

Two rows of output come from six convolutions of one row each, where the plain way takes ten.
The rewrite is exact, but it magnifies rounding, so it is for float32 only.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from staffjax._src.models.layers import Features, convolve

KERNEL = 5
_POINTS = (0, 1, -1, 0.5, -0.5)


def convolve_and_pool(x: Features, kernel: Array) -> Features:
  """Equals `max_pool(convolve(x, kernel, "SAME"))`."""
  batch, height, width, channels = x.shape
  paper = jnp.zeros((batch, 1, 2, width, channels), x.dtype)
  pairs = jnp.concatenate([paper, x.reshape(batch, -1, 2, width, channels), paper], axis=1)
  rows = [pairs[:, row // 2 : row // 2 + height // 2, row % 2] for row in range(6)]
  taps = [kernel[row : row + 1] for row in range(KERNEL)]
  with jax.default_matmul_precision("highest"):
    products = [
      convolve(_mix(rows, of_rows), _mix(taps, of_taps), "SAME")
      for of_rows, of_taps in zip(np.linalg.inv(_powers(6)).T, _powers(KERNEL), strict=True)
    ]
  upper, lower = (_mix(products, shares) for shares in _powers(2).T)
  columns = jnp.maximum(upper, lower).reshape(batch, height // 2, width // 2, 2, -1)
  return jnp.maximum(columns[:, :, :, 0], columns[:, :, :, 1])


def _powers(count: int) -> np.ndarray:
  """Evaluates a polynomial of `count` coefficients at the points, and at infinity."""
  return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])


def _mix(arrays: Sequence[Array], shares: np.ndarray) -> Array:
  first, *rest = (float(s) * a for s, a in zip(shares, arrays, strict=True) if abs(s) > 1e-9)
  return sum(rest, first)
