"""Optax transformations from an `Optimiser`."""

import functools
from typing import Any

import jax.numpy as jnp
import optax

from staffjax._src.training.recipe import Optimiser


def learning_rate(settings: Optimiser, steps: int, step: Any) -> Any:
  """At `step`, from 0: it rises, holds and falls."""
  rising = (step + 1) / (settings.warmup + 1)
  falling = (steps - step) / max(settings.decay * steps, 1)
  return settings.rate * jnp.clip(jnp.minimum(rising, falling), 0, 1)


def build_optimiser(settings: Optimiser, steps: int) -> optax.GradientTransformation:
  rate = functools.partial(learning_rate, settings, steps)
  if settings.name == "muon":
    update = optax.contrib.muon(
      rate,
      weight_decay=settings.weight_decay,
      muon_weight_dimension_numbers=_matrices,
      consistent_rms=0.2,
    )
  elif settings.name == "adam":
    update = optax.adamw(rate, weight_decay=settings.weight_decay)
  else:
    # The decay and epsilon of Keras, in which the papers ran it.
    update = optax.adadelta(rate, rho=0.95, eps=1e-8, weight_decay=settings.weight_decay)
  return optax.chain(optax.clip_by_global_norm(settings.clip or jnp.inf), update)


def _matrices(weights: dict[str, Any]) -> dict[str, Any]:
  """Hidden kernels as matrices of inputs by outputs. None leaves a weight to Adam."""
  return {
    name: optax.contrib.MuonDimensionNumbers(tuple(range(w.ndim - 1)), w.ndim - 1)
    if name.endswith("kernel") and name.split("/")[-2] not in ("output", "gate", "heads")
    else None
    for name, w in weights.items()
  }
