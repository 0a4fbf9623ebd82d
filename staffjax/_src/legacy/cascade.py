"""The labeller of staffjax 0.3. It is told where the lines run, and labels cells in stages.

Each 4×4 cell goes to the cheapest stage that is sure of it:

1. A gate, which settles bare paper and, on a bilevel page, all ink that is far from every line.
2. A small perceptron, on the pixels around the cell. It finds edges and plain crossings.
3. A large one with a wider view, for junctions of lines and symbols, and for faint strokes.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from staffjax._src.legacy import architectures
from staffjax._src.legacy.line_weight import line_weight
from staffjax._src.legacy.perceptron import CELL, MEAN_INK, Cells, Perceptron, Scene, Window
from staffjax._src.legacy.request import Guide, Labelled, Request
from staffjax._src.legacy.routing import run_stages, uniform_bytes
from staffjax._src.networks.blocks import fold, pooled, trim
from staffjax._src.networks.layers import Features, Network, Tiles, Weights, as_ink
from staffjax._src.networks.products import materialised
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import shade

# A cell is looked at when the gate gives ink a chance above about 5%.
GATE_LOGIT = -3.0
# The context has one position for this many cells each way, and sees two positions further.
_BLOCK = 8
# Offsets of the line from the cell's centre, in pixels, at which a feature peaks.
_KNOTS = np.array([-9, -6, -4, -2.5, -1.25, 0, 1.25, 2.5, 4, 6, 9], np.float32)
_EXTRAS = len(_KNOTS) + 7


class Cascade(Network):
  def __init__(self, config: architectures.Cascade, classes: int, rngs: nnx.Rngs) -> None:
    self.halo, self.classes, self.colour = config.halo, classes, config.colour
    self.threshold = math.log(config.doubt) if config.doubt else -math.inf
    self.shades = Weights(16, config.context, rngs=rngs)
    self.tints = Weights(8, config.context, rngs=rngs, gain=0.3)
    self.spread = nnx.List(
      Weights(3, 3, config.context, config.context, rngs=rngs, gain=0.7) for _ in range(2)
    )
    self.gate = Weights(config.context, 4, rngs=rngs, gain=0.01)
    stage = functools.partial(
      Perceptron, features=config.context + _EXTRAS, classes=classes, heads=True, rngs=rngs
    )
    near = {"near": Window(config.window, config.window), "tint": Window(8, 8, 2, 2)}
    self.cells = stage(near, hidden=config.hidden)
    wide = {
      "near": Window(config.junction_window, config.junction_window),
      "surround": Window(config.surround[0], config.surround[1], 2),
      "along": Window(config.along[0], config.along[1], CELL),
      "tint": Window(16, 16, 2, 2),
    }
    self.junctions = stage(wide, hidden=config.junction)

  def classify(self, tiles: Tiles, request: Request) -> Labelled:
    assert request.guide
    scene, gate, inked = self.read(tiles, request.bilevel, request.guide, request.dtype)
    bilevel = request.bilevel[:, None, None]
    # With only one class besides staff, a bilevel page leaves nothing to ask away from the lines.
    open_question = request.guide.on_line(None) | (self.classes > 3)
    chosen = jnp.where(bilevel, inked & open_question, gate > GATE_LOGIT - request.ink)
    dark = _is_dark(shade(trim(tiles, self.halo), jnp))[..., None] & bilevel[..., None]
    symbol = jnp.where(jnp.arange(self.classes) == label.SYMBOL, 0.0, -1e3)
    settled = uniform_bytes(symbol, dark, request.finish)
    stages = self.cells, self.junctions
    return run_stages(stages, scene, settled, chosen, self.threshold, request)

  def read(
    self, tiles: Tiles, bilevel: Bool[Array, " batch"], guide: Guide, dtype: DTypeLike
  ) -> tuple[Scene, Float[Array, "batch rows columns"], Bool[Array, "batch rows columns"]]:
    """The scene; the gate's logit that a cell holds ink; and whether it holds a dark pixel."""
    near = shade(tiles, jnp)[..., None]
    half = pooled(near, "mean")
    quarter = pooled(half, "mean")
    planes = {"near": near, "surround": half, "along": quarter}
    if near.dtype != jnp.uint8:
      planes = {name: as_ink(plane, jnp.float32) - MEAN_INK for name, plane in planes.items()}
    darkest, darkest_pair = pooled(pooled(near, "min"), "min"), pooled(half, "min")
    # Of blocks of 16 pixels: the mean shade, the lightest and darkest cell, and the darkest pixel.
    summaries: list[Any] = [(quarter, "mean"), (quarter, "max"), (quarter, "min"), (darkest, "min")]
    blocks = jnp.concatenate([pooled(pooled(p, how), how) for p, how in summaries], axis=-1)
    x = self.shades.dense(2 * as_ink(fold(blocks, 2), jnp.float32) - 0.5)
    if tiles.shape[-1] == 3:
      planes["tint"] = tint = _chroma(pooled(tiles, "mean"))
      x += self.tints.dense(fold(pooled(pooled(pooled(tint, "mean"), "mean"), "mean"), 2))
    else:
      x = self.tints.add_bias(x)
    x = jax.nn.relu(x)
    for layer in self.spread:
      x = jax.nn.relu(trim(x, 1) + layer.conv(x, "VALID"))
    cells = self.halo // CELL
    gate = self._gate(x, *(trim(p, cells - 1) for p in (quarter, darkest, darkest_pair)))
    weight = line_weight(quarter, guide.samples, _BLOCK, len(self.spread))
    scene = Scene(
      planes=planes,
      margin=self.halo,
      features=functools.partial(
        _features, jnp.concatenate([0.5 * x, 2 * weight], -1), guide, bilevel
      ),
      grid=gate.shape,
      dtype=dtype,
    )
    return scene, gate, _is_dark(trim(darkest, cells)[..., 0])

  def _gate(self, context: Features, mean: Tiles, darkest: Tiles, darkest_pair: Tiles) -> Array:
    """Weighs a cell's darkness, and that against its lightest neighbour, as the context says."""
    down = jnp.maximum(jnp.maximum(mean[:, :-2], mean[:, 1:-1]), mean[:, 2:])
    lightest = jnp.maximum(jnp.maximum(down[:, :, :-2], down[:, :, 1:-1]), down[:, :, 2:])
    batch, rows, columns, _ = lightest.shape
    planes = materialised(lambda *same: same, lightest, trim(darkest, 1), trim(darkest_pair, 1))
    blocks = batch, -1, _BLOCK, columns
    paper, pixel, pair = (as_ink(plane, jnp.float32).reshape(blocks) for plane in planes)
    # Stored once for each row of blocks, so that the arithmetic runs along whole rows.
    said = materialised(
      lambda x: jnp.moveaxis(x, -1, 0).repeat(_BLOCK, -1), self.gate.dense(context)
    )
    a, b, c, d = said[:, :, :, None]
    contrast = (10 + 10 * a) * (pixel - paper) + (15 + 10 * b) * (pair - paper)
    return (contrast + (8 + 10 * c) * (pair - 0.15) + 3 * d - 5).reshape(batch, rows, columns)


def _is_dark(pixels: Tiles) -> Array:
  return pixels < (128 if pixels.dtype == jnp.uint8 else 0.5)


def _chroma(pixels: Tiles) -> Features:
  red, green, blue = (pixels[..., k].astype(jnp.float32) for k in range(3))
  return jnp.stack([red - green, green - blue], axis=-1) * (
    (1 if pixels.dtype == jnp.uint8 else 255) / 128
  )


def _for_cells(blocks: Array) -> Array:
  batch, rows, columns, *rest = blocks.shape
  spread = (batch, rows, _BLOCK, columns, _BLOCK, *rest)
  every = jnp.broadcast_to(blocks[:, :, None, :, None], spread)
  return every.reshape(batch, rows * _BLOCK, columns * _BLOCK, *rest)


def _features(context: Features, guide: Guide, bilevel: Array, cells: Cells | None) -> Array:
  """The context of each cell, where its line runs, and the page's spacing and kind."""
  size = 2 * jnp.log(guide.spacing * (1 / 20))
  page = jnp.stack([size, size * size, bilevel.astype(jnp.float32)], axis=-1)
  if cells is None:
    context, offsets = _for_cells(context), guide.offsets
    page = jnp.broadcast_to(page[:, None, None], (*offsets.shape, 3))
  else:
    tile, row, column = cells
    context = context.at[tile, row // _BLOCK, column // _BLOCK].get(mode="promise_in_bounds")
    offsets, page = guide.offsets.at[cells].get(mode="promise_in_bounds"), page[tile]
  offsets, on_line = offsets[..., None], guide.on_line(cells)[..., None].astype(jnp.float32)
  peaks = jax.nn.relu(1 - jnp.abs(offsets - _KNOTS) / np.gradient(_KNOTS))
  return jnp.concatenate([context, 2 * peaks, on_line, on_line * offsets / 4, page], axis=-1)
