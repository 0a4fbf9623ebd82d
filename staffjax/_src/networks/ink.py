"""The ink network: it tells ink from paper on gray and colour pages, by setting local thresholds.

A U-Net on blocks of 8×8 pixels gives each pixel an offset, and each block positive weights for a
pixel's darkness, a blur of it and a valley filter. So of two neighbours the darker seldom goes.
Last, short gaps in strokes are bridged.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import hairlines
from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.blocks import fold, unfold
from staffjax._src.networks.dense import linear, overlap_add, taps
from staffjax._src.networks.layers import Features, Tiles
from staffjax._src.networks.products import materialised, product
from staffjax._src.pages.levels import shade

BLOCK = 8
_PIXELS = BLOCK**2
# From a block's RGB bytes to the mean red less green, and green less blue, of each of its quarters.
_HALVES = np.repeat(np.eye(2), BLOCK // 2, axis=0)
_TINTS = np.kron(np.kron(_HALVES, _HALVES), [[1, 0], [-1, 1], [0, -1]]).astype(np.float32) / 512
# The lightest and darkest shade and their contrast: in a block, and with its neighbours.
_STATISTICS = 6


class InkNetwork(nnx.Module):
  """Gives each pixel a logit for "ink", then one against "symbol" for each class from text on."""

  def __init__(self, config: LineInk, classes: int, rngs: nnx.Rngs) -> None:
    fine, middle, coarse = config.ink_widths

    def convolution(width: int) -> nnx.Linear:
      return linear(3 * width, 3 * width, rngs, gain=0.3)

    self.stem = linear(_PIXELS, fine, rngs, gain=0.8)
    self.ridges = linear(_PIXELS, fine, rngs, gain=0.8)
    self.summary = linear(_STATISTICS + _TINTS.shape[1], fine, rngs, gain=0.6)
    self.entry = convolution(fine)
    self.downs = nnx.List([linear(4 * fine, middle, rngs), linear(4 * middle, coarse, rngs)])
    self.blocks = nnx.List(convolution(coarse) for _ in range(config.ink_depth))
    self.ups = nnx.List(
      [linear(middle, 4 * fine, rngs, gain=0.5), linear(coarse, 4 * middle, rngs, gain=0.5)]
    )
    self.merges = nnx.List([convolution(fine), convolution(middle)])
    self.gate = linear(fine, 3, rngs, gain=0.1)
    self.output = linear(fine, (classes - 2) * _PIXELS, rngs, gain=0.05)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """`pixels` are levelled shades from 0 to 255, in one channel or three."""
    return jnp.concatenate([unfold(plane, BLOCK) for plane in self.in_blocks(pixels, dtype)], -1)

  def in_blocks(self, pixels: Tiles, dtype: DTypeLike) -> list[Features]:
    """Each kind of logit, with the pixels of a block as its channels."""
    gray = materialised(lambda pixels: shade(pixels.astype(jnp.float32), jnp) / 255, pixels)
    soft = materialised(_blurred, gray)
    valley = materialised(hairlines.valleys, _padded(soft, hairlines.VALLEY_REACH))
    sharp, soft, ridge = (_folded(plane[..., None]) for plane in (gray, soft, valley))
    statistics, middle, scale = materialised(_contrast, soft.max(axis=-1), soft.min(axis=-1))
    sharp, soft = (middle - sharp) * scale, (middle - soft) * scale
    tints = jnp.zeros((*sharp.shape[:3], _TINTS.shape[1]))
    if pixels.shape[-1] == 3:
      tints = product(_folded(pixels).astype(dtype), jnp.asarray(_TINTS))
    summary = jnp.concatenate([statistics, tints], axis=-1).astype(dtype)
    x = self.stem(sharp.astype(dtype)) + self.ridges(ridge.astype(dtype)) + self.summary(summary)
    x = self._features(x, dtype)
    weights = 4 * jnp.log(1 + jnp.exp(jnp.minimum(self.gate(x), 20)))
    offsets, *others = jnp.split(4 * self.output(x), self.output.out_features // _PIXELS, axis=-1)
    filtered = (weights[..., k, None] * plane for k, plane in enumerate((sharp, soft, ridge)))
    ink = sum(filtered, offsets - 1)
    plane = materialised(lambda ink: unfold(ink, BLOCK)[..., 0], jax.lax.stop_gradient(ink))
    lift = materialised(hairlines.bridges, _padded(plane, hairlines.BRIDGE_REACH), valley)
    return [ink + _folded(lift[..., None]), *others]

  def _features(self, x: Features, dtype: DTypeLike) -> Features:
    def activated(x: Array) -> Array:
      return jax.nn.relu(x).astype(dtype)

    def convolved(layer: nnx.Linear, x: Features) -> Features:
      """3×3, on rows laid end to end. The sides wrap around, which only the halo sees."""
      rows = activated(x).reshape(len(x), -1, x.shape[3])
      return overlap_add(layer(taps(rows, 1)), x.shape[2]).reshape(x.shape)

    x, skips = x + convolved(self.entry, x), []
    for down in self.downs:
      skips.append(x)
      x = down(fold(activated(x), 2))
    for block in self.blocks:
      x += convolved(block, x)
    for level in (1, 0):
      x = skips[level] + unfold(self.ups[level](activated(x)), 2)
      x += convolved(self.merges[level], x)
    return activated(x)


def _folded(picture: Array) -> Array:
  return materialised(lambda picture: fold(picture, BLOCK), picture)


def _contrast(high: Array, low: Array) -> tuple[Features, Features, Features]:
  """Each block's statistics, and the middle and the inverse half range of its surroundings."""
  around = _among_neighbours(high, jnp.maximum), _among_neighbours(low, jnp.minimum)
  statistics = [
    value
    for top, bottom in ((high, low), around)
    for value in (4 * top - 3, 4 * bottom - 2, jnp.log(top - bottom + 0.02) + 1.5)
  ]
  high, low = (plane[..., None] for plane in around)
  return jnp.stack(statistics, axis=-1), (high + low) / 2, 2 / (high - low + 0.12)


def _blurred(plane: Float[Array, "batch height width"]) -> Array:
  return _separably(plane, lambda before, own, after: 0.25 * (before + after) + 0.5 * own)


def _padded(plane: Array, margin: int) -> Array:
  widths = (0, 0), (margin, margin), (margin, margin)
  return materialised(lambda plane: jnp.pad(plane, widths, mode="edge"), plane)


def _among_neighbours(plane: Array, best: Callable[[Array, Array], Array]) -> Array:
  return _separably(plane, lambda before, own, after: best(best(before, after), own))


def _separably(plane: Array, join: Callable[[Array, Array, Array], Array], step: int = 1) -> Array:
  """A 3×3 filter, from one that joins three neighbours `step` apart."""
  _, height, width = plane.shape
  padded = jnp.pad(plane, ((0, 0), (step, step), (step, step)), mode="edge")
  padded = join(*(padded[:, k * step : k * step + height] for k in range(3)))
  return join(*(padded[:, :, k * step : k * step + width] for k in range(3)))
