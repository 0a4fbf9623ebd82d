"""Moves spans onto the centres of their lines, as the page shows them at its full size.

The finder's picture is small, so it is out by most of a pixel. That costs the line network a
quarter of its accuracy.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from staffjax._src.networks.products import materialised
from staffjax._src.pipeline.peaks import shifted
from staffjax._src.pipeline.tracks import COLUMNS, STRIP, Spans

# The page's shades at whole rows and columns, which may lie beyond it.
Shades = Callable[[Array, Array], Array]

# Where a span is probed, as shares of its width; and how far up and down, in pixels at most.
_ALONG = (np.arange(16, dtype=np.float32) + 0.5) / 16
_ACROSS = np.arange(-8, 9, dtype=np.float32)[:, None, None]
_KNOTS = np.linspace(0, 1, COLUMNS + 1, dtype=np.float32)
_FROM_KNOTS = np.maximum(1 - COLUMNS * abs(_KNOTS[:, None] - _ALONG), 0)
_TO_EDGES = np.stack([1 - _ALONG, _ALONG], axis=1)
# The say of the finder's own answer, which is that of one probe of a faint line.
_PRIOR = 6.0
_AT_A_TIME = 256


def centred(spans: Spans, shades: Shades, factor: Array, *, at_once: bool) -> Spans:
  """Unless `at_once`, it probes only the spans in use, in a loop."""
  probed = spans.column, spans.heights, spans.spacing
  if at_once:
    sums = _probes(shades, factor, *probed)
  else:
    count = len(spans.spacing)
    size = min(_AT_A_TIME, count)

    def some(number: Array, sums: Array) -> Array:
      parts = (jax.lax.dynamic_slice_in_dim(each, number * size, size) for each in probed)
      found = _probes(shades, factor, *parts)
      return jax.lax.dynamic_update_slice_in_dim(sums, found, number * size, 0)

    rounds = (spans.used + (size - 1)) // size
    sums = jax.lax.fori_loop(0, rounds, some, jnp.zeros((count, 2, 2), jnp.float32))
  # Two spans that meet share what they see near their common edge.
  joined = spans.joined[:, None]
  left = sums[..., 0] + jnp.where(joined, shifted(sums[..., 1], 1, 0), 0)
  right = sums[..., 1] + shifted(jnp.where(joined, sums[..., 0], 0), -1, 0)
  first, last = (edge[:, :1] / (edge[:, 1:] + _PRIOR) for edge in (left, right))
  shifts = jax.lax.stop_gradient(first + (last - first) * _KNOTS)
  return spans._replace(heights=spans.heights + shifts)


def _probes(
  shades: Shades, factor: Array, column: Array, heights: Array, spacing: Array
) -> Float[Array, "spans sum_and_say edges"]:
  """How far below each span its line shows. Only a thin stroke between paper has a say."""
  x = jnp.floor((column[:, None] + _ALONG) * (STRIP * factor)).astype(jnp.int32)
  y, spacing = jnp.dot(heights, _FROM_KNOTS, precision="highest"), spacing[:, None]
  reach = jnp.floor(0.33 * spacing + 0.5)
  rows = jnp.floor(y + 0.5) + jnp.clip(_ACROSS, -reach, reach)
  seen = materialised(lambda rows: shades(rows.astype(jnp.int32), x), rows)
  dark = jax.nn.relu(jnp.minimum(seen[0], seen[-1]) - seen)
  peak = dark.max(axis=0)
  dark = jax.nn.relu(dark - 0.25 * peak)
  mass = dark.sum(axis=0) + 1e-3
  below = (dark * (rows - y)).sum(axis=0) / mass
  thinness, astray = 0.75 * peak / mass, below * below / (0.005 * spacing * spacing + 0.1)
  say = peak * thinness * thinness / (1 + astray * astray)
  return jnp.dot(jnp.stack([say * below, say], axis=1), _TO_EDGES, precision="highest")
