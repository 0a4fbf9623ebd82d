"""Exact rewrites of convolutions that change resolution as plain ones at the lower resolution.

XLA runs wide convolutions several times faster than strided, transposed or one-channel ones.
Each function returns a kernel for `fold`ed inputs, outputs or both, in blocks of 2×2.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def for_folded_both(kernel: Array) -> Array:
  """A stride-1 "SAME" convolution, from folded input to folded output."""
  half = kernel.shape[0] // 2
  return _refold(kernel, 2, 2, lambda block, i, o, tap: 2 * block + i == o + tap - half)


def for_upsampled(kernel: Array) -> Array:
  """Repeating each pixel 2×2 and then convolving, with folded output."""
  half = kernel.shape[0] // 2
  return _refold(kernel, 1, 2, lambda block, i, o, tap: block == (o + tap - half) // 2)


def for_strided(kernel: Array) -> Array:
  """A stride-2 "SAME" convolution, from folded input."""
  before = (kernel.shape[0] - 2) // 2
  return _refold(kernel, 2, 1, lambda block, i, o, tap: 2 * block + i == tap - before)


def for_transposed(kernel: Array) -> Array:
  """A stride-2 "SAME" transposed convolution, with folded output."""
  before = (kernel.shape[0] + 1) // 2
  return _refold(kernel, 1, 2, lambda block, i, o, tap: 2 * block == o + tap - before)


def _refold(kernel: Array, inputs: int, outputs: int, reads: Callable[..., np.ndarray]) -> Array:
  """`reads` says along one axis whether output phase o reads input phase i of a block by a tap."""
  size = kernel.shape[0]
  reach = -(-(size // 2) // 2)
  grid = np.ix_(range(-reach, reach + 1), range(inputs), range(outputs), range(size))
  shape = (2 * reach + 1, inputs, outputs, size)
  taps = np.broadcast_to(reads(*grid), shape).astype(np.float32)
  folded = jnp.einsum("aipy,bjqx,yxcd->abijcpqd", taps, taps, kernel, precision="highest")
  return folded.reshape(shape[0], shape[0], inputs**2 * kernel.shape[2], -1)
