"""The ink network: it tells ink from paper on gray and colour pages, by setting local thresholds.

A U-Net on blocks of 8×8 pixels gives each pixel an offset, and each block positive weights for a
pixel's darkness, a blur of it and a valley filter. So of two neighbours the darker seldom goes.
Last, short gaps in strokes are bridged.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import hairlines
from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.blocks import fold, trim, trim_to, unfold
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
# The pixels that the blur and the valley filter see on each side, together.
_REACH = 1 + hairlines.VALLEY_REACH


class InkNetwork(nnx.Module):
  """Gives each pixel a logit for "ink", then one against "symbol" for each class from text on."""

  def __init__(self, config: LineInk, classes: int, rngs: nnx.Rngs) -> None:
    fine, middle, coarse = config.ink_widths
    self.halo = config.halo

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
    gray = materialised(_gray, pixels)
    soft = materialised(_blurred, _padded(gray, 1))
    filtered = gray, soft, materialised(hairlines.valleys, _padded(soft, hairlines.VALLEY_REACH))
    weights, offsets, *others = self._thresholds(pixels, filtered, dtype, valid=False)
    planes = (materialised(_folded, plane) for plane in filtered)
    ink = sum((weights[..., k, None] * x for k, x in enumerate(planes)), offsets + weights[..., 3:])
    plane = materialised(lambda ink: unfold(ink, BLOCK)[..., 0], jax.lax.stop_gradient(ink))
    lift = materialised(hairlines.bridges, _padded(plane, hairlines.BRIDGE_REACH), filtered[2])
    return [ink + materialised(_folded, lift), *others]

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> list[Float[Array, "batch height width"]]:
    """Each kind of logit inside the halo. No layer pads, or computes more than those need."""
    margin = self.halo - 2 * BLOCK
    gray = materialised(_gray, trim(tiles, 2 * BLOCK - _REACH))
    soft = materialised(_blurred, gray)
    filtered = trim(gray, _REACH), trim(soft, _REACH - 1), materialised(hairlines.valleys, soft)
    # These have a margin of one block.
    weights, *kinds = self._thresholds(trim(tiles, 2 * BLOCK), filtered, dtype, valid=True)
    offsets, *others = (unfold(kind, BLOCK)[..., 0] for kind in kinds)
    planes = (trim(plane, margin - BLOCK) for plane in filtered)
    ink = trim(materialised(_weighted, weights, offsets, *planes), BLOCK - hairlines.BRIDGE_REACH)
    lift = hairlines.bridges(ink, trim(filtered[2], margin))
    return [trim(ink, hairlines.BRIDGE_REACH) + lift, *(trim(other, BLOCK) for other in others)]

  def _thresholds(
    self, pixels: Tiles, filtered: Sequence[Array], dtype: DTypeLike, *, valid: bool
  ) -> list[Features]:
    """A block's weights for the filtered planes and for 1, then each kind of logit's offsets."""
    gray, soft, valley = filtered
    extremes = (_over_blocks(soft, best) for best in (jnp.maximum, jnp.minimum))
    statistics, middle, scale = materialised(_contrast, *extremes)
    sharp = materialised(
      lambda *x: ((x[1] - _folded(x[0])) * x[2]).astype(dtype), gray, middle, scale
    )
    valley = materialised(lambda valley: _folded(valley).astype(dtype), valley)
    tints = jnp.zeros((*sharp.shape[:3], _TINTS.shape[1]))
    if pixels.shape[-1] == 3:
      tints = product(fold(pixels, BLOCK).astype(dtype), jnp.asarray(_TINTS))
    summary = jnp.concatenate([statistics, tints], axis=-1).astype(dtype)
    x = self.stem(sharp) + self.ridges(valley) + self.summary(summary)
    x = self._features(trim(x, int(valid)), dtype, valid)
    gates = 4 * jnp.log(1 + jnp.exp(jnp.minimum(self.gate(x), 20)))
    middle, scale = (trim_to(plane, x.shape[1]) for plane in (middle, scale))
    # The first two planes count by how far they are below `middle`, times `scale`.
    darker = gates[..., :2] * scale
    weights = -darker, gates[..., 2:], (darker[..., :1] + darker[..., 1:]) * middle - 1
    kinds = jnp.split(4 * self.output(x), self.output.out_features // _PIXELS, axis=-1)
    return [materialised(lambda *parts: jnp.concatenate(parts, axis=-1), *weights), *kinds]

  def _features(self, x: Features, dtype: DTypeLike, valid: bool) -> Features:
    def activated(x: Array) -> Array:
      return jax.nn.relu(x).astype(dtype)

    def residual(layer: nnx.Linear, x: Features) -> Features:
      """Adds a 3×3 convolution. Unless `valid`, the sides wrap around, which only a halo sees."""
      _, height, width, channels = x.shape
      if not valid:
        rows = activated(x).reshape(len(x), -1, channels)
        return x + overlap_add(layer(taps(rows, 1)), width).reshape(x.shape)
      inputs = materialised(activated, x)
      y = layer(jnp.concatenate([inputs[:, :, k : k + width - 2] for k in range(3)], axis=-1))
      parts = (y[:, 2 - k : height - k, :, k * channels : (k + 1) * channels] for k in range(3))
      return sum(parts, trim(x, 1))

    x, skips = residual(self.entry, x), []
    for down in self.downs:
      skips.append(x)
      x = down(fold(materialised(activated, x), 2))
    for block in self.blocks:
      x = residual(block, x)
    for level in (1, 0):
      x = unfold(self.ups[level](activated(x)), 2)
      x = residual(self.merges[level], x + trim_to(skips[level], x.shape[1]))
    return activated(x)


def _gray(pixels: Tiles) -> Array:
  return shade(pixels.astype(jnp.float32), jnp) / 255


def _weighted(weights: Features, offsets: Array, *planes: Array) -> Array:
  """The sum of `in_blocks`, along the picture's rows, so that the planes need no folding."""
  batch, rows, columns, _ = weights.shape
  blocks, weights = (batch, rows, BLOCK, columns, BLOCK), weights[:, :, None, :, None]
  terms = (weights[..., k] * plane.reshape(blocks) for k, plane in enumerate(planes))
  return sum(terms, offsets.reshape(blocks) + weights[..., 3]).reshape(offsets.shape)


def _padded(plane: Array, margin: int) -> Array:
  widths = (0, 0), (margin, margin), (margin, margin)
  return materialised(lambda plane: jnp.pad(plane, widths, mode="edge"), plane)


def _folded(plane: Float[Array, "batch height width"]) -> Features:
  return fold(plane[..., None], BLOCK)


def _over_blocks(plane: Array, best: Callable[[Array, Array], Array]) -> Array:
  batch, height, width = plane.shape

  def along(axis: int, x: Array) -> Array:
    return functools.reduce(best, jnp.unstack(x, axis=axis))

  rows = materialised(functools.partial(along, 2), plane.reshape(batch, -1, BLOCK, width))
  return along(3, rows.reshape(batch, height // BLOCK, -1, BLOCK))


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


def _among_neighbours(plane: Array, best: Callable[[Array, Array], Array]) -> Array:
  return _separably(_padded(plane, 1), lambda before, own, after: best(best(before, after), own))


def _separably(plane: Array, join: Callable[[Array, Array, Array], Array]) -> Array:
  """A 3×3 filter with no padding, from one that joins three neighbours."""
  plane = join(plane[:, :-2], plane[:, 1:-1], plane[:, 2:])
  return join(plane[:, :, :-2], plane[:, :, 1:-1], plane[:, :, 2:])
