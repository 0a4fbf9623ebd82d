"""A cascade stage: a perceptron that labels the 16 pixels of a cell from windows around it."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from staffjax._src.networks.blocks import fold
from staffjax._src.networks.layers import Features, Weights, as_ink
from staffjax._src.networks.products import materialised, product
from staffjax._src.pages.doubt.risks import RISKS

CELL = 4
# The usual share of ink, which centres the inputs.
MEAN_INK = 0.15

Logits = Float[Array, "*cells 16 classes"]
# The tile, row and column of each of some cells.
Cells = tuple[Int[Array, " cells"], ...]


@dataclasses.dataclass(frozen=True)
class Window:
  """A rectangle around the cell, in page pixels, on a plane that is `shrink` times smaller."""

  height: int
  width: int
  shrink: int = 1
  channels: int = 1

  @property
  def shape(self) -> tuple[int, int, int]:
    return self.height // self.shrink, self.width // self.shrink, self.channels

  def corner(self, margin: int) -> tuple[int, ...]:
    return tuple((margin - (n - CELL) // 2) // self.shrink for n in (self.height, self.width))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scene:
  """What the stages read of a batch of tiles.

  Attributes:
    planes: By the name of the window that reads them. Bytes are shades; floats go in as they are.
    margin: How far the planes reach beyond the cells, in page pixels.
    features: Gives what else is known of some cells or, for None, of the whole grid.
    grid: The number of tiles, and of cells down and across each.
  """

  planes: Mapping[str, Array]
  margin: int
  features: Callable[[Cells | None], Array]
  grid: tuple[int, ...]
  dtype: DTypeLike

  def windows(self, wanted: Mapping[str, Window], cells: Cells) -> dict[str, Array]:
    """For each cell, the flat windows of those planes that there are."""
    names = [name for name in wanted if name in self.planes]

    def gathered(*cells: Array) -> dict[str, Array]:
      return {name: self._window(name, wanted[name], cells) for name in names}

    windows = materialised(gathered, *cells)
    return {name: window.reshape(len(window), -1) for name, window in windows.items()}

  def _window(self, name: str, window: Window, cells: Cells) -> Array:
    (tile, row, column), plane = cells, self.planes[name]
    (top, left), step = window.corner(self.margin), CELL // window.shrink
    height, width, channels = window.shape
    return jax.lax.gather(
      plane.reshape(*plane.shape[:2], -1),
      jnp.stack([tile, top + row * step, (left + column * step) * channels], axis=1),
      jax.lax.GatherDimensionNumbers((1, 2), (0,), (0, 1, 2)),
      (1, height, width * channels),
      mode="promise_in_bounds",
    )

  def covered(self, name: str, window: Window) -> Array:
    """The part of a plane that the windows of all cells cover."""
    (top, left), plane = window.corner(self.margin), self.planes[name]
    return plane[:, top : plane.shape[1] - top, left : plane.shape[2] - left]

  def ink(self, cells: Cells | None) -> Float[Array, "*cells 16"]:
    """The cells' own pixels in their first channel, from 0 for white to 1 for black."""
    window = Window(CELL, CELL, channels=self.planes["near"].shape[-1])
    if cells is None:
      values = fold(self.covered("near", window)[..., :1], CELL)
    else:
      values = self.windows({"near": window}, cells)["near"][:, :: window.channels]
    return _centred(values, jnp.float32) + MEAN_INK


class Answer(NamedTuple):
  """A stage's logits for each pixel, the pixels' own ink, and the logits of the cell's `RISKS`."""

  logits: Logits
  ink: Float[Array, "*cells 16"]
  risks: Float[Array, "*cells 3"] | None


class Perceptron(nnx.Module):
  """One stage of a cascade.

  Args:
    windows: What it reads, by name. "near" is the pixels themselves.
    features: The length of `Scene.features`.
    heads: Also predict where a stroke's edge lies on the scale of shades, and its own errors.
  """

  def __init__(
    self,
    windows: Mapping[str, Window],
    *,
    features: int,
    hidden: tuple[int, ...],
    classes: int,
    heads: bool = False,
    rngs: nnx.Rngs,
  ) -> None:
    self.windows, self.classes = tuple(windows.items()), classes
    for name, window in self.windows:
      gain = 1.0 if name == "near" else 0.5
      setattr(self, name, Weights(*window.shape, hidden[0], rngs=rngs, gain=gain))
    self.features = Weights(features, hidden[0], rngs=rngs, gain=0.5)
    self.hidden = nnx.List(Weights(a, b, rngs=rngs) for a, b in itertools.pairwise(hidden))
    self.output = Weights(hidden[-1], CELL * CELL * classes, rngs=rngs, gain=0.1)
    self.heads = Weights(hidden[-1], 2 + len(RISKS), rngs=rngs, gain=0.01) if heads else None

  @property
  def reach(self) -> int:
    return max(max(window.height, window.width) - CELL for _, window in self.windows) // 2

  def __call__(self, scene: Scene, cells: Cells | None = None) -> Answer:
    """For these cells, or else for all."""
    x = self.features.dense(scene.features(cells).astype(scene.dtype), jnp.float32)
    seen = {} if cells is None else scene.windows(dict(self.windows), cells)
    for name, window in self.windows:
      layer: Weights = getattr(self, name)
      if name not in scene.planes:
        x = layer.add_bias(x)  # A gray page's colour is 0.
      elif cells is None:
        part = _centred(scene.covered(name, window), scene.dtype)
        x += layer.conv(part, "VALID", stride=CELL // window.shrink)
      else:
        x += layer.dense(_centred(seen[name], scene.dtype), jnp.float32)
    x = jax.nn.relu(x).astype(scene.dtype)
    for layer in self.hidden:
      x = jax.nn.relu(layer.dense(x))
    return self._answer(x, scene.ink(cells))

  def _answer(self, x: Array, ink: Array) -> Answer:
    # One product, with each class's pixels side by side: the layout that vectorises.
    def columns(name: str) -> Array:
      array = getattr(self.output, name)[...]
      lead = array.shape[:-1]
      array = array.reshape(*lead, -1, self.classes).swapaxes(-1, -2).reshape(*lead, -1)
      return jnp.concatenate([array, getattr(self.heads, name)[...]], -1) if self.heads else array

    out = product(x, columns("kernel"))
    out, size = out + columns("bias"), CELL * CELL
    scores = [out[..., k * size : (k + 1) * size] for k in range(self.classes)]
    if not self.heads:
      return Answer(jnp.stack(scores, axis=-1), ink, None)
    # The edge head: one threshold on the shades serves the whole cell, so straight edges stay so.
    heads = out[..., self.classes * size :]
    scores[0] -= 8 * heads[..., :1] * (ink - 0.4) + 2 * heads[..., 1:2]
    return Answer(jnp.stack(scores, axis=-1), ink, heads[..., 2:] - 4)


def _centred(values: Features, dtype: DTypeLike) -> Features:
  if jnp.issubdtype(values.dtype, jnp.floating):
    return values.astype(dtype)
  return (as_ink(values, jnp.float32) - MEAN_INK).astype(dtype)
