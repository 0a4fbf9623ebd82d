"""From the staff finder's maps to a labeller's `Guide`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8, UInt8

from staffjax._src.legacy.architectures import Cascade
from staffjax._src.legacy.line_weight import EVERY
from staffjax._src.legacy.perceptron import CELL
from staffjax._src.legacy.request import Guide
from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.products import materialised
from staffjax._src.pages.staves.maps import NO_LINE, line_reach
from staffjax._src.pipeline.peaks import nearest_centres
from staffjax._src.pipeline.tiling import Tiler, placed

# The rows and columns of the maps that `nearest_lines` needs around those that it answers for.
MAPS_HALO = 128, 28
_COLUMNS = Finder.block[1]
# `nearest_lines` counts in sixteenths of a row.
_FINE, _NONE = 16, 127

Maps = UInt8[Array, "batch rows columns 2"]
Nearest = Int8[Array, "batch rows columns"]


def nearest_on_page(maps: Array, extent: Array, batch: int) -> Array:
  """`nearest_lines` of one page's maps, as far as their `extent`, a tile at a time."""
  sieve = Tiler(size=(640, 112), halo=MAPS_HALO, batch=batch)
  centre = np.s_[:, sieve.halo[0] : -sieve.halo[0], sieve.halo[1] : -sieve.halo[1]]

  def step(page: Array, tiles: Array, corners: Array) -> Array:
    return placed(page, materialised(lambda tiles: nearest_lines(tiles)[centre], tiles), corners)

  blank = jnp.full(sieve.covered(maps.shape), _NONE, jnp.int8)
  return sieve.scan(step, blank, jnp.pad(maps[..., :2], sieve.margins(maps.shape)), extent)


def nearest_lines(maps: Maps) -> Nearest:
  """How far below each row the nearest line runs. Lines outside every staff are left out."""
  best = nearest_centres(maps)
  return (jnp.minimum(_FINE * best + 128.5, 128 + _NONE).astype(jnp.int16) - 128).astype(jnp.int8)


def guide_at(
  nearest: Nearest, corners: Array, grid: tuple[int, ...], factor: Array | int, spacing: Array
) -> Guide:
  """For grids of cells whose top and left are at `corners` on the page.

  `nearest` is of one page, or of one for each corner.
  """
  margin = Cascade.halo
  around = grid[0] + 2 * margin // CELL, (grid[1] + 2 * margin // CELL) // EVERY
  offsets, samples = [], []
  for index, corner in enumerate(corners):
    lines, own = nearest[index % len(nearest)], spacing[index]
    offsets.append(_offsets(lines, corner, grid, CELL, factor, own))
    samples.append(_offsets(lines, corner - margin, around, EVERY * CELL, factor, own))
  return Guide(jnp.stack(offsets), spacing, jnp.stack(samples))


def _offsets(
  nearest: Int8[Array, "rows columns"],
  corner: Array,
  grid: tuple[int, ...],
  width: int,
  factor: Array | int,
  spacing: Array | float,
) -> Float[Array, "rows columns"]:
  """The line's offset in the middle of each of a `grid` of cells that are `width` pixels wide."""
  y, x = (
    (corner[axis] + size * (np.arange(grid[axis], dtype=np.float32) + 0.5)) / step - 0.5
    for axis, size, step in ((0, CELL, factor), (1, width, factor * _COLUMNS))
  )
  row, column = jnp.floor(y + 0.5), jnp.floor(x)
  found = jnp.take(nearest, row.astype(jnp.int32), axis=0, mode="clip").astype(jnp.float32)
  found = jnp.where(found == _NONE, 1e3, (found / _FINE + (row - y)[:, None]) * factor)
  left, right = (
    jnp.take(found, (column + side).astype(jnp.int32), axis=1, mode="clip") for side in (0, 1)
  )
  nearer = jnp.where(jnp.abs(left) < jnp.abs(right), left, right)
  one_line = jnp.abs(left - right) < 0.45 * spacing
  offsets = jnp.where(one_line, left + (x - column) * (right - left), nearer)
  return jnp.where(jnp.abs(offsets) < line_reach(spacing), offsets, NO_LINE)
