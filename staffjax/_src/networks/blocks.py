"""Folds, trims, pads and pools pictures of shape batch × height × width × channels."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt8

from staffjax._src.networks.products import materialised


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


def fold_bytes(x: Array, size: int) -> Array:
  """`fold`, for blocks whose rows are whole words of 4 bytes."""
  batch, height, width, channels = x.shape
  rows = x.reshape(batch, height // size, size, width // size, size * channels)
  return _swapped(rows).reshape(batch, height // size, width // size, size * size * channels)


def unfold_bytes(x: Array, size: int) -> Array:
  batch, height, width, channels = x.shape
  rows = x.reshape(batch, height, width, size, channels // size)
  return _swapped(rows).reshape(batch, height * size, width * size, channels // size**2)


def _swapped(rows: Array) -> Array:
  """Swaps the third axis of five with the fourth. A CPU moves words faster than bytes."""

  def in_words(rows: Array) -> Array:
    words = jax.lax.bitcast_convert_type(rows.reshape(*rows.shape[:4], -1, 4), jnp.uint32)
    swapped = jax.lax.bitcast_convert_type(words.swapaxes(2, 3), jnp.uint8)
    return swapped.reshape(*swapped.shape[:4], -1)

  on_cpu = functools.partial(materialised, in_words)
  return jax.lax.platform_dependent(rows, cpu=on_cpu, default=lambda rows: rows.swapaxes(2, 3))


def trim(x: Array, margin: int) -> Array:
  return x[:, margin : x.shape[1] - margin, margin : x.shape[2] - margin] if margin else x


def trim_to(x: Array, height: int) -> Array:
  """Trims all four sides alike, down to `height` rows."""
  return trim(x, (x.shape[1] - height) // 2)


def pooled(x: Array, how: Literal["mean", "min", "max"]) -> Array:
  """Blocks of 2×2 as one. Bytes stay bytes."""
  exact = how != "mean" or jnp.issubdtype(x.dtype, jnp.floating)
  join = {"mean": jnp.add, "min": jnp.minimum, "max": jnp.maximum}[how]
  batch, height, width, channels = x.shape
  pairs = x.reshape(batch, height // 2, 2, width // 2, 2, channels)
  if x.dtype == jnp.uint8 and channels == 1:
    rows = join(*byte_pairs(pairs[..., 0]))[..., None]
  else:
    pairs = pairs if exact else pairs.astype(jnp.uint16)
    rows = join(pairs[..., 0, :], pairs[..., 1, :])
  blocks = join(rows[:, :, 0], rows[:, :, 1])
  if how == "mean":
    blocks = blocks * 0.25 if exact else jax.lax.div(blocks + 2, jnp.uint16(4))
  return blocks.astype(x.dtype)


@jax.jit
def byte_pairs(pairs: UInt8[Array, "*places 2"]) -> tuple[Array, Array]:
  """The two bytes of each pair, in either order, as uint16. XLA vectorises this, and no slices."""
  words = jax.lax.bitcast_convert_type(pairs, jnp.uint16)
  return words & 255, words >> 8


def pad_with_paper(pixels: Array, margin: int) -> Array:
  widths = ((0, 0), (margin, margin), (margin, margin), (0, 0))
  return jnp.pad(pixels, widths, constant_values=white_of(pixels))


def white_of(pixels: Array) -> int:
  return 1 if jnp.issubdtype(pixels.dtype, jnp.floating) else 255
