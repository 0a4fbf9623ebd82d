"""Convolution by Winograd's minimal filtering F(4, k) down the rows.

Four rows of output come from k + 3 convolutions of one row each, where the plain way takes 4k: 40%
of the multiplications for a kernel of 5, and half for one of 3. The rewrite is exact, but it
magnifies rounding, so it is for float32 only.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from staffjax._src.networks.bands import Stage, with_rows
from staffjax._src.networks.layers import Features

ROWS = 4
_POINTS = (0, 1, -1, 2, -0.5, 0.5, -2)


def convolution(kernel: Array, columns: str) -> Stage:
  """A convolution that is "VALID" down the rows, and pads its `columns` as told.

  The kernel, of up to 5 rows, is transformed here, so that a loop need not do it again.
  """
  size = len(kernel)
  span = ROWS + size - 1
  taps = [kernel[row : row + 1] for row in range(size)]
  kernels = [_mix(taps, weights) for weights in _powers(span, size)]

  def convolve(x: Features) -> Features:
    batch, height, width, channels = x.shape
    groups = -(-(height - size + 1) // ROWS)
    x = with_rows(x, ROWS * (groups + 1)).reshape(batch, groups + 1, ROWS, width, channels)
    rows = [x[:, n // ROWS : n // ROWS + groups, n % ROWS] for n in range(span)]
    products = [
      jax.lax.conv_general_dilated(
        _mix(rows, weights),
        row_kernel,
        (1, 1),
        "SAME",
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        precision="highest",
      )
      for weights, row_kernel in zip(np.linalg.inv(_powers(span, span)).T, kernels, strict=True)
    ]
    output = jnp.stack([_mix(products, weights) for weights in _powers(span, ROWS).T], axis=2)
    output = output.reshape(batch, ROWS * groups, width, -1)[:, : height - size + 1]
    # XLA's "VALID" convolution is slower on a CPU than a padded one that is then trimmed.
    return output if columns == "SAME" else output[:, :, size // 2 : width - size // 2]

  return convolve


def convolve_by_tiles(x: Features, kernel: Array) -> Features:
  """Equals a "SAME" convolution. It filters both ways, and is products alone, gradient and all.

  It needs more memory than `convolution`, so it suits patches and not pages.
  """
  size, (batch, height, width, channels) = len(kernel), x.shape
  span, reach = ROWS + size - 1, size // 2
  down, across = -(-height // ROWS), -(-width // ROWS)

  def transformed(array: Array, matrix: np.ndarray) -> Array:
    both_ways = np.kron(matrix, matrix).astype(np.float32)
    return jnp.matmul(both_ways, array.reshape(both_ways.shape[1], -1))

  below, right = ROWS * (down + 1) - height - reach, ROWS * (across + 1) - width - reach
  x = jnp.pad(x, ((0, 0), (reach, below), (reach, right), (0, 0)))
  x = x.reshape(batch, down + 1, ROWS, across + 1, ROWS, channels).transpose(2, 4, 0, 1, 3, 5)
  x = jnp.concatenate([x[:, :, :, :-1], x[: size - 1, :, :, 1:]], axis=0)
  x = jnp.concatenate([x[..., :-1, :], x[:, : size - 1, ..., 1:, :]], axis=1)
  tiles = transformed(x, np.linalg.inv(_powers(span, span)).T).reshape(span**2, -1, channels)
  kernels = transformed(kernel, _powers(span, size)).reshape(span**2, channels, -1)
  y = transformed(tiles @ kernels, _powers(span, ROWS).T)
  y = y.reshape(ROWS, ROWS, batch, down, across, -1).transpose(2, 3, 0, 4, 1, 5)
  return y.reshape(batch, ROWS * down, ROWS * across, -1)[:, :height, :width]


def _powers(points: int, count: int) -> np.ndarray:
  """Evaluates a polynomial of `count` coefficients at so many points, the last of them infinity."""
  finite = np.vander(_POINTS[: points - 1], count, increasing=True)
  return np.vstack([finite, np.eye(count)[-1]])


def _mix(arrays: Sequence[Array], weights: np.ndarray) -> Array:
  first, *rest = (float(w) * a for w, a in zip(weights, arrays, strict=True) if abs(w) > 1e-9)
  return sum(rest, first)
