"""Dense layers, and convolutions written with them: a CPU multiplies faster than it convolves.

They multiply in their input's precision, and sum in float32.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks.products import materialised, moved, narrowed, product


def linear(inputs: int, outputs: int, rngs: nnx.Rngs, gain: float = 1.0) -> nnx.Linear:
  """He-initialised, times `gain`."""
  return nnx.Linear(
    inputs,
    outputs,
    kernel_init=nnx.initializers.variance_scaling(2 * gain**2, "fan_in", "normal"),
    promote_dtype=_unpromoted,
    dot_general=_dot_general,
    rngs=rngs,
  )


def activated(x: Array, dtype: DTypeLike) -> Array:
  return materialised(lambda x: _activated(x, dtype), x)


def halved(x: Array, dtype: DTypeLike) -> Array:
  """Activated, with each 2×2 positions as one."""
  batch, height, width, channels = x.shape
  pairs = x.reshape(batch, height // 2, 2, width // 2, 2 * channels)
  # Stored before the last reshape, which would keep XLA from vectorising.
  blocks = materialised(lambda pairs: _activated(pairs.swapaxes(2, 3), dtype), pairs)
  return blocks.reshape(batch, height // 2, width // 2, -1)


def joined(*parts: Array) -> Array:
  """With the channels of one after those of another."""
  return moved(lambda *parts: jnp.concatenate(parts, axis=-1), *parts)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def taps(x: Float[Array, "batch length n"], step: int) -> Float[Array, "batch length 3*n"]:
  """Each position's channels between those `step` before and after it. The ends wrap around."""

  def side_by_side(x: Array) -> Array:
    ring, length = _ring(x, step), x.shape[1]
    return jnp.concatenate([ring[:, k * step : k * step + length] for k in range(3)], axis=-1)

  return moved(side_by_side, x)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def overlap_add(x: Float[Array, "batch length 3*n"], step: int) -> Float[Array, "batch length n"]:
  """The transpose of `taps`."""
  ring, length, width = _ring(x, step), x.shape[1], x.shape[2] // 3
  after, own, before = (
    ring[:, (2 - k) * step :][:, :length, k * width : (k + 1) * width] for k in range(3)
  )
  return before + own + after


# JAX's own rules pad each slice, which XLA does slowly on a CPU.
taps.defvjp(lambda x, step: (taps(x, step), None), lambda step, _, g: (overlap_add(g, step),))
overlap_add.defvjp(
  lambda x, step: (overlap_add(x, step), None), lambda step, _, g: (taps(g, step),)
)


def _activated(x: Array, dtype: DTypeLike) -> Array:
  return narrowed(jnp.where(x > 0, x, 0), dtype)


def _ring(x: Array, margin: int) -> Array:
  return materialised(lambda x: jnp.pad(x, ((0, 0), (margin, margin), (0, 0)), mode="wrap"), x)


def _unpromoted(arrays: Any, **_: Any) -> Any:
  return arrays


def _dot_general(x: jax.Array, kernel: jax.Array, *_: Any, **__: Any) -> jax.Array:
  return product(x, kernel)
