"""The staff finder's part of the page program: from the page's bytes to maps of its lines."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from staffjax._src.networks import guidance
from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.layers import apart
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


def find_lines(
  architecture: Finder,
  weights: Mapping[str, Any],
  canvas: UInt8[Array, "height width channels"],
  origin: Pair,
  most: Pair,
  facts: Mapping[str, Any],
  *,
  wide: bool,
  dtype: Any,
) -> tuple[Array, Array]:
  """The finder's maps, and `guidance.nearest_lines` of them.

  Args:
    canvas: Holds the page at `origin`, with room for whole tiles of `SHRINKER`.
    most: The greatest height and width that the page may have.
    wide: Work on much at a time, which suits accelerators.
  """
  network, finder = assemble(architecture, 0, weights), finder_tiler(architecture, wide)
  factor = shrink_factor(facts["spacing"])
  extent = -(-facts["size"] // factor)
  room = finder.covered(tuple(n // FACTORS[0] for n in SHRINKER.covered(most)))
  small = _small_picture(canvas, origin, facts, factor, room, finder.halo)

  sieve = Tiler(size=(640, 112), halo=guidance.MAPS_HALO, batch=finder.batch)
  rows, columns = sieve.covered((room[0], room[1] // _COLUMNS))

  def find(maps: Array, tiles: Array, corners: Corners) -> Array:
    found, corners = (
      guidance.as_maps(network.centre(tiles, dtype)),
      corners // np.array([1, _COLUMNS]),
    )
    on_page = _within(found.shape, corners, -(-extent // np.array([1, _COLUMNS])))
    return placed(
      maps, jnp.where(on_page, found, 0), (corners + np.array(sieve.halo)).astype("int32")
    )

  blank = jnp.zeros((rows + 2 * sieve.halo[0], columns + 2 * sieve.halo[1], 2), jnp.uint8)
  maps = finder.scan(find, blank, small, extent)
  centre = np.s_[:, sieve.halo[0] : -sieve.halo[0], sieve.halo[1] : -sieve.halo[1]]

  def nearest_in(tiles: Array) -> Array:
    return guidance.nearest_lines(tiles)[centre]

  nearest = sieve.scan(
    lambda all_, tiles, corners: placed(all_, apart(nearest_in, tiles), corners),
    jnp.full((rows, columns), 127, jnp.int8),
    maps,
    -(-extent // np.array([1, _COLUMNS])),
  )
  return maps[centre[1:]], nearest


def _small_picture(
  canvas: Array, origin: Pair, facts: Mapping[str, Any], factor: Any, room: Pair, halo: Pair
) -> Array:
  paper = jnp.where(facts["bilevel"], 255, PAPER).astype(jnp.uint8)

  def shrink(by: int, small: Array, tiles: Array, corners: Corners) -> Array:
    gray = shade(apply_levels(guidance.shrunk(tiles, by), facts["levels"], jnp), jnp)[..., None]
    on_page = _within(gray.shape, corners // by, facts["size"] // by)
    return placed(small, jnp.where(on_page, gray, paper), corners // by + np.array(halo, np.int32))

  def by(factor: int, small: Array) -> Array:
    return SHRINKER.scan(functools.partial(shrink, factor), small, canvas, facts["size"], origin)

  blank = jnp.full((room[0] + 2 * halo[0], room[1] + 2 * halo[1], 1), paper)
  choices = [functools.partial(by, each) for each in FACTORS]
  return jax.lax.switch(factor - FACTORS[0], choices, blank)


def _within(shape: tuple[int, ...], corners: Corners, extent: Array) -> Array:
  """For tiles of `shape`, which of their pixels lie on a picture of that extent."""
  down, across = (corners[:, k, None] + jnp.arange(shape[k + 1]) < extent[k] for k in (0, 1))
  return (down[:, :, None] & across[:, None, :])[..., None]
