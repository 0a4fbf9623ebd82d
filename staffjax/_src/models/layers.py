"""Building blocks. Arrays are batch × height × width × channels, and kernels follow their dtype."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, UInt8

Features = Float[Array, "batch height width channels"]
Tiles = UInt8[Array, "batch height width channels"]
# Turns logits, and for each pixel "is dark" and "is on a bilevel page", into bytes.
Finish = Callable[[Array, Array, Array], UInt8[Array, "*pixels outputs"]]


class Weights(nnx.Module):
  """A kernel whose last axis is its outputs, and a bias. He-initialised, times `gain`."""

  def __init__(self, *shape: int, rngs: nnx.Rngs, gain: float = 1.0) -> None:
    self.kernel = nnx.Param(gain * nnx.initializers.he_normal()(rngs.params(), shape))
    self.bias = nnx.Param(jnp.zeros(shape[-1]))

  def dense(self, x: Array) -> Array:
    kernel = self.kernel[...].reshape(-1, self.bias.shape[0])
    return self.add_bias(x @ kernel.astype(x.dtype))

  def conv(self, x: Features, padding: str = "SAME", **options: int) -> Features:
    return self.add_bias(convolve(x, self.kernel[...], padding, **options))

  def add_bias(self, x: Array) -> Array:
    return x + self.bias[...].astype(x.dtype)


class Network(nnx.Module):
  """What training and inference ask of every network."""

  halo: int

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    """Logits of a training patch, in the plainest form that the network has."""
    raise NotImplementedError

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    """Logits of the tiles inside their halo."""
    return trim(self(tiles, dtype), self.halo)

  def classify(
    self,
    tiles: Tiles,
    bilevel: Bool[Array, " batch"],
    finish: Finish,
    dtype: DTypeLike,
    sparse: bool = False,
  ) -> Tiles:
    """`sparse` lets a network that can do so skip the easy parts of a tile."""
    dark = trim(tiles, self.halo)[..., 0] < 128
    return finish(self.centre(tiles, dtype), dark, bilevel[:, None, None])


def as_ink(pixels: Array, dtype: DTypeLike) -> Array:
  """From bytes, or floats up to 1. White is 0 and black 1, so that zero padding is paper."""
  white = _white(pixels)
  return (white - pixels).astype(dtype) * (1 / white)


def pad_with_paper(pixels: Tiles, margin: int) -> Tiles:
  widths = ((0, 0), (margin, margin), (margin, margin), (0, 0))
  return jnp.pad(pixels, widths, constant_values=_white(pixels))


def _white(pixels: Array) -> int:
  return 1 if jnp.issubdtype(pixels.dtype, jnp.floating) else 255


def convolve(x: Features, kernel: Array, padding: str, stride: int = 1, dilation: int = 1) -> Array:
  return jax.lax.conv_general_dilated(
    x,
    kernel.astype(x.dtype),
    (stride, stride),
    padding,
    rhs_dilation=(dilation, dilation),
    dimension_numbers=("NHWC", "HWIO", "NHWC"),
  )


def fold(x: Array, size: int) -> Array:
  """Space to depth: each block of size × size pixels becomes one."""
  batch, height, width, channels = x.shape
  x = x.reshape(batch, height // size, size, width // size, size * channels)
  return x.swapaxes(2, 3).reshape(batch, height // size, width // size, size * size * channels)


def unfold(x: Array, size: int) -> Array:
  """The inverse of `fold`."""
  batch, height, width, channels = x.shape
  x = x.reshape(batch, height, width, size, channels // size)
  return x.swapaxes(2, 3).reshape(batch, height * size, width * size, channels // size**2)


def trim(x: Array, margin: int) -> Array:
  return x[:, margin : x.shape[1] - margin, margin : x.shape[2] - margin] if margin else x


def trim_to(x: Array, height: int) -> Array:
  """Trims all four sides alike, down to `height` rows."""
  return trim(x, (x.shape[1] - height) // 2)


def max_pool(x: Features) -> Features:
  """2×2, stride 2."""
  rows = jnp.maximum(x[:, 0::2], x[:, 1::2])
  return jnp.maximum(rows[:, :, 0::2], rows[:, :, 1::2])
