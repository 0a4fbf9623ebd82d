"""Dense layers that multiply in their input's precision, and sum in float32."""

from typing import Any

import jax
from flax import nnx

from staffjax._src.networks.products import product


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


def _unpromoted(arrays: Any, **_: Any) -> Any:
  return arrays


def _dot_general(x: jax.Array, kernel: jax.Array, *_: Any, **__: Any) -> jax.Array:
  return product(x, kernel)
