"""The ink network: it tells ink from paper on gray and colour pages, by setting local thresholds.

A U-Net on blocks of 8×8 pixels gives each cell of 4×4 an offset, and positive weights for the
pixel's darkness and for a blur of it. So of two neighbours, the darker is seldom the one dropped.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.blocks import fold, unfold
from staffjax._src.networks.dense import linear
from staffjax._src.networks.layers import Features, Tiles
from staffjax._src.pages.levels import shade

_BLOCK, _CELL = 8, 4
# For each cell: its lightest and darkest surroundings, their contrast, and two of colour.
_STATISTICS = 5
# For each cell: the weights of darkness, blur and colourfulness, and the offset.
_COEFFICIENTS = 4
_CELLS = (_BLOCK // _CELL) ** 2


class InkNetwork(nnx.Module):
  """Gives each pixel a logit for "ink", then one against "symbol" for each class from text on."""

  def __init__(self, config: LineInk, classes: int, rngs: nnx.Rngs) -> None:
    fine, middle, coarse = config.ink_widths
    self.stem = linear(_BLOCK**2 + _CELLS * _STATISTICS, fine, rngs)
    self.downs = nnx.List([linear(4 * fine, middle, rngs), linear(4 * middle, coarse, rngs)])
    self.blocks = nnx.List(
      linear(9 * coarse, coarse, rngs, gain=0.5) for _ in range(config.ink_depth)
    )
    self.ups = nnx.List(
      [linear(middle, 4 * fine, rngs, gain=0.5), linear(coarse, 4 * middle, rngs, gain=0.5)]
    )
    self.merges = nnx.List(linear(9 * width, width, rngs, gain=0.5) for width in (fine, middle))
    self.output = linear(fine, _CELLS * _COEFFICIENTS + (classes - 2) * _BLOCK**2, rngs, gain=0.1)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """`pixels` are levelled shades from 0 to 255, in one channel or three."""
    gray = shade(pixels.astype(jnp.float32), jnp) / 255
    sharp, soft = _in_cells(gray), _in_cells(_blurred(gray))
    high = _among_neighbours(soft.max(axis=(2, 4)), jnp.maximum)
    low = _among_neighbours(soft.min(axis=(2, 4)), jnp.minimum)
    middle, scale = _spread((high + low) / 2), _spread(2 / (high - low + 0.12))
    sharp, soft = (middle - sharp) * scale, (middle - soft) * scale
    tints, colourfulness = _colours(pixels)
    statistics = [4 * high - 3, 4 * low - 2, jnp.log(high - low + 0.02) + 1.5, *tints]
    inputs = [fold(sharp.reshape(*gray.shape, 1), _BLOCK), fold(jnp.stack(statistics, -1), 2)]
    out = self.output(self._features(jnp.concatenate(inputs, axis=-1).astype(dtype)))

    cells = unfold(out[..., : _CELLS * _COEFFICIENTS], 2)
    logits = unfold(out[..., _CELLS * _COEFFICIENTS :], _BLOCK)
    weights = 3 * jax.nn.softplus(cells[..., :2] + 0.5)
    ink = _spread(weights[..., 0]) * sharp + _spread(weights[..., 1]) * soft
    ink += _spread(cells[..., 2]) * colourfulness * scale + _spread(4 * cells[..., 3] - 1)
    return jnp.concatenate([logits[..., :1] + ink.reshape(*gray.shape, 1), logits[..., 1:]], -1)

  def _features(self, inputs: Features) -> Features:
    def activated(x: Array) -> Array:
      return jax.nn.relu(x).astype(inputs.dtype)

    x, skips = self.stem(inputs), []
    for down in self.downs:
      skips.append(x)
      x = down(fold(activated(x), 2))
    for block in self.blocks:
      x += block(_windows(activated(x)))
    for level in (1, 0):
      x = skips[level] + unfold(self.ups[level](activated(x)), 2)
      x += self.merges[level](_windows(activated(x)))
    return activated(x)


def _windows(x: Features) -> Features:
  """Each 3×3 neighbourhood as channels, since a CPU multiplies faster than it convolves."""
  _, height, width, _ = x.shape
  padded = jnp.pad(x, ((0, 0), (1, 1), (0, 0), (0, 0)), mode="edge")
  tall = jnp.concatenate([padded[:, k : k + height] for k in range(3)], axis=-1)
  padded = jnp.pad(tall, ((0, 0), (0, 0), (1, 1), (0, 0)), mode="edge")
  return jnp.concatenate([padded[:, :, k : k + width] for k in range(3)], axis=-1)


def _colours(pixels: Tiles) -> tuple[list[Array], Array | float]:
  """Each cell's red and yellow tint, and each pixel's colourfulness."""
  batch, height, width, channels = pixels.shape
  if channels == 1:
    return [jnp.zeros((batch, height // _CELL, width // _CELL))] * 2, 0.0
  red, green, blue = (_in_cells(pixels[..., k].astype(jnp.float32) / 255) for k in range(3))
  tints = [8 * tint.mean(axis=(2, 4)) for tint in (red - green, green - blue)]
  return tints, 2 * (red - jnp.minimum(jnp.minimum(red, green), blue))


def _in_cells(plane: Float[Array, "batch height width"]) -> Float[Array, "batch rows 4 columns 4"]:
  batch, height, width = plane.shape
  return plane.reshape(batch, height // _CELL, _CELL, width // _CELL, _CELL)


def _spread(cells: Float[Array, "batch rows columns"]) -> Float[Array, "batch rows 1 columns 1"]:
  return cells[:, :, None, :, None]


def _blurred(plane: Array) -> Array:
  return _separably(plane, lambda before, own, after: 0.25 * (before + after) + 0.5 * own)


def _among_neighbours(plane: Array, best: Callable[[Array, Array], Array]) -> Array:
  return _separably(plane, lambda before, own, after: best(best(before, after), own))


def _separably(plane: Array, join: Callable[[Array, Array, Array], Array]) -> Array:
  """A 3×3 filter, from one that joins three neighbours."""
  padded = jnp.pad(plane, ((0, 0), (1, 1), (1, 1)), mode="edge")
  padded = join(padded[:, :-2], padded[:, 1:-1], padded[:, 2:])
  return join(padded[:, :, :-2], padded[:, :, 1:-1], padded[:, :, 2:])
