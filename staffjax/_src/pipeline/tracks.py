"""Staff lines from the finder's maps, on the device: short spans, linked into tracks.

A span is four columns of one line. The lines of a staff rise and fall together, so their common
drift is measured first, and a span is where peaks agree once that drift is taken out. That bridges
short gaps. Every span depends on a bounded view only, so no tiling of the page changes it.

Lengths are in the maps' rows and columns, up to `Spans`.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from staffjax._src.networks.architectures import Finder, round_up
from staffjax._src.networks.products import materialised
from staffjax._src.pipeline.peaks import FAR, nearest_centres, shifted
from staffjax._src.pipeline.tiling import Corners, Tiler, placed

COLUMNS = 4
# A span's width in pixels is this, times the factor by which the finder's picture is shrunk.
STRIP = COLUMNS * Finder.block[1]
# Lines are at least this many rows apart, so a slot of as many rows holds at most one span.
SLOT = 3
# The columns that a span is fitted to, counted from its first, and the say of each.
_WINDOW = np.arange(-3, COLUMNS + 3, dtype=np.float32)
_SAY = np.minimum(1.4 - 0.25 * abs(_WINDOW - 1.5), 1)
# From each column's middle to each of a span's knots, which are on the columns' edges.
_TO_KNOTS = abs(_WINDOW[:, None] + 0.5 - np.arange(COLUMNS + 1, dtype=np.float32))
# A peak this near belongs to a line, and a line goes on this far past its last peak.
_NEAR, _OVERHANG = 1.5, 0.6
# No staff's spacing is more than this many times the page's.
_WIDEST = 2.2
# This many spans to each side guide one that lies further aside than this share of the spacing.
_GUIDES, _ASIDE = 3, 0.04
_TILER = Tiler(size=(624, 112), halo=(96, 32))


class Spans(NamedTuple):
  """Spans of one width, in page pixels. Those of a track follow one another from left to right.

  Attributes:
    used: How many are in use.
    column: The place of each across the page, in widths.
    heights: The line's y at evenly spaced knots, from the span's left edge to its right.
    spacing: Of its staff, measured straight down.
    extent: Where the line starts and stops, as shares of the width.
    joined: It continues the span before it.
  """

  used: Int[Array, ""]
  column: Int[Array, " spans"]
  heights: Float[Array, "spans knots"]
  spacing: Float[Array, " spans"]
  extent: Float[Array, "spans 2"]
  joined: Bool[Array, " spans"]


def find_spans(
  maps: UInt8[Array, "rows columns maps"], extent: Any, factor: Array, spacing: Array
) -> Spans:
  """`spacing` is the page's, in pixels. With an `extent`, the maps go a tile at a time that far."""
  step = np.array([SLOT, COLUMNS], np.int32)
  whole = Tiler(
    size=(round_up(len(maps), 4 * SLOT), round_up(maps.shape[1], COLUMNS)), halo=(48, 8)
  )
  tiler = whole if extent is None else _TILER
  padded = jnp.pad(maps[..., :2], tiler.margins(maps.shape))
  (top, left), (rows, columns) = tiler.halo // step, tiler.size // step

  def centre(tile: Array) -> Array:
    with jax.default_matmul_precision("highest"):
      return _slots(tile, spacing / factor)[top : top + rows, left : left + columns]

  def fill(slots: Array, tiles: Array, corners: Corners) -> Array:
    return placed(slots, centre(tiles[0])[None], corners // step)

  empty = jnp.zeros((*tiler.covered(maps.shape) // step, COLUMNS + 5), jnp.float32)
  slots = centre(padded) if extent is None else tiler.scan(fill, empty, padded, extent)
  return _linked(slots[: -(-len(maps) // SLOT), : -(-maps.shape[1] // COLUMNS)], factor)


def _slots(maps: Array, spacing: Array) -> Float[Array, "slots spans fields"]:
  """For each slot: its knots' heights below its first row, its staff's fall, extent and spacing.

  The spacing of an empty slot is 0.
  """
  nearest = materialised(lambda maps: nearest_centres(maps[None])[0], maps)
  drift = materialised(_drift, nearest, spacing).repeat(4, axis=1)
  misses = materialised(_misses, materialised(_windows, nearest), drift)
  score: Any = sum(
    w * jax.nn.relu(1 - abs(miss) / _NEAR) for w, miss in zip(_SAY, misses, strict=True)
  )
  best = materialised(_peaks, materialised(lambda same: same, score))

  def of_best(values: Array) -> Array:
    rows = jnp.where(best, values, 0).reshape(len(values), -1, SLOT, best.shape[1])
    return jnp.moveaxis(sum(rows[:, :, k] for k in range(SLOT)), 0, -1)

  row = (np.arange(len(maps), dtype=np.float32) % SLOT)[None, :, None]
  seen, misses, drift = map(of_best, (1.0 * (abs(misses) < _NEAR), misses, drift + row))
  around = np.maximum(1 - _TO_KNOTS / 3, 0.02)
  shape = drift @ np.maximum(1 - _TO_KNOTS, 0)
  heights = shape + (seen * misses) @ around / (seen @ around + 1e-6)
  start = jnp.clip(jnp.where(seen > 0, _WINDOW, FAR).min(-1) - _OVERHANG, 0, COLUMNS)
  stop = jnp.clip(jnp.where(seen > 0, _WINDOW, -FAR).max(-1) + 1 + _OVERHANG, 0, COLUMNS)
  own = materialised(_spacings, jnp.where(start < stop, heights[..., COLUMNS // 2], FAR), spacing)
  fall = shape[..., -1] - shape[..., 0]
  return jnp.concatenate([heights, jnp.stack([fall, start, stop, own], axis=-1)], axis=-1)


def _drift(nearest: Array, spacing: Array) -> Float[Array, "window blocks spans"]:
  """How far the lines around each 4 rows descend, from a span's middle to each column."""
  step = shifted(nearest - FAR, -1, 1) + FAR - nearest
  linked = (abs(nearest) <= 0.5) & (abs(step) < 0.45 * spacing)
  rows = jnp.stack([jnp.where(linked, step, 0), 1.0 * linked]).reshape(2, -1, 4, step.shape[1])
  sums = materialised(lambda rows: sum(rows[:, :, k] for k in range(4)), rows)
  sums = materialised(lambda sums: _smoothed(sums, [1, 2, 3, 4, 5, 4, 3, 2, 1], 1), sums)
  # Where a column shows no line, those beside it tell the slope.
  total, count = _smoothed(sums, [0.01, 0.02, 0.1, 1, 0.1, 0.02, 0.01], 2)
  steps = _windows(total / (count + 0.01))
  drift = list(itertools.accumulate(steps[:-1], initial=jnp.zeros_like(steps[0])))
  return jnp.stack(drift) - 0.5 * (drift[len(drift) // 2 - 1] + drift[len(drift) // 2])


def _misses(nearest: Array, drift: Array) -> Float[Array, "window rows spans"]:
  """For a line through each row that follows the drift, how far below it each column's peak is."""
  whole, height = jnp.floor(drift + 0.5), nearest.shape[1]
  rows = jnp.clip(np.arange(height, dtype=np.float32)[:, None] + whole, 0, height - 1)
  found = jnp.take_along_axis(nearest, rows.astype(jnp.int32), axis=1, mode="promise_in_bounds")
  return found + whole - drift


def _peaks(score: Array) -> Array:
  above, below = (jnp.maximum(shifted(score, by, 0), shifted(score, 2 * by, 0)) for by in (1, -1))
  return (score > above) & (score >= below)


def _spacings(middles: Float[Array, "slots spans"], usual: Array) -> Array:
  """The commonest gap between the lines around each, or else the `usual`. 0 in an empty slot."""
  below = (shifted(middles - FAR, -k, 0) + (FAR + SLOT * k) - middles for k in range(1, 8))
  gaps = functools.reduce(jnp.minimum, below)
  gaps = jnp.where((middles < FAR) & (gaps < _WIDEST * usual) & (gaps > 2), gaps, 0)
  gaps, reach = materialised(lambda same: same, gaps), np.arange(-9, 8)
  near = jnp.stack([shifted(gaps, -k, 0) for k in reach.tolist()] + [jnp.full_like(gaps, usual)])
  say = np.append(10 - abs(reach + 1), 0.5).astype(np.float32)[:, None, None] * (near > 0)
  votes: Any = sum(w * (abs(near - gap) < 0.2 * near) for w, gap in zip(say, near, strict=True))
  winner = jnp.where(votes == votes.max(0), near, FAR).min(0)
  say *= abs(near - winner) < 0.25 * winner
  return jnp.where(middles < FAR, (say * near).sum(0) / say.sum(0), 0)


def _linked(slots: Float[Array, "slots spans fields"], factor: Array) -> Spans:
  """Puts the spans in the order of their tracks, by pointer jumping."""
  used, width = slots[..., -1] > 0, slots.shape[1]
  own = jnp.arange(used.size, dtype=jnp.int32)
  left, right = (jnp.where(used, slots[..., k], FAR) for k in (0, COLUMNS))
  after, before = (
    own + materialised(functools.partial(_neighbour, side), *ends).ravel()
    for side, ends in ((1, (right, left)), (-1, (left, right)))
  )
  joined = (before != own) & (taken(after, before) == own)
  last = jnp.where(taken(before, after) == own, after, own)

  def jump(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
    return taken(state[0], state[0]), state[1] + taken(state[1], state[0])

  jumps = (width - 1).bit_length()
  last, to_go = jax.lax.fori_loop(0, jumps, jump, (last, (last != own).astype(jnp.int32)))
  used, spare = used.ravel(), used.size + own
  lengths = _put(to_go + 1, jnp.where(used & ~joined, last, spare))
  ends = jnp.cumsum(lengths)
  order = _put(own, jnp.where(used, taken(ends, last) - 1 - to_go, spare))
  fields = taken(slots.reshape(used.size, -1), order)
  top = SLOT * jax.lax.div(order, np.int32(width))[:, None]
  joined = taken(joined, order) & (own < ends[-1])
  heights = _in_parallel(top + fields[:, : COLUMNS + 1], fields[:, -4], fields[:, -1], joined)
  return Spans(
    used=ends[-1],
    column=jax.lax.rem(order, np.int32(width)),
    heights=(heights + 0.5) * factor - 0.5,
    spacing=fields[:, -1] * factor,
    extent=fields[:, -3:-1] / COLUMNS,
    joined=joined,
  )


def _in_parallel(heights: Array, fall: Array, spacing: Array, joined: Array) -> Array:
  """A beam pulls a line aside. Its span goes back to where the track's other spans lead."""
  middle = heights[:, COLUMNS // 2]
  guesses, valid = [middle], [jnp.ones_like(joined)]
  for way, linked in ((1, joined), (-1, shifted(joined, -1, 0))):
    guess, known = middle, valid[0]
    for _ in range(_GUIDES):
      guess = shifted(guess + way * fall / 2, way, 0) + way * fall / 2
      known = shifted(known, way, 0) & linked
      guesses, valid = [*guesses, guess], [*valid, known]

  def median(guesses: Array, valid: Array) -> Array:
    misfit = sum(abs(guesses - guess) * known for guess, known in zip(guesses, valid, strict=True))
    misfit = jnp.where(valid, misfit, FAR)
    near = misfit < misfit.min(0) + 0.01
    return (guesses * near).sum(0) / near.sum(0)

  level = materialised(median, jnp.stack(guesses), jnp.stack(valid))
  aside = heights - level[:, None] - fall[:, None] * np.linspace(-0.5, 0.5, COLUMNS + 1, dtype="f")
  # A steep or wavy staff's fall is known less well.
  doubt = _smoothed(abs(fall), [0.07] * 3, 0)
  pulled = abs(middle - level) / (_ASIDE * spacing + doubt + 1e-6)
  return heights - aside * jnp.clip(pulled - 1, 0, 1)[:, None]


def _neighbour(side: int, ends: Array, others: Array) -> Int[Array, "slots spans"]:
  """How many slots further on, in reading order, the span to that side is that meets each end."""
  others = shifted(others - 2 * FAR, -side, 1)
  least, found = jnp.where(ends < FAR, _NEAR, 0.0), jnp.zeros(ends.shape, jnp.int32)
  for down in range(-4, 5):
    miss = abs(shifted(others, -down, 0) + (2 * FAR + SLOT * down) - ends)
    found = jnp.where(miss < least, down * ends.shape[1] + side, found)
    least = jnp.minimum(miss, least)
  return found


def _windows(plane: Float[Array, "rows columns"]) -> Float[Array, "window rows spans"]:
  """Each column of each span's window. Beyond the plane they are its first and last."""
  before, after = -int(_WINDOW[0]), int(_WINDOW[-1]) + 1 - COLUMNS
  padded = jnp.concatenate([plane[:, :1]] * before + [plane] + [plane[:, -1:]] * after, axis=1)
  limit = plane.shape[1] - COLUMNS + 1
  cuts = (jax.lax.slice_in_dim(padded, k, k + limit, COLUMNS, 1) for k in range(len(_WINDOW)))
  return jnp.stack(list(cuts))


def _smoothed(x: Array, weights: Sequence[float], axis: int) -> Array:
  terms = (w * shifted(x, k - len(weights) // 2, axis) for k, w in enumerate(weights))
  return functools.reduce(jnp.add, terms)


def taken(values: Array, places: Array) -> Array:
  """`values[places]`, for places that are known to be in range."""
  return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _put(values: Array, places: Array) -> Array:
  """Zeros, but for `values` at `places`. Those must all differ, and may lie beyond the end."""
  return jnp.zeros_like(values).at[places].set(values, mode="drop", unique_indices=True)
