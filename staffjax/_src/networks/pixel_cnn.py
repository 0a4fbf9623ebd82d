"""The window classifier of Calvo-Zaragoza, Vigliensoni and Fujinaga.

No layer pads, so a dense pass over a page can equal the window-by-window result. Three unpadded
7×7 layers fit a 41-pixel window only if the first 2×2 pooling keeps stride 1:
41 → 35 → 34 → 28 → 14 → 8 → 4, and then the dense layer. Every pixel of the window counts.
"""

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import architectures
from staffjax._src.networks.layers import Features, Network, Tiles, Weights, as_ink, max_pool

WINDOW = 41


class PixelCnn(Network):
  def __init__(self, config: architectures.PixelCnn, classes: int, rngs: nnx.Rngs) -> None:
    self.halo = config.halo
    filters = config.filters
    inputs = (3 if config.colour else 1, filters, filters)
    self.layers = nnx.List(Weights(7, 7, n, filters, rngs=rngs) for n in inputs)
    self.output = Weights(4, 4, filters, classes, rngs=rngs, gain=0.1)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """Logits of every pixel whose window is whole: 20 fewer on each side."""
    if pixels.shape[1:3] == (WINDOW, WINDOW):
      return self.windows(pixels, dtype)[:, None, None]
    return self.centre(pixels, dtype)

  def windows(
    self, windows: Tiles, dtype: DTypeLike = jnp.float32
  ) -> Float[Array, "batch classes"]:
    """Logits of each window's central pixel, as the paper computes them."""
    x = self._first(windows, dtype)
    for layer in self.layers[1:]:
      x = max_pool(jax.nn.relu(layer.conv(x, "VALID")))
    return self.output.dense(x.reshape(len(x), -1))

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    """All windows in one pass: where they would skip pixels, later layers dilate instead."""
    x = self._first(tiles, dtype)
    for layer, dilation in zip(self.layers[1:], (1, 2), strict=True):
      x = _slide_pool(jax.nn.relu(layer.conv(x, "VALID", dilation=dilation)), dilation)
    return self.output.conv(x, "VALID", dilation=4)

  def _first(self, pixels: Tiles, dtype: DTypeLike) -> Features:
    return _slide_pool(jax.nn.relu(self.layers[0].conv(as_ink(pixels, dtype) - 0.15, "VALID")), 1)


def _slide_pool(x: Features, gap: int) -> Features:
  """2×2 max pooling at stride 1, over pixels `gap` apart."""
  rows = jnp.maximum(x[:, :-gap], x[:, gap:])
  return jnp.maximum(rows[:, :, :-gap], rows[:, :, gap:])
