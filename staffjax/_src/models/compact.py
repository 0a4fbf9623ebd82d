"""The project's own network: wide context at low cost, and effort only where it is needed.

A U-Net on 8×8 blocks works out where the staves run. Each 4×4 cell then goes to the cheapest of
three judges that is sure of it:

1. The U-Net's gate, which says what kinds of ink the cell holds. That settles bare paper and, on a
   bilevel page, cells with one kind.
2. A small perceptron, on the pixels around the cell. It finds the edges of strokes.
3. A large one with a wider view, for the junctions of lines and symbols.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from staffjax._src.models import architectures
from staffjax._src.models.layers import (
  Features,
  Finish,
  Network,
  Tiles,
  Weights,
  as_ink,
  convolve,
  fold,
  pad_with_paper,
  trim,
  trim_to,
  unfold,
)
from staffjax._src.models.perceptron import CELL, MEAN_INK, Logits, Perceptron
from staffjax._src.models.sparse import Tables, rewritten

# A cell is looked at when the U-Net gives some kind of ink a chance above about 5%.
GATE_LOGIT = -3.0
# Cells in one matrix product: few enough for the cache, and for little waste in the last product.
_CELL_CHUNK, _JUNCTION_CHUNK = 384, 192

Cells = Bool[Array, "batch rows columns"]


class Compact(Network):
  def __init__(self, config: architectures.Compact, classes: int, rngs: nnx.Rngs) -> None:
    self.halo, self.classes = config.halo, classes
    self.sure, self.doubt = (
      math.log(odds) if odds else -math.inf for odds in (config.sure, config.doubt)
    )
    channels, widths = 3 if config.colour else 1, config.widths

    def convolutions(counts: tuple[int, ...]) -> nnx.List:
      return nnx.List(
        nnx.List(Weights(3, 3, width, width, rngs=rngs, gain=0.4) for _ in range(count))
        for width, count in zip(widths, counts, strict=False)
      )

    steps = list(itertools.pairwise(widths))
    self.stem = Weights(8, 8, channels, widths[0], rngs=rngs)
    self.encoder = convolutions(config.encoder)
    self.downs = nnx.List(Weights(4 * fine, coarse, rngs=rngs) for fine, coarse in steps)
    self.ups = nnx.List(Weights(coarse, 4 * fine, rngs=rngs, gain=0.4) for fine, coarse in steps)
    self.decoder = convolutions(config.decoder)
    self.to_cells = Weights(widths[0], 4 * config.context, rngs=rngs, gain=0.7)
    self.gate = Weights(config.context, classes - 1, rngs=rngs, gain=0.1)
    perceptron = functools.partial(
      Perceptron, channels=channels, context=config.context, classes=classes, rngs=rngs
    )
    self.cells = perceptron(window=config.window, hidden=config.hidden)
    self.junctions = (
      perceptron(window=config.junction_window, surround=config.surround, hidden=config.junction)
      if config.junction
      else None
    )
    self.reach = max(self.cells.reach, self.junctions.reach if self.junctions else 0)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    context = self.context(pixels, "SAME", dtype)
    return self._logits(pad_with_paper(pixels, self.reach), self.reach, context)

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    return self._logits(tiles, self.halo, self.context(tiles, "VALID", dtype))

  def context(self, pixels: Tiles, padding: str, dtype: DTypeLike) -> Features:
    """Features of each cell. With "VALID" padding, only of the cells inside the halo."""
    x = jax.nn.relu(self.stem.dense(as_ink(fold(pixels, 8), dtype) - MEAN_INK))
    skips = []
    for level, layers in enumerate(self.encoder):
      if level:
        skips.append(x)
        x = jax.nn.relu(self.downs[level - 1].dense(fold(x, 2)))
      x = _residuals(x, layers, padding)
    for level in reversed(range(len(skips))):
      x = unfold(self.ups[level].dense(x), 2)
      if padding == "VALID":
        x = trim_to(x, ((pixels.shape[1] - 2 * self.halo) >> level + 3) + 2 * self._margin(level))
      x = jax.nn.relu(x + trim_to(skips[level], x.shape[1]))
      x = _residuals(x, self.decoder[level], padding)
    return unfold(jax.nn.relu(self.to_cells.dense(x)), 2)

  def classify(
    self,
    tiles: Tiles,
    bilevel: Bool[Array, " batch"],
    finish: Finish,
    dtype: DTypeLike,
    sparse: bool = False,
  ) -> Tiles:
    """`sparse` gives the same result in a time that depends on the ink. Without it every judge
    labels every cell, which suits accelerators."""
    return self.verdicts(tiles, bilevel, finish, dtype, sparse)[0]

  def verdicts(
    self, tiles: Tiles, bilevel: Array, finish: Finish, dtype: DTypeLike, sparse: bool
  ) -> tuple[Tiles, Cells, Cells]:
    """The tiles' bytes, the cells that the gate passes on, and those that are passed on again."""
    context = self.context(tiles, "VALID", dtype)
    grid, gate = context.shape[:3], self.gate.dense(context)
    dark = fold(trim(tiles, self.halo)[..., :1], CELL) < 128
    bilevel = jnp.broadcast_to(bilevel[:, None, None], grid)
    asked = jnp.where(bilevel, dark.any(-1) & self.is_mixed(gate), gate.max(-1) > GATE_LOGIT)

    def ask(judge: Perceptron, chosen: Array, found: Array, chunk: int) -> Tables:
      """`found` with its bytes for the chosen cells, and those of them that it is in doubt of."""
      views = judge.views(tiles, self.halo, dtype)

      def answer(logits: Logits, dark: Array, bilevel: Array) -> Tables:
        labels = finish(logits, dark, bilevel[..., None]).reshape(*bilevel.shape, -1)
        return labels, doubt(logits, dark, bilevel) > self.doubt

      def work(cells: Array) -> Tables:
        rows = (a.reshape(-1, *a.shape[3:])[cells] for a in (dark, bilevel))
        return answer(judge.at(views, context, cells), *rows)

      if sparse:
        tables = found.reshape(chosen.size, -1), jnp.zeros(chosen.size, bool)
        labels, doubted = rewritten(tables, chosen.ravel(), work, chunk)
        return labels.reshape(found.shape), doubted.reshape(grid)
      labels, doubted = answer(judge.everywhere(views, context), dark, bilevel)
      return jnp.where(chosen[..., None], labels, found), chosen & doubted

    found = _by_gate(gate, dark & bilevel[..., None], finish)
    found, doubted = ask(self.cells, asked, found, _CELL_CHUNK)
    if self.junctions:
      found, _ = ask(self.junctions, doubted, found, _JUNCTION_CHUNK)
    return unfold(found, CELL), asked, doubted

  def is_mixed(self, gate: Float[Array, "*cells kinds"]) -> Bool[Array, "*cells"]:
    """Whether the gate leaves two kinds of ink open."""
    kinds = [gate[..., k] for k in range(gate.shape[-1])]
    pairs = [jnp.minimum(*pair) for pair in itertools.combinations(kinds, 2)]
    return functools.reduce(jnp.maximum, pairs) > self.sure

  def _logits(self, pixels: Tiles, margin: int, context: Features) -> Features:
    logits = self.cells.everywhere(self.cells.views(pixels, margin, context.dtype), context)
    if self.junctions:
      doubted = doubt(logits, jnp.array(False), jnp.array(False)) > self.doubt
      views = self.junctions.views(pixels, margin, context.dtype)
      logits = jnp.where(
        doubted[..., None, None], self.junctions.everywhere(views, context), logits
      )
    return unfold(logits.reshape(*context.shape[:3], -1), CELL)

  def _margin(self, level: int) -> int:
    """Blocks around the centre that the decoder needs when it reaches `level`."""
    finer = -(-self._margin(level - 1) // 2) if level else 0
    return finer + len(self.decoder[level])


def doubt(logits: Logits, dark: Array, bilevel: Array) -> Float[Array, "*cells"]:
  """At each cell's worst pixel, the log odds of the less likely of staff and other ink."""
  paper, staff, *others = (logits[..., k].astype(jnp.float32) for k in range(logits.shape[-1]))
  other, bilevel = functools.reduce(jnp.maximum, others), bilevel[..., None]
  paper = jnp.where(bilevel, jnp.where(dark, -1e4, 1e4), paper)
  odds = jnp.minimum(staff, other) - jnp.maximum(paper, jnp.maximum(staff, other))
  # On a CPU, `max` over so short an axis takes several times as long.
  return functools.reduce(jnp.maximum, (odds[..., k] for k in range(CELL * CELL)))


def _by_gate(gate: Features, ink: Bool[Array, "*cells 16"], finish: Finish) -> Array:
  """The bytes of cells whose `ink` is all of the gate's likeliest kind, and the rest paper."""
  yes, no = jnp.array(True), jnp.array(False)
  logits = jnp.concatenate([gate[..., :1], gate], axis=-1)
  paper = finish(jnp.zeros(logits.shape[-1]), no, yes)
  found = jnp.where(ink[..., None], finish(logits, yes, yes)[..., None, :], paper)
  return found.reshape(*ink.shape[:-1], -1)


def _residuals(x: Features, layers: nnx.List, padding: str) -> Features:
  """relu(x + conv(x)) for each layer, with the sum folded into the kernel."""
  for layer in layers:
    identity = jnp.pad(jnp.eye(x.shape[-1])[None, None], ((1, 1), (1, 1), (0, 0), (0, 0)))
    x = jax.nn.relu(layer.add_bias(convolve(x, layer.kernel[...] + identity, padding)))
  return x
