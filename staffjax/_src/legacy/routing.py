"""Sends each cell through the cascade's stages, inside a program whose shapes are fixed."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from staffjax._src.legacy.perceptron import CELL, Answer, Cells, Logits, Perceptron, Scene
from staffjax._src.legacy.request import Finish, Labelled, Request
from staffjax._src.networks.layers import Features, Tiles
from staffjax._src.networks.products import materialised
from staffjax._src.pages.doubt.risks import RISKS

Grid = Bool[Array, "batch rows columns"]
# A stage also passes on a cell where it thinks that it may have dropped a stroke, by these odds.
UNCLEAR_LOGIT = math.log(0.04)


def run_stages(
  stages: Sequence[Perceptron],
  scene: Scene,
  settled: Tiles,
  chosen: Grid,
  threshold: float,
  request: Request,
) -> Labelled:
  """`settled`, with the first stage's bytes for the chosen cells, and so on for the ambiguous.

  A stage takes a fixed number of cells at a time, and runs again while more remain. So no label
  depends on that number.
  """
  batch, rows, columns = scene.grid

  def work(stage: Perceptron, cells: Cells | None) -> tuple[Array, Array, Array]:
    answer = stage(scene, cells)
    dark, shape = answer.ink > 0.5, answer.ink.shape[:-1]
    bilevel = request.bilevel[:, None, None] if cells is None else request.bilevel[cells[0]]
    found = request.finish(_on_lines_only(answer.logits, request, cells), dark, bilevel[..., None])
    again = ambiguity(answer, dark, bilevel) > threshold
    return found.reshape(*shape, CELL, -1), _as_bytes(answer, shape), again

  outputs = settled.reshape(batch, rows, CELL, columns, -1)
  risks, counts = jnp.zeros((*scene.grid, len(RISKS)), jnp.uint8), []
  if request.capacity:
    queue, count = _queue(materialised(jnp.ravel, chosen))
    for stage, capacity in zip(stages, request.capacity, strict=False):
      rounds = -(-count // capacity)
      counts.append(rounds * capacity)
      step = functools.partial(_round, functools.partial(work, stage), queue, count, capacity)
      start = outputs, risks, jnp.zeros_like(queue), jnp.int32(0)
      outputs, risks, queue, count = jax.lax.fori_loop(0, rounds, step, start)
  else:
    for stage in stages:
      found, own_risks, again = work(stage, None)
      outputs = jnp.where(chosen[:, :, None, :, None], found.swapaxes(2, 3), outputs)
      risks, chosen = jnp.where(chosen[..., None], own_risks, risks), chosen & again
  return Labelled(outputs.reshape(settled.shape), risks if stages[0].heads else None, tuple(counts))


def _queue(chosen: Bool[Array, " cells"]) -> tuple[Int[Array, " places"], Array]:
  """The numbers of the chosen cells, and their count. The last place is spare."""
  rank = _ranks(chosen)
  places, numbers = jnp.where(chosen, rank - 1, chosen.size), jnp.arange(chosen.size, dtype="int32")
  queue = jnp.zeros(chosen.size + 1, jnp.int32).at[places].set(numbers, mode="promise_in_bounds")
  return queue, rank[-1]


def _ranks(chosen: Bool[Array, " cells"]) -> Int[Array, " cells"]:
  """A cumulative sum, mostly as a product, which is several times as fast."""
  rows = jnp.pad(chosen, (0, -chosen.size % 32)).reshape(-1, 32).astype(jnp.float32)
  within = (rows @ np.tri(32, dtype=np.float32).T).astype(jnp.int32)
  before = jnp.cumsum(within[:, -1]) - within[:, -1]
  return (within + before[:, None]).ravel()[: chosen.size]


def _round(
  work: Callable[[Cells], tuple[Array, Array, Array]],
  queue: Array,
  count: Array,
  capacity: int,
  index: Array,
  state: tuple[Array, ...],
) -> tuple[Array, ...]:
  """Labels the next `capacity` cells of the queue, and queues the ambiguous ones anew."""
  outputs, risks, following, waiting = state
  _, rows, columns, _ = risks.shape
  places = index * capacity + jnp.arange(capacity, dtype="int32")
  # The last round is filled up with repeats of its last cell.
  numbers = queue.at[jnp.minimum(places, count - 1)].get(mode="promise_in_bounds")
  lines, column = jax.lax.div(numbers, np.int32(columns)), jax.lax.rem(numbers, np.int32(columns))
  tile, row = jax.lax.div(lines, np.int32(rows)), jax.lax.rem(lines, np.int32(rows))
  found, own_risks, again = work((tile, row, column))
  again &= places < count
  rank = _ranks(again)
  free = jnp.where(again, waiting + rank - 1, len(following) - 1)
  return (
    outputs.at[tile, row, :, column].set(found, mode="promise_in_bounds"),
    risks.at[tile, row, column].set(own_risks, mode="promise_in_bounds"),
    following.at[free].set(numbers, mode="promise_in_bounds"),
    waiting + rank[-1],
  )


def ambiguity(answer: Answer, dark: Array, bilevel: Array) -> Float[Array, "*cells"]:
  """At each cell's worst pixel, the log odds of the less likely of staff and other ink."""
  paper, staff, *others = (answer.logits[..., k] for k in range(answer.logits.shape[-1]))
  other = functools.reduce(jnp.maximum, others)
  paper = jnp.where(bilevel[..., None], jnp.where(dark, -1e4, 1e4), paper)
  odds = jnp.minimum(staff, other) - jnp.maximum(paper, jnp.maximum(staff, other))
  while odds.shape[-1] > 1:  # On a CPU, `max` over so short an axis takes several times as long.
    odds = jnp.maximum(*jnp.split(odds, 2, axis=-1))
  if answer.risks is None:
    return odds[..., 0]
  unclear = answer.risks[..., RISKS.index("unclear_ink")]
  return jnp.maximum(odds[..., 0], jnp.where(~bilevel & (unclear > UNCLEAR_LOGIT), unclear, -1e4))


def uniform_bytes(
  logits: Features, ink: Bool[Array, "batch height width 1"], finish: Finish
) -> Tiles:
  """The bytes of cells whose `ink` all has their logits, and whose other pixels are paper."""
  yes, no = jnp.array(True), jnp.array(False)
  paper, inked = finish(jnp.zeros(logits.shape[-1]), no, yes), finish(logits, yes, yes)
  if logits.ndim > 1:
    inked = inked.repeat(CELL, axis=1).repeat(CELL, axis=2)
  return jnp.where(ink, inked, paper)


def _on_lines_only(logits: Logits, request: Request, cells: Cells | None) -> Logits:
  """Away from every line, ink that looks like staff is symbol."""
  if request.guide is None:
    return logits
  away = ~request.guide.on_line(cells)[..., None]
  paper, staff, symbol, *rest = (logits[..., k] for k in range(logits.shape[-1]))
  moved = jnp.where(away, -1e4, staff), jnp.where(away, jnp.maximum(staff, symbol), symbol)
  return jnp.stack([paper, *moved, *rest], axis=-1)


def _as_bytes(answer: Answer, shape: tuple[int, ...]) -> UInt8[Array, "*cells 3"]:
  if answer.risks is None:
    return jnp.zeros((*shape, len(RISKS)), jnp.uint8)
  return (255 / (1 + jnp.exp(-answer.risks))).astype(jnp.uint8)
