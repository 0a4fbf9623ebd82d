"""The Selectional Auto-Encoder (Gallego and Calvo-Zaragoza): one logit a pixel, for "symbol"."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from staffjax._src.networks import architectures, refolding, winograd
from staffjax._src.networks.bands import Stage, in_bands, with_rows
from staffjax._src.networks.blocks import fold, trim, trim_to, unfold
from staffjax._src.networks.layers import (
  Features,
  Network,
  Tiles,
  Weights,
  as_ink,
  convolve,
  max_pool,
)
from staffjax._src.networks.unrolled import convolve_by_products, convolve_by_taps, windows

# With fewer filters, Winograd's extra passes over memory cost more than its products save.
_WIDE = 48
# Rows to a band, at the resolution of the convolution: a multiple of `winograd.ROWS`.
_BAND = 16

Convolution = Callable[[Features, jax.Array], Features]


def _plain(x: Features, kernel: jax.Array) -> Features:
  return convolve(x, kernel, "SAME")


def _by_products(x: Features, kernel: jax.Array) -> Features:
  if kernel.shape[-1] < _WIDE:
    return convolve_by_taps(x, kernel)
  if x.dtype == jnp.bfloat16:
    return convolve_by_products(x, kernel)
  return winograd.convolve_by_tiles(x, kernel)


class Sae(Network):
  def __init__(self, config: architectures.Sae, classes: int, rngs: nnx.Rngs) -> None:
    self.halo = config.halo
    size, filters = config.kernel, config.filters
    inputs = [3 if config.colour else 1] + [filters] * (config.depth - 1)
    self.encoder = nnx.List(Weights(size, size, n, filters, rngs=rngs) for n in inputs)
    self.decoder = nnx.List(Weights(size, size, filters, filters, rngs=rngs) for _ in inputs)
    self.output = Weights(size, size, filters, 1, rngs=rngs, gain=0.1)

  def as_published(self, pixels: Tiles) -> Features:
    """The network layer by layer as the paper draws it. The other forms compute the same."""
    x = as_ink(pixels, jnp.float32)
    for layer in self.encoder:
      x = max_pool(jax.nn.relu(layer.conv(x)))
    for layer in self.decoder:
      x = jax.nn.relu(layer.conv(x)).repeat(2, axis=1).repeat(2, axis=2)
    return self.output.conv(x)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    def plain(pixels: Tiles) -> Features:
      return self._decode(self.encode(pixels, dtype))

    def by_products(pixels: Tiles) -> Features:
      return self._decode(self._encode_by_products(pixels, dtype), convolution=_by_products)

    if not self._is_wide():
      return plain(pixels)
    return jax.lax.platform_dependent(pixels, cpu=by_products, default=plain)

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    rows = tiles.shape[1] - 2 * self.halo

    def whole(tiles: Tiles) -> Features:
      return self._decode(self.encode(tiles, dtype), rows)

    def banded(tiles: Tiles) -> Features:
      return self._decode_in_bands(self._encode_in_bands(tiles), rows)

    if not self._is_wide() or jnp.dtype(dtype) != jnp.float32:
      return whole(tiles)
    # Accelerators and ONNX runtimes have fast convolutions of their own.
    return jax.lax.platform_dependent(tiles, cpu=banded, default=whole)

  def encode(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """The intermediate code."""
    return self._later_layers(self._first_layer()(as_ink(fold(pixels, 2), dtype)), _plain)

  def _is_wide(self) -> bool:
    size, _, _, filters = self.encoder[0].kernel.shape
    return size == 5 and filters >= _WIDE and len(self.encoder) > 1

  def _encode_by_products(self, pixels: Tiles, dtype: DTypeLike) -> Features:
    """Equals `encode`."""
    layer = self.encoder[0]
    kernel = refolding.for_folded_both(layer.kernel[...])
    ink = windows(as_ink(fold(pixels, 2), dtype), len(kernel))
    rows = ink.reshape(-1, ink.shape[-1])
    phases = jnp.split(kernel.reshape(rows.shape[1], -1).astype(dtype), 4, axis=1)
    a, b, c, d = (rows @ phase for phase in phases)
    x = jax.nn.relu(layer.add_bias(jnp.maximum(jnp.maximum(a, b), jnp.maximum(c, d))))
    return self._later_layers(x.reshape(*ink.shape[:3], -1), _by_products)

  def _later_layers(self, x: Features, convolution: Convolution) -> Features:
    for layer in self.encoder[1:]:
      x = jax.nn.relu(layer.add_bias(max_pool(convolution(x, layer.kernel[...]))))
    return x

  def _first_layer(self) -> Stage:
    """From folded ink, with its pooling."""
    layer = self.encoder[0]
    kernel = refolding.for_folded_both(layer.kernel[...])

    def apply(ink: Features) -> Features:
      # The four phases of the folded output are the four pixels that pooling compares. As a
      # reduction this is computed once; XLA would repeat `maximum` for each of its readers.
      phases = convolve(ink, kernel, "SAME").reshape(*ink.shape[:3], 4, -1)
      return jax.nn.relu(layer.add_bias(phases.max(axis=3)))

    return apply

  def _decode(
    self, code: Features, rows: int | None = None, convolution: Convolution = _plain
  ) -> Features:
    """With `rows`, computes only what that many central rows, and as many columns, depend on."""
    layers = [*self.decoder[1:], self.output]
    x = self.decoder[0].add_bias(convolution(code, self.decoder[0].kernel[...]))
    for index, layer in enumerate(layers):
      kernel = refolding.for_upsampled(layer.kernel[...])
      if rows:
        x = trim_to(x, _rows_read(rows, len(layers) - index, len(kernel)))
      x = trim(convolution(jax.nn.relu(x), kernel), len(kernel) // 2 if rows else 0)
      x = layer.add_bias(unfold(x, 2))
    return x

  def _encode_in_bands(self, tiles: Tiles) -> Features:
    """Equals `encode` wherever the tile's centre reads the code."""

    def pooling(layer: Weights) -> Stage:
      convolution = winograd.convolution(layer.kernel[...], "SAME")
      return lambda x: jax.nn.relu(layer.add_bias(max_pool(convolution(x))))

    first, (second, *rest) = self._first_layer(), map(pooling, self.encoder[1:])
    # The first layer's output is the largest array, so it exists only band by band.
    ink = as_ink(fold(tiles, 2), jnp.float32)
    x = in_bands(lambda band: second(first(band)[:, 1:-1]), _padded(ink, 3), _BAND, 6)
    for stage in rest:
      x = in_bands(stage, _padded(x, 2), _BAND, 4)
    return x

  def _decode_in_bands(self, code: Features, rows: int) -> Features:
    """Equals `_decode`."""

    def upsampling(layer: Weights) -> Stage:
      convolution = winograd.convolution(refolding.for_upsampled(layer.kernel[...]), "VALID")
      return lambda x: jax.nn.relu(layer.add_bias(unfold(convolution(x), 2)))

    first, (*middle, last) = self.decoder[0], map(upsampling, self.decoder[1:])
    kernel, depth = refolding.for_upsampled(self.output.kernel[...]), len(self.decoder)

    def finish(band: Features) -> Features:
      return self.output.add_bias(unfold(trim(convolve(last(band), kernel, "SAME"), 2), 2))

    x = trim_to(code, _rows_read(rows, depth, 3) + 4)
    x = in_bands(winograd.convolution(first.kernel[...], "VALID"), x, _BAND, 4)
    x = jax.nn.relu(first.add_bias(x))
    for index, stage in enumerate(middle, 1):
      x = trim_to(in_bands(stage, x, _BAND, 2), _rows_read(rows, depth - index, 3))
    return in_bands(finish, x, 2 * _BAND - 2, 4)


def _rows_read(rows: int, layers: int, kernel: int) -> int:
  """How many rows so many upsampling layers read, for `rows` of output."""
  margin = functools.reduce(lambda m, _: -(-m // 2) + kernel // 2, range(layers), 0)
  return (rows >> layers) + 2 * margin


def _padded(x: Features, rows: int) -> Features:
  return with_rows(x, x.shape[1] + 2 * rows, rows)
