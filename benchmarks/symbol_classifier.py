"""A small convolutional classifier of boxed symbols, which trains in seconds on a CPU."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float, Int

from staffjax._src.data.datasets.boxes import LabelledStaff
from staffjax._src.pages.page import Gray

_HEIGHT, _WIDTH = 32, 24
# Training moves each crop by up to this many of its pixels.
_SHIFT = 2
# The room around a box, in heights of its staff's box: about half a spacing.
_MARGIN = 0.07
_BATCH = 32
_LEAST_CONTRAST = 32


class Crops(NamedTuple):
  """Attributes:
  ink: Each box and its margin, scaled to one size: 0 on paper, and 1 on its darkest ink.
  size: The logarithms of the box's width and height over the height of its staff's box.
  """

  ink: Float[np.ndarray, "symbols height width"]
  size: Float[np.ndarray, "symbols 2"]

  def at(self, index: np.ndarray) -> "Crops":
    return Crops(self.ink[index], self.size[index])


def crop(picture: Gray, staves: Sequence[LabelledStaff]) -> Crops:
  """Of every symbol, in order."""
  shape = (_HEIGHT + 2 * _SHIFT, _WIDTH + 2 * _SHIFT)
  inks, sizes = [], []
  for staff in staves:
    unit = max(staff.box[3] - staff.box[1], 1)
    margin = max(round(_MARGIN * unit), 1)
    for left, top, right, bottom in (symbol.box for symbol in staff.symbols):
      part = picture[max(top - margin, 0) : bottom + margin, max(left - margin, 0) : right + margin]
      small = cv2.resize(part, shape[::-1], interpolation=cv2.INTER_AREA).astype("f")
      paper = np.quantile(small, 0.9)
      inks.append((paper - small) / max(paper - small.min(), _LEAST_CONTRAST))
      sizes.append(np.log(np.array([right - left + 1, bottom - top + 1]) / unit))
  return Crops(np.array(inks, "f").reshape(-1, *shape), np.array(sizes, "f").reshape(-1, 2))


class Classifier(nnx.Module):
  def __init__(self, classes: int, rngs: nnx.Rngs) -> None:
    self.convolutions = nnx.List(
      nnx.Conv(inputs, outputs, (size, size), 2, rngs=rngs)
      for inputs, outputs, size in ((1, 12, 5), (12, 24, 3), (24, 32, 3))
    )
    self.hidden = nnx.Linear(32 * (_HEIGHT // 8) * (_WIDTH // 8) + 2, 64, rngs=rngs)
    self.output = nnx.Linear(64, classes, rngs=rngs)

  def __call__(self, ink: Array, size: Array) -> Float[Array, "batch classes"]:
    x = ink[..., None]
    for convolution in self.convolutions:
      x = jax.nn.relu(convolution(x))
    return self.output(jax.nn.relu(self.hidden(jnp.c_[x.reshape(len(x), -1), size])))


def fit_and_predict(
  train: Crops, kinds: Int[np.ndarray, " symbols"], test: Crops, *, steps: int, seed: int
) -> Int[np.ndarray, " tests"]:
  """The seed alone sets the first weights, the batches and their shifts, so runs pair up."""
  graph, first = nnx.split(Classifier(int(kinds.max()) + 1, nnx.Rngs(seed)))
  # Plain arrays cross into a jitted step much faster than NNX's state does.
  weights, structure = jax.tree.flatten(first)
  state, rng = _optimiser(steps).init(weights), np.random.default_rng(seed)
  windows = np.lib.stride_tricks.sliding_window_view(train.ink, (_HEIGHT, _WIDTH), (1, 2))
  for _ in range(steps):
    index = rng.integers(len(kinds), size=_BATCH)
    top, left = rng.integers(2 * _SHIFT + 1, size=(2, _BATCH))
    size = train.size[index] + rng.normal(0, 0.1, (_BATCH, 2)).astype("f")
    batch = (windows[index, top, left], size, kinds[index])
    weights, state = _step((graph, structure), steps, weights, state, batch)
  centres = test.ink[:, _SHIFT:-_SHIFT, _SHIFT:-_SHIFT]
  return np.asarray(_logits((graph, structure), weights, centres, test.size)).argmax(axis=1)


def _optimiser(steps: int) -> optax.GradientTransformation:
  return optax.adamw(optax.warmup_cosine_decay_schedule(0, 0.005, steps // 10, steps))


@functools.partial(jax.jit, static_argnums=0)
def _logits(network: tuple, weights: list[Array], ink: Array, size: Array) -> Array:
  graph, structure = network
  return nnx.merge(graph, structure.unflatten(weights))(ink, size)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
  network: tuple, steps: int, weights: list[Array], state: optax.OptState, batch: tuple
) -> tuple:
  ink, size, kinds = batch

  def loss(weights: list[Array]) -> Array:
    logits = _logits(network, weights, ink, size)
    return optax.softmax_cross_entropy_with_integer_labels(logits, kinds).mean()

  updates, state = _optimiser(steps).update(jax.grad(loss)(weights), state, weights)
  return optax.apply_updates(weights, updates), state
