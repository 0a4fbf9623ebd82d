"""Work on chosen cells alone, inside a program whose shapes are fixed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from staffjax._src.models.architectures import round_up

# Arrays with a row for each cell.
Tables = tuple[Array, ...]


def rewritten(
  tables: Tables,
  chosen: Bool[Array, " cells"],
  work: Callable[[Int[Array, " chunk"]], Tables],
  chunk: int,
) -> Tables:
  """The tables with `work`'s rows for the chosen cells.

  It takes the cells' indices `chunk` at a time, as often as the chosen ones need.
  """
  rank = jnp.cumsum(chosen)
  room, cells = round_up(chosen.size, chunk), jnp.arange(chosen.size)
  queue = jnp.zeros(room + 1, jnp.int32)
  queue = queue.at[jnp.where(chosen, rank - 1, room)].set(cells, mode="promise_in_bounds")

  def step(index: Array, tables: Tables) -> Tables:
    # The last chunk is filled up with repeats of its last cell.
    some = queue[jnp.minimum(index * chunk + jnp.arange(chunk), rank[-1] - 1)]
    pairs = zip(tables, work(some), strict=True)
    return tuple(table.at[some].set(rows, mode="promise_in_bounds") for table, rows in pairs)

  return jax.lax.fori_loop(0, -(-rank[-1] // chunk), step, tables)
