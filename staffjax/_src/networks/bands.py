"""Runs layers on a band of rows at a time, so that their intermediate arrays stay in the cache."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from staffjax._src.networks.layers import Features

Stage = Callable[[Features], Features]


def in_bands(stage: Stage, x: Features, step: int, overlap: int) -> Features:
  """Equals `stage(x)`, for a stage that loses `overlap` rows. It runs on `step` rows at a time."""
  batch, height, *rest = x.shape
  count = -(-(height - overlap) // step)
  if count == 1:
    return stage(x)
  blocks = with_rows(x, (count + 1) * step).reshape(batch, count + 1, step, *rest)
  bands = jnp.concatenate([blocks[:, :-1], blocks[:, 1:, :overlap]], axis=2)
  done = jax.lax.map(stage, bands.swapaxes(0, 1)).swapaxes(0, 1)
  rows = (height - overlap) * done.shape[2] // step
  return done.reshape(batch, -1, *done.shape[3:])[:, :rows]


def with_rows(x: Features, count: int, before: int = 0) -> Features:
  """`count` rows: `before` rows of zeros, then `x`, then zeros again."""
  batch, height, *rest = x.shape
  above, below = (jnp.zeros((batch, n, *rest), x.dtype) for n in (before, count - before - height))
  return jnp.concatenate([part for part in (above, x, below) if part.size], axis=1)
