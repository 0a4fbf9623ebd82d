"""The labeller of staffjax 0.1 and 0.2, which works out for itself where the staves run.

It is a cascade whose first stage is a U-Net on 8×8 blocks. That stage's gate says what kinds of ink
a 4×4 cell holds, which settles bare paper and, on a bilevel page, cells with one kind. It also
hands features to the perceptrons that label the other cells.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from staffjax._src.legacy import architectures
from staffjax._src.legacy.cascade import GATE_LOGIT
from staffjax._src.legacy.perceptron import CELL, MEAN_INK, Perceptron, Scene, Window
from staffjax._src.legacy.request import Labelled, Request
from staffjax._src.legacy.routing import ambiguity, run_stages, uniform_bytes
from staffjax._src.networks.architectures import round_up
from staffjax._src.networks.blocks import fold, pad_with_paper, pooled, trim, unfold
from staffjax._src.networks.layers import Features, Tiles, Weights, as_ink
from staffjax._src.networks.trunk import Trunk
from staffjax._src.pages import labels as label


class Compact(Trunk):
  def __init__(self, config: architectures.Compact, classes: int, rngs: nnx.Rngs) -> None:
    self.halo, self.classes = config.halo, classes
    self.sure, self.threshold = (
      math.log(odds) if odds else -math.inf for odds in (config.sure, config.doubt)
    )
    channels, widths = 3 if config.colour else 1, config.widths
    self.stem = Weights(8, 8, channels, widths[0], rngs=rngs)
    self.build_trunk(widths, config.encoder, config.decoder, rngs)
    self.to_cells = Weights(widths[0], 4 * config.context, rngs=rngs, gain=0.7)
    self.gate = Weights(config.context, classes - 1, rngs=rngs, gain=0.1)
    stage = functools.partial(Perceptron, features=config.context, classes=classes, rngs=rngs)
    near = Window(config.window, config.window, channels=channels)
    self.cells = stage({"near": near}, hidden=config.hidden)
    wide = {"near": Window(config.junction_window, config.junction_window, channels=channels)}
    if config.surround:
      wide["surround"] = Window(config.surround[0], config.surround[1], 2, channels)
    self.junctions = stage(wide, hidden=config.junction) if config.junction else None
    self.reach = round_up(max(stage.reach for stage in self.stages), 2)

  @property
  def stages(self) -> list[Perceptron]:
    return [self.cells, self.junctions] if self.junctions else [self.cells]

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    context = self.context(pixels, 0, dtype)
    return self._logits(self.scene(pad_with_paper(pixels, self.reach), context))

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    context = self.context(tiles, self.halo, dtype)
    return self._logits(self.scene(trim(tiles, self.halo - self.reach), context))

  def context(self, pixels: Tiles, halo: int, dtype: DTypeLike) -> Features:
    """Features of each cell inside the halo."""
    x = jax.nn.relu(self.stem.dense(as_ink(fold(pixels, 8), dtype) - MEAN_INK))
    return unfold(jax.nn.relu(self.to_cells.dense(self.trunk(x, halo // 8))), 2)

  def scene(self, pixels: Tiles, context: Features) -> Scene:
    """`pixels` go `reach` beyond the cells of `context`."""
    ink = as_ink(pixels, jnp.float32) - MEAN_INK
    near = ink if jnp.issubdtype(pixels.dtype, jnp.floating) else pixels
    return Scene(
      planes={"near": near, "surround": pooled(ink, "mean")},
      margin=self.reach,
      features=lambda cells: context if cells is None else context[cells],
      grid=context.shape[:3],
      dtype=context.dtype,
    )

  def classify(self, tiles: Tiles, request: Request) -> Labelled:
    context = self.context(tiles, self.halo, request.dtype)
    gate, bilevel = self.gate.dense(context), request.bilevel[:, None, None]
    own = trim(tiles, self.halo)[..., :1]
    dark, inked = own < 128, pooled(pooled(own, "min"), "min")[..., 0] < 128
    chosen = jnp.where(
      bilevel, inked & self.is_mixed(gate), gate.max(-1) > GATE_LOGIT - request.ink
    )
    logits = jnp.concatenate([gate[..., :1], gate], axis=-1)
    if request.guide:
      away = ~request.guide.on_line(None)[..., None] & (jnp.arange(self.classes) == label.STAFF)
      logits = jnp.where(away, -1e3, logits)
    settled = uniform_bytes(logits, dark & bilevel[..., None], request.finish)
    scene = self.scene(trim(tiles, self.halo - self.reach), context)
    return run_stages(self.stages, scene, settled, chosen, self.threshold, request)

  def is_mixed(self, gate: Float[Array, "*cells kinds"]) -> Bool[Array, "*cells"]:
    """Whether the gate leaves two kinds of ink open."""
    kinds = [gate[..., k] for k in range(gate.shape[-1])]
    pairs = [jnp.minimum(*pair) for pair in itertools.combinations(kinds, 2)]
    return functools.reduce(jnp.maximum, pairs) > self.sure

  def _logits(self, scene: Scene) -> Features:
    first = self.cells(scene)
    logits = first.logits
    if self.junctions:
      again = ambiguity(first, jnp.array(False), jnp.array(False)) > self.threshold
      logits = jnp.where(again[..., None, None], self.junctions(scene).logits, logits)
    return unfold(logits.reshape(*scene.grid, -1), CELL).astype(scene.dtype)
