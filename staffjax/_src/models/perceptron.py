"""Labels the pixels of a 4×4 cell from the picture around it and the cell's features."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from staffjax._src.models.layers import Features, Tiles, Weights, as_ink, trim

CELL = 4
# The usual share of ink, which centres the inputs.
MEAN_INK = 0.15

Logits = Float[Array, "*cells 16 classes"]
# What the windows of all cells cover: the pixels, and perhaps the ink at half size.
Views = tuple[Array, ...]


class Perceptron(nnx.Module):
  """Args:
  window: Side of the square of pixels that it sees.
  surround: Height and width, in pixels, of what it also sees at half size; or empty.
  """

  def __init__(
    self,
    *,
    channels: int,
    window: int,
    surround: tuple[int, ...] = (),
    context: int,
    hidden: tuple[int, ...],
    classes: int,
    rngs: nnx.Rngs,
  ) -> None:
    self.window, self.wide, self.classes = window, surround, classes
    self.reach = (max((window, *surround)) - CELL) // 2
    self.sight = Weights(window, window, channels, hidden[0], rngs=rngs)
    if surround:
      self.surround = Weights(*(n // 2 for n in surround), channels, hidden[0], rngs=rngs, gain=0.5)
    self.advice = Weights(context, hidden[0], rngs=rngs, gain=0.5)
    self.hidden = nnx.List(Weights(a, b, rngs=rngs) for a, b in itertools.pairwise(hidden))
    self.output = Weights(hidden[-1], CELL * CELL * classes, rngs=rngs, gain=0.1)

  def views(self, pixels: Tiles, margin: int, dtype: DTypeLike) -> Views:
    """`pixels` reach `margin` beyond the cells on every side."""
    near = trim(pixels, margin - (self.window - CELL) // 2)
    if not self.wide:
      return (near,)
    top, left = (margin - (n - CELL) // 2 for n in self.wide)
    ink = as_ink(pixels[:, top : pixels.shape[1] - top, left : pixels.shape[2] - left], dtype)
    rows = ink[:, 0::2] + ink[:, 1::2]
    return near, (rows[:, :, 0::2] + rows[:, :, 1::2]) * 0.25 - MEAN_INK

  def everywhere(self, views: Views, context: Features) -> Logits:
    seen = self.sight.conv(as_ink(views[0], context.dtype) - MEAN_INK, "VALID", stride=CELL)
    if self.wide:
      seen += self.surround.conv(views[1], "VALID", stride=CELL // 2)
    return self._perceive(seen, context)

  def at(self, views: Views, context: Features, cells: Int[Array, " cells"]) -> Logits:
    """Logits of the cells with these flat indices into `context`."""
    _, rows, columns, features = context.shape
    places = cells // (rows * columns), cells // columns % rows, cells % columns
    near = _windows(views[0], places, CELL, self.window, self.window)
    seen = self.sight.dense(as_ink(near, context.dtype) - MEAN_INK)
    if self.wide:
      seen += self.surround.dense(
        _windows(views[1], places, CELL // 2, *(n // 2 for n in self.wide))
      )
    advice = context.reshape(-1, features).at[cells].get(mode="promise_in_bounds")
    return self._perceive(seen, advice)

  def _perceive(self, seen: Array, context: Array) -> Logits:
    x = jax.nn.relu(seen + self.advice.dense(context))
    for layer in self.hidden:
      x = jax.nn.relu(layer.dense(x))
    return self.output.dense(x).reshape(*x.shape[:-1], CELL * CELL, self.classes)


def _windows(view: Array, places: tuple[Array, ...], stride: int, height: int, width: int) -> Array:
  """One flat window for each tile, row and column in `places`."""
  tile, row, column = places
  channels = view.shape[-1]
  windows = jax.lax.gather(
    view.reshape(*view.shape[:2], -1),
    jnp.stack([tile, row * stride, column * stride * channels], axis=1),
    jax.lax.GatherDimensionNumbers((1, 2), (0,), (0, 1, 2)),
    (1, height, width * channels),
    mode="promise_in_bounds",
  )
  return windows.reshape(len(tile), -1)
