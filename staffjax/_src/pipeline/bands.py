"""Runs the line network along spans of line, in JAX: cuts their bands, and paints its answer back.

The bands of all tracks lie end to end in one stream, which the network reads a chunk at a time.
Each span has a whole number of steps, so a sample's place on the page depends on its own span
alone. A track's band runs on past both its ends, as far as the network sees.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from staffjax._src.networks.architectures import round_up
from staffjax._src.networks.products import materialised
from staffjax._src.pages.staves import bands
from staffjax._src.pages.staves.maps import FACTORS
from staffjax._src.pipeline.answers import RISK_BLOCK
from staffjax._src.pipeline.centring import Shades
from staffjax._src.pipeline.peaks import shifted
from staffjax._src.pipeline.tiling import Pair
from staffjax._src.pipeline.tracks import COLUMNS, STRIP, Spans, taken

# Samples in a step, which is the line network's stride.
STEP = 2 * bands.SAMPLES_A_POSITION
# A line is painted in patches of `STRIP` columns and this many rows.
_PATCH = 32
# The picture of the answer has this many rows above the page's first.
ABOVE = _PATCH
# It holds `_EVEN - _FINE * logit`, from 1 to 255, and 0 away from the lines.
_EVEN, _FINE = 127.5, 16
# Pixels in reach lie between the middle rows 1 and 16. Down a column, their logits are a constant
# plus a multiple of max(row, k) for each k from 1 to 15. This matrix finds those numbers.
_KNOTS = bands.MIDDLE_ROWS - 2
_RAMPS = np.vstack([np.ones(_KNOTS), np.maximum(*np.ogrid[1:_KNOTS, 1 : _KNOTS + 1])])
_TO_RAMPS = np.pad(np.linalg.inv(_RAMPS).round(6), ((1, 1), (0, 0))).astype(np.float32)


class Painted(NamedTuple):
  """The line network's answer on the page.

  Attributes:
    staff: A value for each pixel, which `symbol_logits` reads.
    risks: For each block, out of 255: that a symbol lost ink there, and that line was left.
    chunks: The number that the network read.
  """

  staff: Array
  risks: Int[Array, "rows columns 2"]
  chunks: Int[Array, ""]


def symbol_logits(staff: Array) -> Array:
  """That ink is symbol and not staff."""
  return (_EVEN - staff.astype(jnp.float32)) * (1 / _FINE)


class _Stream(NamedTuple):
  """For each span: its first step, its number of steps, and where the next one's band begins."""

  first: Int[Array, " spans"]
  steps: Int[Array, " spans"]
  end: Int[Array, " spans"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class LineReader:
  """The line network, ready to read one page.

  Attributes:
    network: From bands to their `Heads`.
    factor: A span is this many strips wide.
    margin: The steps of context that the network needs on each side.
    chunk: The steps that it answers for at a time.
  """

  network: Callable[[Array], Any]
  shades: Shades
  spans: Spans
  factor: Array
  margin: int
  chunk: int

  def read(self, room: Pair, dtype: Any) -> Painted:
    """For a page of up to this size. With floats for `dtype`, it is differentiable."""
    stream, widest = self._stream(), STRIP * FACTORS[-1]
    blank = Painted(
      staff=jnp.zeros((room[0] + 2 * _PATCH, round_up(room[1], STRIP) + widest), dtype),
      risks=jnp.zeros((*(-(-n // RISK_BLOCK) for n in room), 2), jnp.int32),
      chunks=jnp.int32(0),
    )
    start, advance = (jnp.int32(0), blank), functools.partial(self._advance, stream)

    def unfinished(state: tuple[Array, Painted]) -> Array:
      return state[0] < self.spans.used

    if not jnp.issubdtype(dtype, jnp.floating):
      return jax.lax.while_loop(unfinished, advance, start)[1]
    # JAX differentiates only a loop of fixed length. This is enough for a span in every slot.
    longest = 2 * (STRIP * bands.SAMPLES_A_SPACING // STEP // 4 + self.margin)
    rounds = -(-len(stream.end) // max(1, min(self.chunk // longest, self._strips // FACTORS[-1])))

    def perhaps(_: int, state: Any) -> Any:
      return jax.lax.cond(unfinished(state), advance, lambda same: same, state)

    return jax.lax.fori_loop(0, rounds, jax.checkpoint(perhaps), start)[1]

  @property
  def _strips(self) -> int:
    """Those painted at a time: as many as a chunk holds at a spacing of 32 pixels."""
    return self.chunk // 2

  def _stream(self) -> _Stream:
    spans = self.spans
    used = jnp.arange(len(spans.spacing)) < spans.used
    exact = STRIP * self.factor * (bands.SAMPLES_A_SPACING / STEP) / jnp.maximum(spans.spacing, 1)
    steps = jnp.maximum(exact + 0.5, 1).astype(jnp.int32) * used
    before, after = (
      self.margin * (used & ~x) for x in (spans.joined, shifted(spans.joined, -1, 0))
    )
    end = jnp.cumsum(before + steps + after)
    return _Stream(first=end - after - steps, steps=steps, end=end)

  def _advance(self, stream: _Stream, state: tuple[Array, Painted]) -> tuple[Array, Painted]:
    """Reads and paints the spans from `begin` on that fit in one chunk."""
    (begin, painted), margin, last = state, self.margin, len(stream.end) - 1
    near = begin + np.arange(-margin, self._strips // FACTORS[0] + margin, dtype=np.int32)
    first, steps, end = (taken(values, jnp.clip(near, 0, last)) for values in stream)
    origin = first[margin] - margin
    fits = (first + steps <= origin + margin + self.chunk) & (begin <= near)
    stop = jnp.minimum(begin + jax.lax.div(np.int32(self._strips), self.factor), self.spans.used)
    stop = begin + (fits & (near < stop)).sum()

    step = origin + np.arange(self.chunk + 2 * margin, dtype=np.int32)
    span = jnp.minimum(near[0] + ((end <= step[:, None]) | (near < 0)).sum(1), last)
    within = (np.arange(STEP, dtype=np.float32) + 0.5) / STEP
    along = (step - taken(stream.first, span))[:, None] + within
    along /= jnp.maximum(taken(stream.steps, span), 1)[:, None]
    x, y = materialised(self._points, along, span)
    band = materialised(self._band, x, y, taken(self.spans.spacing, span))
    heads = self.network(band.reshape(1, -1, len(bands.ROWS)))

    symbol = heads.symbol[0]
    middle = np.s_[:, bands.SAMPLES_A_POSITION // 2 :: bands.SAMPLES_A_POSITION]
    own = ((begin <= span) & (span < stop))[:, None] & self._on_line(along[middle], span)
    return stop, Painted(
      staff=self._painted(painted.staff, symbol, stream, origin, begin, stop),
      risks=_marked(
        painted.risks, symbol, heads.risk[0], *(a.ravel() for a in (x[middle], y[middle], own))
      ),
      chunks=painted.chunks + 1,
    )

  def _points(self, along: Float[Array, "spans points"], span: Array) -> tuple[Array, Array]:
    """The x and y at these shares of each span's width. Beyond its edges it goes on straight."""
    heights, width = taken(self.spans.heights, span), STRIP * self.factor
    y = heights[:, :1]
    for k in range(COLUMNS):
      limits = -np.inf if k == 0 else 0, np.inf if k == COLUMNS - 1 else 1
      y += jnp.clip(COLUMNS * along - k, *limits) * (heights[:, k + 1] - heights[:, k])[:, None]
    return (taken(self.spans.column, span)[:, None] + along) * width - 0.5, y

  def _on_line(self, along: Float[Array, "spans points"], span: Array) -> Array:
    extent = taken(self.spans.extent, span)
    return (extent[:, :1] <= along) & (along < extent[:, 1:])

  def _band(self, x: Array, y: Array, spacing: Array) -> Float[Array, "steps samples rows"]:
    """The shades straight above and below each point, by bilinear interpolation."""
    x, y = x[..., None], y[..., None] + spacing[:, None, None] * bands.ROWS
    left, top = jnp.floor(x), jnp.floor(y)
    column, row = left.astype(jnp.int32), top.astype(jnp.int32)
    upper, lower = (
      _between(self.shades(row + k, column), self.shades(row + k, column + 1), x - left)
      for k in (0, 1)
    )
    return _between(upper, lower, y - top)

  def _painted(
    self, staff: Array, symbol: Array, stream: _Stream, origin: Array, begin: Array, stop: Array
  ) -> Array:
    """Where two lines reach the same pixel, the one that takes it for staff wins."""
    strip = np.arange(self._strips, dtype=np.int32)
    wanted, part = begin + jax.lax.div(strip, self.factor), jax.lax.rem(strip, self.factor)
    span = jnp.minimum(wanted, stop - 1)
    along = (part[:, None] + (np.arange(STRIP, dtype=np.float32) + 0.5) / STRIP) / self.factor
    y, spacing = self._points(along, span)[1], taken(self.spans.spacing, span)[:, None]
    top = jnp.floor(y[:, STRIP // 2]) - (_PATCH // 2 - 1)
    rows = bands.ROWS_A_SPACING / spacing
    # Each patch's first row, in the band's middle rows. Far above them where there is no line.
    shown = self._on_line(along, span) & (wanted < stop)[:, None]
    first = jnp.where(shown, (top[:, None] - y) * rows + (bands.MIDDLE_ROWS - 1) / 2, -1e4)

    steps = (taken(stream.first, span) - origin)[:, None] + along * taken(stream.steps, span)[
      :, None
    ]
    columns = materialised(
      _columns, jnp.dot(symbol, _TO_RAMPS, precision="highest"), STEP * steps - 0.5
    )
    patches = materialised(functools.partial(_patches, staff.dtype), first, rows, columns)
    left = STRIP * (taken(self.spans.column, span) * self.factor + part)
    corners = jnp.stack([top.astype(jnp.int32) + ABOVE, left], axis=1)
    numbers = jax.lax.ScatterDimensionNumbers((1, 2), (), (0, 1))
    return jax.lax.scatter_max(staff, corners, patches, numbers, mode="clip")


def _columns(ramps: Array, sample: Float[Array, "strips width"]) -> Array:
  """The ramps of each column of pixels, as (strips, knots, width)."""
  before = jnp.floor(sample)
  left, right = (taken(ramps, before.astype(jnp.int32) + k) for k in (0, 1))
  return _between(left, right, (sample - before)[..., None]).swapaxes(1, 2)


def _patches(dtype: Any, first: Array, rows: Array, columns: Array) -> Array:
  """Interpolates down each column. A sum of ramps needs no gather, so it vectorises."""
  row = first[:, None] + np.arange(_PATCH, dtype=np.float32)[:, None] * rows[:, None]
  ramps = (jnp.maximum(row, k) * columns[:, k, None] for k in range(1, _KNOTS))
  logits, middle = sum(ramps, columns[:, :1]), (bands.MIDDLE_ROWS - 1) / 2
  values = jnp.clip(_EVEN - _FINE * logits, 1, 255)
  values = values if jnp.issubdtype(dtype, jnp.floating) else values + 0.5
  return jnp.where(abs(row - middle) <= bands.REACH * bands.ROWS_A_SPACING, values, 0).astype(dtype)


def _marked(risks: Array, symbol: Array, logits: Array, x: Array, y: Array, own: Array) -> Array:
  """Each position's risk goes to its block: as a loss where it took the line's centre for staff."""
  centre = symbol[:, bands.MIDDLE_ROWS // 2 - 1 : bands.MIDDLE_ROWS // 2 + 1]
  kept = centre.reshape(len(logits), -1).sum(1) > 0
  block = [jnp.floor((n + 0.5) / RISK_BLOCK).astype(jnp.int32) for n in (y, x)]
  values = jnp.where(own, 255 * jax.nn.sigmoid(jax.lax.stop_gradient(logits)), 0).astype(jnp.int32)
  return risks.at[*block, kept.astype(jnp.int32)].max(
    values, mode="clip", wrap_negative_indices=False
  )


def _between(first: Array, second: Array, share: Array) -> Array:
  return first + share * (second - first)
