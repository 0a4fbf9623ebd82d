"""The ink network: it tells ink from paper on gray and colour pages, by setting local thresholds.

A U-Net on blocks of 8×8 pixels gives each pixel an offset, and each block positive weights for a
pixel's darkness, both sharpened and blurred, and a valley filter. So of two neighbours the darker
seldom goes. Last, short gaps in strokes are bridged.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import hairlines
from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.blocks import fold_bytes, trim, trim_to, unfold, unfold_bytes
from staffjax._src.networks.dense import activated, halved, linear, overlap_add, taps
from staffjax._src.networks.hairlines import EVEN, FINE, Plane
from staffjax._src.networks.layers import Features, Tiles
from staffjax._src.networks.products import materialised, moved, narrowed
from staffjax._src.pages.levels import shade

BLOCK = 8
_PIXELS = BLOCK**2
# From the column sums of a block's halves to each quarter's red less green, and green less blue.
_HALVES = np.repeat(np.eye(2), BLOCK // 2, axis=0)
_TINTS = np.kron(np.kron(np.eye(2), _HALVES), [[1, 0], [-1, 1], [0, -1]]).astype(np.float32) / 512
# The lightest and darkest shade, their contrast and the steepest edge: in a block, and around it.
_STATISTICS = 8
# It undoes a scanner's blur, without which thin strokes come out a pixel too wide.
_SHARPENING = 0.8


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
    self.downs = nnx.List([linear(4 * fine, middle, rngs), linear(4 * middle, coarse, rngs)])
    self.blocks = nnx.List(convolution(coarse) for _ in range(config.ink_depth))
    self.ups = nnx.List(
      [linear(middle, 4 * fine, rngs, gain=0.5), linear(coarse, 4 * middle, rngs, gain=0.5)]
    )
    self.merges = nnx.List([convolution(fine), convolution(middle)])
    self.gate = linear(fine, 4, rngs, gain=0.1)
    self.output = linear(fine, (classes - 2) * _PIXELS, rngs, gain=0.05)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """`pixels` are levelled bytes, in one channel or three."""
    return jnp.concatenate([unfold(plane, BLOCK) for plane in self.in_blocks(pixels, dtype)], -1)

  def in_blocks(self, pixels: Tiles, dtype: DTypeLike) -> list[Features]:
    """Each kind of logit, with the pixels of a block as its channels. For training."""
    filtered = _filtered(_padded(shade(pixels, jnp), 2 * BLOCK))
    ink, *others = self._logits(pixels, filtered, dtype, valid=False)
    plane = _padded(_as_bytes(jax.lax.stop_gradient(ink)), BLOCK)
    lift = fold_bytes(materialised(hairlines.bridges, plane, filtered[2])[..., None], BLOCK)
    return [ink + lift * (1 / FINE), *others]

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> list[Float[Array, "batch height width"]]:
    """Each kind of logit inside the halo. No layer pads, or computes more than those need.

    With `tiles` of floats from 0 to 255, it is differentiable.
    """
    exact = tiles.dtype != jnp.uint8
    pixels = (jax.lax.stop_gradient(tiles) + 0.5).astype(jnp.uint8) if exact else tiles
    filtered = _filtered(shade(pixels, jnp))
    # These have a margin of one block.
    ink, *others = self._logits(pixels, filtered, dtype, valid=True)
    bridged = materialised(_bridged, _as_bytes(jax.lax.stop_gradient(ink)), filtered[2])
    kinds = [trim(unfold(kind, BLOCK)[..., 0], BLOCK) for kind in (ink, *others)]
    logits = (bridged - np.float32(EVEN)) * (1 / FINE)
    if exact:
      # Straight through the rounding, as if each shade counted for its own pixel alone.
      smooth = kinds[0] - shade(trim(tiles, self.halo), jnp) * (1 / FINE)
      logits += smooth - jax.lax.stop_gradient(smooth)
    return [logits, *kinds[1:]]

  def _logits(
    self, pixels: Tiles, filtered: Sequence[Plane], dtype: DTypeLike, *, valid: bool
  ) -> list[Features]:
    """Of each kind, in blocks, with no gap bridged yet."""
    gray, soft, valley, edge = (fold_bytes(plane[..., None], BLOCK) for plane in filtered)
    extremes = materialised(lambda s, e: (s.max(-1), s.min(-1), e.max(-1)), soft, edge)
    statistics, middle, scale = materialised(_contrast, *extremes)
    tints = jnp.zeros((*edge.shape[:3], _TINTS.shape[1]))
    if pixels.shape[-1] == 3:
      tints = _tints(pixels)
    inputs = (
      (self.stem, (middle - trim(gray, 2)) * scale),
      (self.ridges, valley * (1 / 256)),
      (self.summary, jnp.concatenate([statistics, trim_to(tints, edge.shape[1])], axis=-1)),
    )
    x: Any = sum(layer(narrowed(trim(each, 2 * valid), dtype)) for layer, each in inputs)
    x = self._features(x, dtype, valid)
    gates = self.gate(x)
    # Like softplus, and far cheaper.
    gates = materialised(lambda gates: 2 * (gates + jnp.sqrt(gates * gates + 2)), gates)
    gray, soft, valley, middle, scale = (
      trim_to(plane, x.shape[1]) for plane in (gray, soft, valley, middle, scale)
    )
    offsets, *others = jnp.split(4 * self.output(x), self.output.out_features // _PIXELS, axis=-1)
    blurry = gates[..., 1:2] - _SHARPENING * gates[..., :1]
    darker = (1 + _SHARPENING) * gates[..., :1] * (middle - gray) + blurry * (middle - soft)
    return [
      offsets + darker * scale + gates[..., 2:3] * (1 / 256) * valley - gates[..., 3:] + 2,
      *others,
    ]

  def _features(self, x: Features, dtype: DTypeLike, valid: bool) -> Features:
    def residual(layer: nnx.Linear, x: Features) -> Features:
      """Adds a 3×3 convolution. Unless `valid`, the sides wrap around, which only a halo sees."""
      _, height, width, channels = x.shape
      inputs = activated(x, dtype)
      if not valid:
        rows = inputs.reshape(len(x), -1, channels)
        return x + overlap_add(layer(taps(rows, 1)), width).reshape(x.shape)
      y = layer(moved(_in_threes, inputs))
      parts = (y[:, 2 - k : height - k, :, k * channels : (k + 1) * channels] for k in range(3))
      return sum(parts, trim(x, 1))

    skips = []
    for down in self.downs:
      skips.append(x)
      x = down(halved(x, dtype))
    for block in self.blocks:
      x = residual(block, x)
    for level in (1, 0):
      x = _with_skip(self.ups[level](activated(x, dtype)), skips[level])
      x = residual(self.merges[level], x)
    return activated(x, dtype)


def _in_threes(x: Features) -> Features:
  return jnp.concatenate([x[:, :, k : k + x.shape[2] - 2] for k in range(3)], axis=-1)


def _with_skip(x: Features, skip: Features) -> Features:
  """`x` is at half the size, with 2×2 positions in the channels of each."""
  batch, rows, columns, _ = x.shape

  def added(x: Array, skip: Array) -> Array:
    own = trim_to(skip, 2 * rows).reshape(batch, rows, 2, columns, -1)
    return own + x.reshape(batch, rows, columns, 2, -1).swapaxes(2, 3)

  return materialised(added, x, skip).reshape(batch, 2 * rows, 2 * columns, -1)


def _filtered(shades: Plane) -> tuple[Plane, ...]:
  """The shades; their blur, a block further in; and its valleys and edges, another block in."""
  soft = materialised(hairlines.blurred, shades)
  return shades, soft, *(materialised(f, soft) for f in (hairlines.valleys, hairlines.edges))


def _bridged(logits: Plane, valley: Plane) -> Plane:
  inner = trim(logits, BLOCK)
  return inner + hairlines.bridges(logits, trim_to(valley, inner.shape[1]))


def _tints(pixels: Tiles) -> Features:
  batch, height, width, _ = pixels.shape
  rows = pixels.reshape(batch, height // BLOCK, 2, BLOCK // 2, width // BLOCK, -1)

  def summed(rows: Array) -> Array:
    return functools.reduce(jnp.add, jnp.unstack(rows.astype(jnp.uint16), axis=3))

  sums = materialised(summed, rows).swapaxes(2, 3).astype(jnp.float32)
  return jnp.dot(sums.reshape(*sums.shape[:3], -1), _TINTS, precision="highest")


def _as_bytes(logits: Features) -> Plane:
  rounded = jnp.clip(FINE * logits + (EVEN + 0.5), 0, 255).astype(jnp.uint8)
  return unfold_bytes(rounded, BLOCK)[..., 0]


def _padded(plane: Array, margin: int) -> Array:
  widths = (0, 0), (margin, margin), (margin, margin)
  return materialised(lambda plane: jnp.pad(plane, widths, mode="edge"), plane)


def _contrast(high: Array, low: Array, edge: Array) -> tuple[Features, Features, Features]:
  """Each block's statistics, and the middle and the inverse half range of its surroundings."""
  own = [plane.astype(jnp.float32) for plane in (trim(high, 1), trim(low, 1), edge)]
  around = list(map(_among_neighbours, own, (jnp.maximum, jnp.minimum, jnp.maximum)))
  statistics = [
    value
    for top, bottom, steep in (own, around)
    for contrast in [top - bottom + 5]
    for value in (top / 64 - 3, bottom / 64 - 2, jnp.log(contrast) - 4, 6 * steep / contrast - 2.5)
  ]
  high, low = (plane[..., None] for plane in around[:2])
  return jnp.stack(statistics, axis=-1), (high + low) / 2, 2 / (high - low + 30)


def _among_neighbours(plane: Array, best: Callable[[Array, Array], Array]) -> Array:
  padded, (_, height, width) = _padded(plane, 1), plane.shape
  near = (padded[:, y : y + height, x : x + width] for y in range(3) for x in range(3))
  return functools.reduce(best, near)
