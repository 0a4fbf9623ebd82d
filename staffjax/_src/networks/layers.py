"""Building blocks. Arrays are batch × height × width × channels, and kernels follow their dtype."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, UInt8

from staffjax._src.pages.staves.maps import NO_LINE

Features = Float[Array, "batch height width channels"]
Tiles = UInt8[Array, "batch height width channels"]
# Turns logits, and for each pixel "is dark" and "is on a bilevel page", into bytes.
Finish = Callable[[Array, Array, Array], UInt8[Array, "*pixels outputs"]]


class Guide(NamedTuple):
  """What the staff finder tells a labeller.

  Attributes:
    offsets: How far below each 4×4 cell's centre the nearest line runs, or `NO_LINE`.
    spacing: Of the staves, in pixels.
    samples: The offsets in one of every few cells of a row, in a cascade's halo too.
  """

  offsets: Float[Array, "batch rows columns"]
  spacing: Float[Array, " batch"]
  samples: Float[Array, "batch rows samples"]

  def on_line(self, cells: tuple[Array, ...] | None) -> Array:
    """For the cells at these tiles, rows and columns, or else for all."""
    offsets = (
      self.offsets if cells is None else self.offsets.at[cells].get(mode="promise_in_bounds")
    )
    return offsets < NO_LINE


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
  """All that a labeller is told besides its tiles.

  Attributes:
    capacity: The cells that each cascade stage takes at a time. Empty: each labels every cell.
  """

  bilevel: Bool[Array, " batch"]
  finish: Finish
  dtype: DTypeLike = jnp.float32
  capacity: tuple[int, ...] = ()
  guide: Guide | None = None


class Labelled(NamedTuple):
  """A labeller's answer for some tiles.

  Attributes:
    outputs: What `Request.finish` gave.
    risks: For each cell, out of 255, the chance of each kind of error; None if it cannot tell.
    routed: The number of cells that each cascade stage ran on, padding included.
  """

  outputs: Tiles
  risks: Tiles | None = None
  routed: tuple[Array | int, ...] = ()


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

  def classify(self, tiles: Tiles, request: Request) -> Labelled:
    """Labels the tiles inside their halo."""
    dark, bilevel = trim(tiles, self.halo)[..., 0] < 128, request.bilevel[:, None, None]
    return Labelled(request.finish(self.centre(tiles, request.dtype), dark, bilevel))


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


def apart(function: Callable[..., Any], *arrays: Array) -> Any:
  """`function(*arrays)`, computed once and stored.

  On a CPU, XLA would fuse it into each of its users, in their order, which is often far slower.
  It ignores barriers there, but does not fuse across a branch.
  """

  def nothing(*arrays: Array) -> Any:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arrays))

  always = arrays[0][(0,) * arrays[0].ndim].astype(jnp.float32) > -1e9
  return jax.lax.cond(always, function, nothing, *arrays)


@jax.jit
def byte_pairs(pairs: UInt8[Array, "*places 2"]) -> tuple[Array, Array]:
  """The two bytes of each pair, in either order, as uint16. XLA vectorises this, and no slices."""
  words = jax.lax.bitcast_convert_type(pairs, jnp.uint16)
  return words & 255, words >> 8


def product(x: Array, kernel: Array) -> Array:
  """In the precision of `x`, summed in float32: the form of a CPU's bfloat16 instructions."""
  if x.dtype == jnp.bfloat16:
    return _bfloat16_product(x, kernel.astype(jnp.float32))
  return _summed(x, kernel.astype(x.dtype))


def _summed(x: Array, kernel: Array) -> Array:
  return jnp.dot(x, kernel, preferred_element_type=jnp.float32)


@jax.custom_vjp
def _bfloat16_product(x: Array, kernel: Array) -> Array:
  return _summed(x, kernel.astype(x.dtype))


def _slopes(inputs: tuple[Array, Array], slope: Array) -> tuple[Array, Array]:
  """JAX's own rule would multiply in float32."""
  (x, kernel), slope = inputs, slope.astype(jnp.bfloat16)
  by_x = _summed(slope, kernel.T.astype(x.dtype)).astype(x.dtype)
  x, slope = x.reshape(-1, x.shape[-1]), slope.reshape(-1, slope.shape[-1])
  # A CPU has no fast kernel for a product with a transposed left side, so the smaller is stored so.
  if x.shape[1] > slope.shape[1]:
    return by_x, apart(_summed, apart(jnp.transpose, slope), x).T
  return by_x, _summed(apart(jnp.transpose, x), slope)


_bfloat16_product.defvjp(lambda *inputs: (_bfloat16_product(*inputs), inputs), _slopes)


def max_pool(x: Features) -> Features:
  """2×2, stride 2."""
  rows = jnp.maximum(x[:, 0::2], x[:, 1::2])
  return jnp.maximum(rows[:, :, 0::2], rows[:, :, 1::2])
