"""The staff finder's part of the page program: from the page's bytes to maps of its lines."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.blocks import pooled
from staffjax._src.pages.levels import PAPER, apply_levels, shade
from staffjax._src.pages.staves.maps import FACTORS, shrink_factor
from staffjax._src.pipeline.tiling import Corners, Pair, Tiler, placed

_ROWS, _COLUMNS = Finder.block
# Its side is a multiple of every factor.
SHRINKER = Tiler(size=(384, 384))


def finder_tiler(architecture: Finder, wide: bool) -> Tiler:
  return Tiler(
    size=(20 * architecture.stride, 28 * architecture.stride),
    halo=(architecture.margin * _ROWS, architecture.margin * _COLUMNS),
    batch=4 if wide else 1,
  )


def find_maps(
  architecture: Finder,
  weights: Mapping[str, Any],
  canvas: UInt8[Array, "height width channels"],
  origin: Pair,
  largest: Pair,
  metadata: Mapping[str, Any],
  *,
  wide: bool,
  dtype: Any,
) -> UInt8[Array, "rows columns maps"]:
  """The finder's maps, which are 0 beyond the page.

  Args:
    canvas: Holds the page at `origin`, with room for whole tiles of `SHRINKER`.
    largest: The greatest height and width that the page may have.
    wide: Work on much at a time, which suits accelerators.
  """
  network, finder = assemble(architecture, 0, weights), finder_tiler(architecture, wide)
  factor = shrink_factor(metadata["spacing"])
  extent = -(-metadata["size"] // factor)
  room = finder.covered(tuple(n // FACTORS[0] for n in SHRINKER.covered(largest)))
  small = _small_picture(canvas, origin, metadata, factor, room, finder.halo)

  step = np.array([1, _COLUMNS], np.int32)

  def find(maps: Array, tiles: Array, corners: Corners) -> Array:
    found, corners = as_maps(network.centre(tiles, dtype)), corners // step
    on_page = _within(found.shape, corners, -(-extent // step))
    return placed(maps, jnp.where(on_page, found, 0), corners)

  tile = jax.ShapeDtypeStruct((1, *finder.window, 1), jnp.uint8)
  count = jax.eval_shape(lambda tiles: network.centre(tiles, dtype), tile).shape[-1]
  blank = jnp.zeros((room[0], room[1] // _COLUMNS, count), jnp.uint8)
  return finder.scan(find, blank, small, extent)


def shrunk(pixels: Array, factor: int) -> Array:
  """Each block of `factor` by `factor` pixels as its mean."""
  if factor != 3:
    return pooled(pixels if factor == 2 else pooled(pixels, "mean"), "mean")
  batch, height, width, channels = pixels.shape
  blocks = pixels.astype(jnp.uint16).reshape(batch, height // 3, 3, width // 3, 3, channels)
  rows = blocks[:, :, 0] + blocks[:, :, 1] + blocks[:, :, 2]
  total = rows[:, :, :, 0] + rows[:, :, :, 1] + rows[:, :, :, 2]
  return jax.lax.div(total + 4, jnp.uint16(9)).astype(jnp.uint8)


def as_maps(logits: Array) -> Array:
  return (255 / (1 + jnp.exp(-logits)) + 0.5).astype(jnp.uint8)


def _small_picture(
  canvas: Array, origin: Pair, metadata: Mapping[str, Any], factor: Any, room: Pair, halo: Pair
) -> Array:
  paper = jnp.where(metadata["bilevel"], 255, PAPER).astype(jnp.uint8)

  def shrink(by: int, small: Array, tiles: Array, corners: Corners) -> Array:
    gray = shade(apply_levels(shrunk(tiles, by), metadata["levels"], jnp), jnp)[..., None]
    on_page = _within(gray.shape, corners // by, metadata["size"] // by)
    return placed(small, jnp.where(on_page, gray, paper), corners // by + np.array(halo, np.int32))

  def by(factor: int, small: Array) -> Array:
    return SHRINKER.scan(functools.partial(shrink, factor), small, canvas, metadata["size"], origin)

  blank = jnp.full((room[0] + 2 * halo[0], room[1] + 2 * halo[1], 1), paper)
  choices = [functools.partial(by, each) for each in FACTORS]
  return jax.lax.switch(factor - FACTORS[0], choices, blank)


def _within(shape: tuple[int, ...], corners: Corners, extent: Array) -> Array:
  """For tiles of `shape`, which of their pixels lie on a picture of that extent."""
  down, across = (corners[:, k, None] + jnp.arange(shape[k + 1]) < extent[k] for k in (0, 1))
  return (down[:, :, None] & across[:, None, :])[..., None]
