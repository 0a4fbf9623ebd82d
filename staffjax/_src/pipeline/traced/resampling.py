"""`Framing`, in JAX: scales and turns a picture by amounts that are known only at run time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8

from staffjax._src.pipeline.tiling import Corners, Pair, Tiler, placed

# Pairs of row and column.
Points = Float[Array, "*places 2"]
_TAPS = np.arange(-1, 3)
_TILER = Tiler(size=(128, 128))


class Affine(NamedTuple):
  """A zoom and a turn about a page's centre, onto a frame of `size`."""

  page: Pair
  size: Int[Array, "2"]
  zoom: Array
  cos: Array
  sin: Array

  @classmethod
  def of(cls, page: Pair, zoom: Array, degrees: Array, largest: int) -> "Affine":
    """The zoom is lowered if the frame would have more than `largest` pixels a side."""
    # Rounded, so that a quarter turn moves whole pixels.
    cos, sin = (wave(jnp.radians(degrees)).round(6) for wave in (jnp.cos, jnp.sin))
    extent = abs(cos) * np.array(page) + abs(sin) * np.array(page[::-1])
    zoom = jnp.minimum(zoom, (largest - 3) / extent.max())
    size = jnp.where(cos * sin == 0, (zoom * extent).round(), jnp.ceil(zoom * extent) + 2)
    return cls(page, jnp.maximum(size, 1).astype(jnp.int32), zoom, cos, sin)

  def to_page(self, points: Points) -> Points:
    turned = _turned(points - (self.size - 1) / 2, self.cos, self.sin)
    return turned / self.zoom + (np.array(self.page) - 1) / 2

  def to_frame(self, points: Points) -> Points:
    turned = _turned(points - (np.array(self.page) - 1) / 2, self.cos, -self.sin)
    return turned * self.zoom + (self.size - 1) / 2


def resampled(
  picture: UInt8[Array, "height width channels"],
  source: Callable[[Points], Points],
  step: Array,
  shape: Pair,
  extent: Any,
  white_beyond: Any = False,
  *,
  cubic: bool = True,
) -> Array:
  """A picture of `shape`, filled as far as `extent`.

  Args:
    source: Where in `picture` each new pixel lies.
    step: How far apart they lie there. Above 1 they are means, and else cubic or linear.
    white_beyond: Whether white lies beyond the picture, or its edge.
  """
  grid, last = np.moveaxis(np.indices(_TILER.size), 0, -1), np.array(picture.shape[:2]) - 1

  def fill(new: Array, _: Array, corners: Corners) -> Array:
    points = source((corners[0] + grid).astype(jnp.float32))
    taps = jnp.floor(points)[..., None] + _TAPS
    distances, width = abs(taps - points[..., None]), jnp.clip(step, 1, 3)
    weights = jnp.clip((width + 1) / 2 - distances, 0, 1) / width
    if cubic:
      weights = jnp.where(step > 1, weights, _cubic(distances))
    at = jnp.clip(taps.astype(jnp.int32), 0, last[:, None])
    values = picture[at[..., 0, :, None], at[..., 1, None, :]]
    mixed = (values * (weights[..., 0, :, None] * weights[..., 1, None, :])[..., None]).sum((2, 3))
    beyond = white_beyond & ((points < -0.5) | (points > last + 0.5)).any(-1, keepdims=True)
    tile = jnp.where(beyond, 255, jnp.clip(mixed + 0.5, 0, 255)).astype(jnp.uint8)
    return placed(new, tile[None], corners)

  new = jnp.zeros((*_TILER.covered(shape), picture.shape[2]), jnp.uint8)
  unread = jnp.zeros(_TILER.size, jnp.uint8)
  filled = _TILER.scan(fill, new, unread, jnp.minimum(extent, np.array(shape)).astype(jnp.int32))
  return filled[: shape[0], : shape[1]]


def _turned(points: Points, cos: Array, sin: Array) -> Points:
  y, x = points[..., 0], points[..., 1]
  return jnp.stack([cos * y + sin * x, cos * x - sin * y], axis=-1)


def _cubic(d: Array) -> Array:
  """Keys's kernel, with the constant that OpenCV uses."""
  return jnp.where(d <= 1, (1.25 * d - 2.25) * d * d + 1, ((3.75 - 0.75 * d) * d - 6) * d + 3)
