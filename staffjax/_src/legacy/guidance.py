"""From the staff finder's maps to a labeller's `Guide`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8, UInt8

from staffjax._src.legacy.architectures import Cascade
from staffjax._src.legacy.line_weight import EVERY
from staffjax._src.legacy.perceptron import CELL
from staffjax._src.legacy.request import Guide
from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.products import materialised
from staffjax._src.pages.staves.decoder import FAINTEST, LONG, SHORTEST, SURE
from staffjax._src.pages.staves.maps import NO_LINE, line_reach
from staffjax._src.pipeline.tiling import Tiler, placed

# The rows and columns of the maps that `nearest_lines` needs around those that it answers for.
MAPS_HALO = 128, 28
_ROWS, _COLUMNS = Finder.block
# `nearest_lines` counts in sixteenths of a row, and looks this many rows up and down.
_FINE, _NONE, _SEARCH = 16, 127, 4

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
  return _nearest(materialised(_centres, maps[..., 0], _in_a_staff(maps[..., 1])))


def _centres(line: Array, in_a_staff: Array) -> Array:
  """At each peak, the line's offset, lowered by a large number so that 0 means "no line"."""
  line = line.astype(jnp.float32)
  above, below = _shifted(line, 1, 1), _shifted(line, -1, 1)
  mass = above + line + below
  peaks = (line > above) & (line >= below) & (mass >= FAINTEST)
  centres = jnp.where(peaks & in_a_staff, (below - above) / (mass + 1) - 1e3, 0)
  return jnp.pad(centres, ((0, 0), (_SEARCH, _SEARCH), (0, 0)))


def _nearest(centres: Array) -> Nearest:
  height = centres.shape[1] - 2 * _SEARCH
  best = centres[:, _SEARCH:-_SEARCH] + 1e3
  for rows in range(1, _SEARCH + 1):
    for by in (rows, -rows):
      other = centres[:, _SEARCH + by : _SEARCH + by + height] + (1e3 + by)
      best = jnp.where(jnp.abs(other) < jnp.abs(best), other, best)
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


def _in_a_staff(inside: UInt8[Array, "batch rows columns"]) -> Array:
  """Near the patches that the decoder takes for staves, as far as a bounded view can tell."""
  batch, rows, columns = inside.shape
  parts = inside.reshape(batch, rows // _ROWS, _ROWS, columns)
  blocks = functools.reduce(jnp.maximum, (parts[:, :, k] for k in range(_ROWS)))
  likely = blocks >= 128
  cores = _eroded(likely, LONG // 2) | _eroded(blocks >= SURE, SHORTEST // 2)

  def grow(_: int, cores: Array) -> Array:
    near = _thickened(cores)
    return cores | likely & (_shifted(near, 1, 2) | _shifted(near, -1, 2))

  found = _thickened(jax.lax.fori_loop(0, LONG // 2 + 1, grow, cores))
  return jnp.broadcast_to(found[:, :, None], parts.shape).reshape(inside.shape)


def _eroded(mask: Array, columns: int) -> Array:
  """Where `mask` goes on for this many columns to each side, by a block up or down in each."""

  def erode(_: int, mask: Array) -> Array:
    near = _thickened(mask)
    return mask & _shifted(near, 1, 2) & _shifted(near, -1, 2)

  return jax.lax.fori_loop(0, columns, erode, mask)


def _thickened(mask: Array) -> Array:
  return mask | _shifted(mask, 1, 1) | _shifted(mask, -1, 1)


def _shifted(x: Array, by: int, axis: int) -> Array:
  """Moved towards higher indices, with zeros moving in."""
  widths = [(by, -by, 0) if index == axis else (0, 0, 0) for index in range(x.ndim)]
  return jax.lax.pad(x, jnp.zeros((), x.dtype), widths)
