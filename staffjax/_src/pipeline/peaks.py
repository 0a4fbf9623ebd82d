"""The centres of staff lines in the finder's maps, in JAX, from a bounded view around each."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt8

from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.products import materialised
from staffjax._src.pages.staves.decoder import FAINTEST, LONG, SHORTEST, SURE

# The offset that stands for "no line".
FAR = 1e3
_ROWS = Finder.block[0]
# `nearest_centres` looks this many rows up and down.
_SEARCH = 4


def nearest_centres(
  maps: UInt8[Array, "batch rows columns maps"],
) -> Float[Array, "batch rows columns"]:
  """How far below each row the nearest line runs, or about `FAR`. Only lines in a staff count."""
  centres = materialised(_centres, maps[..., 0], _in_a_staff(maps[..., 1]))
  height = centres.shape[1] - 2 * _SEARCH
  best = centres[:, _SEARCH:-_SEARCH] + FAR
  for rows in range(1, _SEARCH + 1):
    for by in (rows, -rows):
      other = centres[:, _SEARCH + by : _SEARCH + by + height] + (FAR + by)
      best = jnp.where(jnp.abs(other) < jnp.abs(best), other, best)
  return best


def _centres(line: Array, in_a_staff: Array) -> Array:
  """At each peak, the line's offset, lowered by `FAR` so that 0 means "no line"."""
  line = line.astype(jnp.float32)
  above, below = shifted(line, 1, 1), shifted(line, -1, 1)
  mass = above + line + below
  peaks = (line > above) & (line >= below) & (mass >= FAINTEST)
  centres = jnp.where(peaks & in_a_staff, (below - above) / (mass + 1) - FAR, 0)
  return jnp.pad(centres, ((0, 0), (_SEARCH, _SEARCH), (0, 0)))


def _in_a_staff(inside: UInt8[Array, "batch rows columns"]) -> Array:
  """Near the patches that the decoder takes for staves, as far as a bounded view can tell."""
  batch, rows, columns = inside.shape
  parts = inside.reshape(batch, rows // _ROWS, _ROWS, columns)
  blocks = functools.reduce(jnp.maximum, (parts[:, :, k] for k in range(_ROWS)))
  likely = blocks >= 128
  cores = _eroded(likely, LONG // 2) | _eroded(blocks >= SURE, SHORTEST // 2)

  def grow(_: int, cores: Array) -> Array:
    near = _thickened(cores)
    return cores | likely & (shifted(near, 1, 2) | shifted(near, -1, 2))

  found = _thickened(jax.lax.fori_loop(0, LONG // 2 + 1, grow, cores))
  return jnp.broadcast_to(found[:, :, None], parts.shape).reshape(inside.shape)


def _eroded(mask: Array, columns: int) -> Array:
  """Where `mask` goes on for this many columns to each side, by a block up or down in each."""

  def erode(_: int, mask: Array) -> Array:
    near = _thickened(mask)
    return mask & shifted(near, 1, 2) & shifted(near, -1, 2)

  return jax.lax.fori_loop(0, columns, erode, mask)


def _thickened(mask: Array) -> Array:
  return mask | shifted(mask, 1, 1) | shifted(mask, -1, 1)


def shifted(x: Array, by: int, axis: int) -> Array:
  """Moved towards higher indices, with zeros moving in."""
  widths = [(by, -by, 0) if index == axis else (0, 0, 0) for index in range(x.ndim)]
  return jax.lax.pad(x, jnp.zeros((), x.dtype), widths)
