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
  fixed: bool,
  dtype: Any,
) -> UInt8[Array, "rows columns maps"]:
  """The finder's maps, which are 0 beyond the page.

  Args:
    canvas: Holds the page at `origin`, with room for whole tiles of `SHRINKER`.
    largest: The greatest height and width that the page may have.
    wide: Work on much at a time, which suits accelerators.
    fixed: Cover `largest`, in loops of fixed length.
  """
  network, finder = assemble(architecture, 0, weights), finder_tiler(architecture, wide)
  factor, step = shrink_factor(metadata["spacing"]), np.array([1, _COLUMNS], np.int32)
  # In an export's tile, the page may start further in.
  start, size = metadata.get("start", np.zeros(2, np.int32)), metadata["size"]
  # A row of tiles at a time. A TPU's code grows with the arrays that one round works on.
  shrinker = Tiler(size=(SHRINKER.size[0], SHRINKER.covered(largest)[1])) if fixed else SHRINKER
  room = finder.covered(tuple(n // FACTORS[0] for n in SHRINKER.covered(largest)))
  paper = jnp.where(metadata["bilevel"], 255, PAPER).astype(jnp.uint8)

  def shrink(by: int, small: Array) -> Array:
    def one(small: Array, tiles: Array, corners: Corners) -> Array:
      gray = shade(apply_levels(shrunk(tiles, by), metadata["levels"], jnp), jnp)[..., None]
      gray = jnp.where(_within(gray.shape, corners // by, start // by, size // by), gray, paper)
      return placed(small, gray, corners // by + np.array(finder.halo, np.int32))

    return shrinker.scan(one, small, canvas, largest if fixed else size, origin)

  def find(small: Array, extent: Any) -> Array:
    def one(maps: Array, tiles: Array, corners: Corners) -> Array:
      found, corners = as_maps(network.centre(tiles, dtype)), corners // step
      on_page = _within(found.shape, corners, start // (factor * step), -(-size // (factor * step)))
      return placed(maps, jnp.where(on_page, found, 0), corners)

    tile = jax.ShapeDtypeStruct((1, *finder.window, 1), jnp.uint8)
    count = jax.eval_shape(lambda tiles: network.centre(tiles, dtype), tile).shape[-1]
    blank = jnp.zeros((room[0], room[1] // _COLUMNS, count), jnp.uint8)
    return finder.scan(one, blank, small, extent)

  def both(by: int, small: Array) -> Array:
    return find(shrink(by, small), [-(-n // by) for n in largest])

  blank = jnp.full((room[0] + 2 * finder.halo[0], room[1] + 2 * finder.halo[1], 1), paper)
  choices = [functools.partial(both if fixed else shrink, by) for by in FACTORS]
  chosen = jax.lax.switch(factor - FACTORS[0], choices, blank)
  return chosen if fixed else find(chosen, -(-size // factor))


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


def _within(shape: tuple[int, ...], corners: Corners, start: Array, stop: Array) -> Array:
  """For tiles of `shape`, which of their pixels lie in the box between these two corners."""
  places = (corners[:, k, None] + jnp.arange(shape[k + 1]) for k in (0, 1))
  down, across = ((start[k] <= at) & (at < stop[k]) for k, at in enumerate(places))
  return (down[:, :, None] & across[:, None, :])[..., None]
