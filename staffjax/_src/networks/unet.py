"""The generator and discriminator of Konwer et al."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import architectures, refolding
from staffjax._src.networks.blocks import fold, trim, unfold
from staffjax._src.networks.layers import Features, Network, Tiles, Weights, as_ink, convolve

_KERNEL = 5
_LEAK = 0.2


class Layer(nnx.Module):
  """A 5×5 convolution that halves or doubles the resolution, batch norm and leaky ReLU."""

  def __init__(self, inputs: int, outputs: int, *, up: bool, rngs: nnx.Rngs) -> None:
    self.up = up
    self.weights = Weights(_KERNEL, _KERNEL, inputs, outputs, rngs=rngs)
    self.norm = nnx.BatchNorm(outputs, momentum=0.9, rngs=rngs)

  def __call__(self, x: Features) -> Features:
    y = (doubled if self.up else halved)(self.weights, x)
    return jax.nn.leaky_relu(self.norm(y).astype(x.dtype), _LEAK)


class UNet(Network):
  """One logit a pixel, for "symbol". The paper's tanh output is tanh(logit / 2)."""

  def __init__(self, config: architectures.UNet, classes: int, rngs: nnx.Rngs) -> None:
    self.halo, self.window, self.stride = config.halo, config.window, config.stride
    filters = config.filters
    down = itertools.pairwise((3 if config.colour else 1, *filters))
    self.encoder = nnx.List(Layer(a, b, up=False, rngs=rngs) for a, b in down)
    inputs = [filters[-1], *(2 * n for n in filters[-2::-1])]
    up = zip(inputs, filters[-2::-1], strict=False)
    self.decoder = nnx.List(Layer(a, b, up=True, rngs=rngs) for a, b in up)
    self.output = Weights(_KERNEL, _KERNEL, inputs[-1], 1, rngs=rngs, gain=0.3)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    x, skips = as_ink(pixels, dtype), []
    for layer in self.encoder:
      x = layer(x)
      skips.append(x)
    for layer, skip in zip(self.decoder, skips[-2::-1], strict=True):
      x = jnp.concatenate([layer(x), skip], axis=-1)
    return 2 * doubled(self.output, x)

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    """Runs on each window by itself, and puts their centres side by side."""
    tops, lefts = (range(0, n - 2 * self.halo, self.stride) for n in tiles.shape[1:3])
    windows = [tiles[:, y : y + self.window, x : x + self.window] for y in tops for x in lefts]
    logits = trim(self(jnp.concatenate(windows), dtype), self.halo)
    grid = logits.reshape(len(tops), len(lefts), len(tiles), self.stride, self.stride)
    return grid.transpose(2, 0, 3, 1, 4).reshape(len(tiles), len(tops) * self.stride, -1, 1)


class Discriminator(nnx.Module):
  """Four convolutions and two dense layers. Sees a picture of symbols alone, from -1 to 1."""

  def __init__(self, filters: tuple[int, ...], hidden: int, patch: int, rngs: nnx.Rngs) -> None:
    steps = itertools.pairwise((1, *filters))
    self.layers = nnx.List(Layer(a, b, up=False, rngs=rngs) for a, b in steps)
    self.hidden = Weights((patch >> len(filters)) ** 2 * filters[-1], hidden, rngs=rngs)
    self.output = Weights(hidden, 1, rngs=rngs, gain=0.3)

  def __call__(self, picture: Features) -> Float[Array, " batch"]:
    """The logit that each picture is real."""
    x = picture
    for layer in self.layers:
      x = layer(x)
    x = jax.nn.leaky_relu(self.hidden.dense(x.reshape(len(x), -1)), _LEAK)
    return self.output.dense(x)[:, 0].astype(jnp.float32)


def halved(weights: Weights, x: Features) -> Features:
  """A convolution of stride 2."""
  return weights.add_bias(convolve(fold(x, 2), refolding.for_strided(weights.kernel[...]), "SAME"))


def doubled(weights: Weights, x: Features) -> Features:
  """A transposed convolution of stride 2."""
  kernel = refolding.for_transposed(weights.kernel[...])
  return weights.add_bias(unfold(convolve(x, kernel, "SAME"), 2))
