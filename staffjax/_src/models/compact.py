"""The project's own network: wide context at low cost, and detail only where there is ink.

A U-Net on 8×8 blocks works out where the staves run. A perceptron then labels each 4×4 cell from
the pixels around it and the U-Net's features. Most cells are bare paper, which on a bilevel page
is plain to see and on others the U-Net predicts; those are background without further thought.
"""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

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
  trim,
  trim_to,
  unfold,
)

CELL = 4
# A cell is looked at when the U-Net gives some kind of ink a chance above about 5%.
GATE_LOGIT = -3.0
# Cells labelled in one matrix product: few enough for their activations to stay in the cache.
_CHUNK = 512


class Compact(Network):
  def __init__(self, config: architectures.Compact, classes: int, rngs: nnx.Rngs) -> None:
    self.halo, self.window, self.classes = config.halo, config.window, classes
    channels, widths, hidden = 3 if config.colour else 1, config.widths, config.hidden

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
    self.sight = Weights(config.window, config.window, channels, hidden[0], rngs=rngs)
    self.advice = Weights(config.context, hidden[0], rngs=rngs, gain=0.5)
    self.hidden = nnx.List(Weights(a, b, rngs=rngs) for a, b in itertools.pairwise(hidden))
    self.output = Weights(hidden[-1], CELL * CELL * classes, rngs=rngs, gain=0.1)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    return self._label_all(self.pad(pixels), self.context(pixels, "SAME", dtype))

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    return self._label_all(self._seen(tiles), self.context(tiles, "VALID", dtype))

  def context(self, pixels: Tiles, padding: str, dtype: DTypeLike) -> Features:
    """Features of each cell. With "VALID" padding, only of the cells inside the halo."""
    x = jax.nn.relu(self.stem.dense(as_ink(fold(pixels, 8), dtype) - 0.15))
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

  def pad(self, pixels: Tiles) -> Tiles:
    """Adds the paper that the windows of the outermost cells reach into."""
    reach = (self.window - CELL) // 2
    return jnp.pad(pixels, ((0, 0), (reach, reach), (reach, reach), (0, 0)), constant_values=255)

  def label_cells(
    self, padded: Tiles, context: Features, cells: Int[Array, " cells"]
  ) -> Float[Array, "cells 16 classes"]:
    """Logits of the cells with these flat indices into `context`."""
    _, rows, columns, features = context.shape
    channels = padded.shape[-1]
    starts = jnp.stack(
      [
        cells // (rows * columns),
        cells // columns % rows * CELL,
        cells % columns * CELL * channels,
      ],
      axis=1,
    )
    windows = jax.lax.gather(
      padded.reshape(*padded.shape[:2], -1),
      starts,
      jax.lax.GatherDimensionNumbers((1, 2), (0,), (0, 1, 2)),
      (1, self.window, self.window * channels),
      mode="promise_in_bounds",
    )
    advice = context.reshape(-1, features).at[cells].get(mode="promise_in_bounds")
    seen = self.sight.dense(as_ink(windows.reshape(len(cells), -1), context.dtype) - 0.15)
    return self._perceive(seen, advice).reshape(len(cells), CELL * CELL, self.classes)

  def classify(
    self, tiles: Tiles, bilevel: Bool[Array, " batch"], finish: Finish, dtype: DTypeLike
  ) -> Tiles:
    """Labels every cell and then drops the idle ones, which suits accelerators."""
    padded, context, dark, active = self._prepare(tiles, bilevel, dtype)
    found = finish(
      self._label_all(padded, context), unfold(dark, CELL)[..., 0], bilevel[:, None, None]
    )
    return jnp.where(
      unfold(active[..., None].repeat(CELL * CELL, -1), CELL), found, self._idle(finish)
    )

  def classify_sparsely(
    self, tiles: Tiles, bilevel: Bool[Array, " batch"], finish: Finish, dtype: DTypeLike
  ) -> Tiles:
    """The same result as `classify`, in a time that depends on the amount of ink."""
    padded, context, dark, active = self._prepare(tiles, bilevel, dtype)
    shape, active, dark = active.shape, active.ravel(), dark.reshape(-1, CELL * CELL)
    room = architectures.round_up(active.size, _CHUNK)
    rank = jnp.cumsum(active) - 1
    slot = jnp.where(active, rank, room)
    queue = jnp.zeros(room + 1, jnp.int32).at[slot].set(jnp.arange(active.size))
    idle = jnp.tile(self._idle(finish), CELL * CELL)

    def label_chunk(index: Array, answers: Array) -> Array:
      cells = jax.lax.dynamic_slice_in_dim(queue, index * _CHUNK, _CHUNK)
      logits = self.label_cells(padded, context, cells)
      found = finish(logits, dark[cells], bilevel[cells // (shape[1] * shape[2]), None])
      return jax.lax.dynamic_update_slice_in_dim(
        answers, found.reshape(_CHUNK, -1), index * _CHUNK, 0
      )

    # The spare last row answers for all idle cells.
    answers = jnp.broadcast_to(idle, (room + 1, len(idle)))
    answers = jax.lax.fori_loop(0, rank[-1] // _CHUNK + 1, label_chunk, answers)
    return unfold(answers.at[slot].get(mode="promise_in_bounds").reshape(*shape, -1), CELL)

  def _prepare(
    self, tiles: Tiles, bilevel: Array, dtype: DTypeLike
  ) -> tuple[Tiles, Features, Array, Array]:
    context = self.context(tiles, "VALID", dtype)
    dark = fold(trim(tiles, self.halo)[..., :1], CELL) < 128
    inked = self.gate.dense(context).max(-1) > GATE_LOGIT
    active = jnp.where(bilevel[:, None, None], dark.any(-1), inked)
    return self._seen(tiles), context, dark, active

  def _seen(self, tiles: Tiles) -> Tiles:
    """What the windows of the centre's cells cover."""
    return trim(tiles, self.halo - (self.window - CELL) // 2)

  def _idle(self, finish: Finish) -> Array:
    background = jnp.where(jnp.arange(self.classes) == 0, 30.0, 0.0)
    return finish(background, jnp.array(False), jnp.array(False))

  def _label_all(self, padded: Tiles, context: Features) -> Features:
    seen = self.sight.conv(as_ink(padded, context.dtype) - 0.15, "VALID", stride=CELL)
    return unfold(self._perceive(seen, context), CELL)

  def _perceive(self, seen: Array, context: Array) -> Array:
    x = jax.nn.relu(seen + self.advice.dense(context))
    for layer in self.hidden:
      x = jax.nn.relu(layer.dense(x))
    return self.output.dense(x)

  def _margin(self, level: int) -> int:
    """Blocks around the centre that the decoder needs when it reaches `level`."""
    finer = -(-self._margin(level - 1) // 2) if level else 0
    return finer + len(self.decoder[level])


def _residuals(x: Features, layers: nnx.List, padding: str) -> Features:
  """relu(x + conv(x)) for each layer, with the sum folded into the kernel."""
  for layer in layers:
    identity = jnp.pad(jnp.eye(x.shape[-1])[None, None], ((1, 1), (1, 1), (0, 0), (0, 0)))
    x = jax.nn.relu(layer.add_bias(convolve(x, layer.kernel[...] + identity, padding)))
  return x
