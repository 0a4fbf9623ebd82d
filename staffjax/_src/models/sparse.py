"""Work on chosen cells alone, inside a program whose shapes are fixed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

from staffjax._src.models.architectures import round_up


def where_chosen(
  chosen: Bool[Array, " cells"],
  work: Callable[[Int[Array, " chunk"]], Shaped[Array, "chunk outputs"]],
  chunk: int,
) -> Shaped[Array, "cells outputs"]:
  """`work`'s row for each chosen cell, and zeros for the others.

  It takes the cells' indices `chunk` at a time, as often as the chosen ones need.
  """
  room = round_up(chosen.size, chunk)
  rank = jnp.cumsum(chosen) - 1
  # The spare last row answers for all other cells.
  slot = jnp.where(chosen, rank, room)
  queue = jnp.zeros(room + 1, jnp.int32)
  queue = queue.at[slot].set(jnp.arange(chosen.size), mode="promise_in_bounds")
  rows = jax.eval_shape(work, queue[:chunk])

  def step(index: Array, answers: Array) -> Array:
    found = work(jax.lax.dynamic_slice_in_dim(queue, index * chunk, chunk))
    return jax.lax.dynamic_update_slice_in_dim(answers, found, index * chunk, 0)

  answers = jnp.zeros((room + 1, rows.shape[1]), rows.dtype)
  answers = jax.lax.fori_loop(0, rank[-1] // chunk + 1, step, answers)
  return answers.at[slot].get(mode="promise_in_bounds")
