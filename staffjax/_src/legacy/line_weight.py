"""How much ink the bare lines nearby hold, which tells a beam that lies on a line from the line."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from staffjax._src.networks.layers import Tiles, as_ink
from staffjax._src.networks.products import materialised

# The lines are sampled in one of this many cells along them.
EVERY = 4
# The paper is the lightest cell within this many rows.
_TO_PAPER = 3
# In black pixels of thickness: the usual line, and the bins of a histogram of its logarithm.
_USUAL, _BIN, _IN_NO_BIN = 2.5, 0.65, 1e3
_CENTRES = np.log(0.25 / _USUAL) + _BIN * np.arange(7, dtype=np.float32)


def line_weight(
  cells: Tiles, offsets: Float[Array, "batch rows samples"], block: int, reach: int
) -> Float[Array, "batch rows columns 2"]:
  """The commonest weight of the lines within `reach` blocks of each block, and its logarithm.

  Args:
    cells: The mean shade of each cell.
    offsets: As in `Guide`, for the middle of every `EVERY` cells in a row.
    block: Its side, in cells.
  """
  batch, rows, samples = offsets.shape
  groups = as_ink(cells, jnp.float32).reshape(batch, rows, samples, EVERY)
  around = (0, 0), (_TO_PAPER,) * 2, (0, 0)
  ink = materialised(lambda ink: jnp.pad(ink, around, "edge"), groups[..., 1] + groups[..., 2])
  near = [ink[:, k : k + rows] for k in range(2 * _TO_PAPER + 1)]
  weight = 2 * (near[2] + near[3] + near[4] - 3 * functools.reduce(jnp.minimum, near))
  sizes = jnp.where(jnp.abs(offsets) <= 2, jnp.log(weight * (1 / _USUAL) + 0.01), _IN_NO_BIN)
  # The axes within a block come first, so that the sums over them run along whole rows.
  split = batch, rows // block, block, -1, block // EVERY
  sizes = materialised(lambda sizes: sizes.reshape(split).transpose(2, 4, 0, 1, 3), sizes)
  bins = jax.nn.relu(1 - jnp.abs(sizes - _CENTRES.reshape(-1, 1, 1, 1, 1, 1)) / _BIN)
  count, total = (_box_sums(plane, reach) for plane in (bins, bins * sizes))
  # Each bin has a say by the square of its count, and symbols, which only add ink, have less.
  say = count * np.exp(-0.7 * _CENTRES).reshape(-1, 1, 1, 1)
  found = sum(say * total) / (sum(say * count) + 0.5)
  return jnp.stack([jnp.exp(found) - 1, found], axis=-1)


def _box_sums(plane: Float[Array, "bins down across batch rows columns"], reach: int) -> Array:
  """Without the box's first and last rows, whose paper would lie beyond a tile's halo."""
  _, block, across, *_ = plane.shape

  def rows_from(first: int, last: int) -> Array:
    cells = (plane[:, y, x] for y in range(first, last) for x in range(across))
    return functools.reduce(jnp.add, cells)

  upper, lower = rows_from(0, _TO_PAPER), rows_from(block - _TO_PAPER, block)
  middle, side = rows_from(_TO_PAPER, block - _TO_PAPER), 2 * reach + 1
  parts = [middle + lower, *[upper + middle + lower] * (side - 2), upper + middle]
  height, width = (n - side + 1 for n in middle.shape[2:])
  down = functools.reduce(jnp.add, (part[:, :, k : k + height] for k, part in enumerate(parts)))
  return functools.reduce(jnp.add, (down[..., k : k + width] for k in range(side)))
