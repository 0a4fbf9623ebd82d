"""Runs the line network along polylines that the host gives, at any angle and any spacing."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from staffjax._src.networks.architectures import LineInk
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves import bands
from staffjax._src.pages.staves.staff import Polyline
from staffjax._src.pipeline.devices import products_in
from staffjax._src.pipeline.framing import turn_for

# The samples that the network reads at a time, besides their context.
_CHUNK = 2048
# Above this spacing, in pixels, a band's samples would skip over thin strokes.
_COARSEST = 36.0
_POSITION = bands.SAMPLES_A_POSITION


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class AlongLine:
  """The line network's answer along one polyline.

  Attributes:
    points: The (x, y) of its positions, four to a spacing.
    on_line: At each, the logit that a staff line runs there.
    centre: How far below the point that line's centre is, in spacings.
    risk: The logit that the answer there breaks a stroke, or leaves line.
    pixels: The rows and columns of the pixels within reach of the polyline.
    symbol: For each of those, the logit that ink there is symbol and not staff.
  """

  points: Polyline
  on_line: Float[np.ndarray, " positions"]
  centre: Float[np.ndarray, " positions"]
  risk: Float[np.ndarray, " positions"]
  pixels: tuple[np.ndarray, np.ndarray]
  symbol: Float[np.ndarray, " pixels"]


def line_heads(config: LineInk, classes: int, precision: str, weights: Any, band: Any) -> Any:
  """In JAX: the heads for one band, as a dictionary."""
  from staffjax._src.networks.assembly import assemble

  with products_in(precision):
    heads = assemble(config, classes, weights).line(band[None], jnp.dtype(precision))
  return {name: head[0] for name, head in heads._asdict().items()}


def read_along(
  network: Callable[[np.ndarray], Any], reach: int, shades: Gray, line: Polyline, spacing: float
) -> AlongLine:
  """`network` is `line_heads`, which sees `reach` positions each way. `shades` are levelled."""
  # As for a page, a steep line is turned level, and a flatter one is only sheared.
  (dx, dy), step = line[-1] - line[0], spacing / bands.SAMPLES_A_SPACING
  quarter, skew = turn_for(np.degrees(np.arctan2(dy, dx)))
  turn = cv2.getRotationMatrix2D((0, 0), float(90 * quarter + skew), 1)[:, :2].round(9)
  u, v = turn @ line.T
  count, context = max(1, int(np.ceil((u[-1] - u[0]) / step))), _POSITION * (reach + 2)
  along = u[0] + step * (np.arange(-context, count + -count % _CHUNK + context) + 0.5)
  down = np.interp(along, u, v)
  x, y = (along[:, None] * a + (down[:, None] + spacing * bands.ROWS) * b for a, b in turn.T)
  if spacing > _COARSEST:
    shades = cv2.blur(shades, (2 * int(spacing / _COARSEST / 2 + 0.25) + 1,) * 2)
  band = _sampled(shades, x, y)
  parts = [network(band[at : at + _CHUNK + 2 * context]) for at in range(0, count, _CHUNK)]

  def joined(name: str, samples: int) -> np.ndarray:
    inner = np.concatenate([part[name][context // samples : -context // samples] for part in parts])
    return inner[: -(-count // samples)]

  rows, columns = _near(line, bands.REACH * spacing, shades.shape)
  at, across = turn @ np.stack([columns, rows])
  across = (across - np.interp(at, u, v)) / spacing
  own = (abs(across) <= bands.REACH) & (u[0] - 0.5 <= at) & (at <= u[-1] + 0.5)
  row = across[own] * bands.ROWS_A_SPACING + (bands.MIDDLE_ROWS - 1) / 2
  middles = along[context : context + count : _POSITION] + step * (_POSITION - 1) / 2
  return AlongLine(
    points=np.c_[middles, np.interp(middles, u, v)] @ turn,
    **{name: joined(name, _POSITION) for name in ("on_line", "centre", "risk")},
    pixels=(rows[own], columns[own]),
    symbol=_sampled(joined("symbol", 1), row, (at[own] - u[0]) / step - 0.5),
  )


def _near(line: Polyline, reach: float, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
  """The rows and columns of at least the pixels within `reach` of a polyline."""
  low = np.maximum(line.min(axis=0) - reach - 2, 0).astype(int)
  high = np.minimum(line.max(axis=0) + reach + 3, shape[::-1]).astype(int)
  marked = np.zeros(np.maximum(high - low, 1)[::-1], np.uint8)
  cv2.polylines(marked, [np.rint(line - low).astype(np.int32)], False, 1, 2 * int(reach) + 5)
  rows, columns = np.nonzero(marked * (high > low).all())
  return rows + low[1], columns + low[0]


def _sampled(picture: np.ndarray, x: np.ndarray, y: np.ndarray) -> Any:
  """By bilinear interpolation. Beyond the picture lies its edge."""
  (height, width), left, top = picture.shape, np.floor(x).astype(int), np.floor(y).astype(int)
  return sum(
    picture[row.clip(0, height - 1), column.clip(0, width - 1)]
    * ((1 - abs(y - row)) * (1 - abs(x - column))).astype(np.float32)
    for row in (top, top + 1)
    for column in (left, left + 1)
  )
