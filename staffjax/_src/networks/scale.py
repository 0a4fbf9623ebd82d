"""The scale network: the staff spacing and direction that a window of a page shows.

Parallel lines put evenly spaced peaks on one ray of the window's power spectrum. One perceptron
reads every ray, so what it learns at one angle holds at all of them.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks import architectures
from staffjax._src.networks.layers import Network, Tiles, Weights, as_ink
from staffjax._src.networks.products import materialised

_SIDE, _ANGLES, _BINS = (
  architectures.Scale.window,
  architectures.Scale.angles,
  architectures.Scale.bins,
)
_HALF = _SIDE // 2
_RADII = _HALF - 2


class Scale(Network):
  """Gives a logit for each angle and spacing, beside a logit of 0 for "no staff to measure"."""

  def __init__(self, config: architectures.Scale, rngs: nnx.Rngs) -> None:
    first, second = config.hidden
    self.rays = Weights(5 * _RADII, first, rngs=rngs)
    self.hidden = Weights(first, second, rngs=rngs)
    self.output = Weights(second, _BINS, rngs=rngs, gain=0.3)
    self.prior = nnx.Param(jnp.zeros((_ANGLES, 1)))

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Array:
    rays = _rays(as_ink(pixels[..., 0], jnp.float32))
    mean = rays.mean(axis=1, keepdims=True)
    turned = [jnp.roll(rays, by, axis=1) - mean for by in (0, -1, 1, _ANGLES // 2)]
    x = jnp.concatenate([*turned, jnp.broadcast_to(0.3 * mean, rays.shape)], axis=-1)
    x = jax.nn.relu(self.hidden.dense(jax.nn.relu(self.rays.dense(x))))
    return self.output.dense(x) + 4 * self.prior[...] - 7


def log_probabilities(logits: Float[Array, "batch angles bins"]) -> tuple[Array, Array]:
  """Of each angle and spacing, and of there being no staff."""
  top = jnp.maximum(logits.max(axis=(1, 2), keepdims=True), 0)
  total = top + jnp.log(jnp.exp(logits - top).sum(axis=(1, 2), keepdims=True) + jnp.exp(-top))
  return logits - total, -total[:, 0, 0]


def _rays(ink: Float[Array, "batch side side"]) -> Float[Array, "batch angles radii"]:
  """The log power along each ray. Products stand in for an FFT, which few runtimes have."""
  blur, across, down, places, shares = _constants()
  detail = ink - ((ink @ blur).swapaxes(1, 2) @ blur).swapaxes(1, 2)
  # Squashed, so that black notes and letters do not drown faint lines.
  rows = (detail / (jnp.abs(detail) + 0.1)).swapaxes(1, 2) @ down
  both = rows.swapaxes(1, 2) @ across
  real = both[:, :_HALF, :_SIDE] - both[:, _HALF:, _SIDE:]
  imaginary = both[:, :_HALF, _SIDE:] + both[:, _HALF:, :_SIDE]
  # With the batch last, each place is one run of memory.
  power = materialised(jnp.transpose, (real * real + imaginary * imaginary).reshape(len(ink), -1))
  sampled = sum(
    jnp.take(power, place, axis=0, mode="clip") * share[..., None]
    for place, share in zip(places, shares, strict=True)
  )
  return jnp.moveaxis(0.5 * jnp.log(sampled + 2.0) - 1.5, -1, 0)


@functools.cache
def _constants() -> tuple[np.ndarray, ...]:
  index = np.arange(_SIDE)
  blur = np.exp(-0.5 * ((index[:, None] - index) / 3.0) ** 2)
  taper = np.minimum(3 * np.hanning(_SIDE), 1)[:, None]

  def waves(frequencies: np.ndarray) -> np.ndarray:
    phase = 2 * np.pi * index[:, None] * frequencies / _SIDE
    return taper * np.hstack([np.cos(phase), np.sin(phase)])

  # The spectrum of a real picture is symmetric, so its lower half is enough.
  angles = np.radians(np.arange(_ANGLES) * 180 / _ANGLES - 90)[:, None]
  radii = 1 + np.arange(_RADII)
  x, y = _HALF - radii * np.sin(angles), radii * np.abs(np.cos(angles))
  corners = [(np.floor(y) + i, np.floor(x) + j) for i in (0, 1) for j in (0, 1)]
  places = np.array([row * _SIDE + column for row, column in corners], np.int32)
  shares = np.array([(1 - abs(y - row)) * (1 - abs(x - column)) for row, column in corners])
  matrices = blur / blur.sum(0), waves(index - _HALF), waves(index[:_HALF])
  return *(m.astype(np.float32) for m in matrices), places, shares.astype(np.float32)
