"""The Selectional Auto-Encoder (Gallego and Calvo-Zaragoza): one logit a pixel, for "symbol"."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array

from staffjax._src.models import architectures, refolding, winograd
from staffjax._src.models.layers import (
  Features,
  Network,
  Tiles,
  Weights,
  as_ink,
  convolve,
  fold,
  max_pool,
  trim_to,
  unfold,
)

# With fewer filters, Winograd's extra passes over memory cost more than its products save.
_WIDE = 48


def _convolve_and_pool(x: Features, kernel: Array) -> Features:
  return max_pool(convolve(x, kernel, "SAME"))


class Sae(Network):
  def __init__(self, config: architectures.Sae, rngs: nnx.Rngs) -> None:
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
    return self._decode(self.encode(pixels, dtype))

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    size, _, _, filters = self.encoder[0].kernel.shape
    pays = size == winograd.KERNEL and filters >= _WIDE and jnp.dtype(dtype) == jnp.float32
    code = self.encode(tiles, dtype, winograd.convolve_and_pool if pays else _convolve_and_pool)
    return self._decode(code, tiles.shape[1] - 2 * self.halo)

  def encode(
    self,
    pixels: Tiles,
    dtype: DTypeLike = jnp.float32,
    step: Callable[[Features, Array], Features] = _convolve_and_pool,
  ) -> Features:
    """The intermediate code."""
    first, *rest = self.encoder
    kernel = refolding.for_folded_both(first.kernel[...])
    # The four phases of the folded output are the four pixels that pooling compares.
    phases = jnp.split(convolve(as_ink(fold(pixels, 2), dtype), kernel, "SAME"), 4, axis=-1)
    x = jax.nn.relu(first.add_bias(functools.reduce(jnp.maximum, phases)))
    for layer in rest:
      x = jax.nn.relu(layer.add_bias(step(x, layer.kernel[...])))
    return x

  def _decode(self, code: Features, rows: int | None = None) -> Features:
    """With `rows`, computes only what that many central rows, and as many columns, depend on."""
    layers = [*self.decoder[1:], self.output]
    x = self.decoder[0].conv(code)
    for index, layer in enumerate(layers):
      kernel = refolding.for_upsampled(layer.kernel[...])
      if rows:
        left = len(layers) - index
        margin = functools.reduce(lambda m, _: -(-m // 2) + len(kernel) // 2, range(left), 0)
        x = trim_to(x, (rows >> left) + 2 * margin)
      x = layer.add_bias(unfold(convolve(jax.nn.relu(x), kernel, "VALID" if rows else "SAME"), 2))
    return x
