"""Layers. Arrays are batch × height × width × channels, and kernels follow their dtype."""

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float, UInt8

from staffjax._src.networks.blocks import trim, white_of
from staffjax._src.networks.products import product

Features = Float[Array, "batch height width channels"]
Tiles = UInt8[Array, "batch height width channels"]


class Weights(nnx.Module):
  """A kernel whose last axis is its outputs, and a bias. He-initialised, times `gain`."""

  def __init__(self, *shape: int, rngs: nnx.Rngs, gain: float = 1.0) -> None:
    self.kernel = nnx.Param(gain * nnx.initializers.he_normal()(rngs.params(), shape))
    self.bias = nnx.Param(jnp.zeros(shape[-1]))

  def dense(self, x: Array, dtype: DTypeLike | None = None) -> Array:
    total = self.add_bias(product(x, self.kernel[...].reshape(-1, self.bias.shape[0])))
    return total.astype(dtype or x.dtype)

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


def as_ink(pixels: Array, dtype: DTypeLike) -> Array:
  """From bytes, or floats up to 1. White is 0 and black 1, so that zero padding is paper."""
  white = white_of(pixels)
  return (white - pixels).astype(dtype) * (1 / white)


def convolve(x: Features, kernel: Array, padding: str, stride: int = 1, dilation: int = 1) -> Array:
  return jax.lax.conv_general_dilated(
    x,
    kernel.astype(x.dtype),
    (stride, stride),
    padding,
    rhs_dilation=(dilation, dilation),
    dimension_numbers=("NHWC", "HWIO", "NHWC"),
  )


def max_pool(x: Features) -> Features:
  """2×2, stride 2."""
  rows = jnp.maximum(x[:, 0::2], x[:, 1::2])
  return jnp.maximum(rows[:, :, 0::2], rows[:, :, 1::2])
