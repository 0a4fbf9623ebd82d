"""Cuts a picture into tiles of one shape. Each has a halo and only its centre is kept: no seams."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from staffjax._src.networks.architectures import round_up

Pair = tuple[int, int]
Corners = Int[Array, "batch 2"]
_State = TypeVar("_State")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tiler:
  """A grid of tiles from the picture's top left corner.

  Attributes:
    size: Height and width of a tile's centre.
    halo: Rows and columns of context around it.
    batch: Tiles at a time.
  """

  size: Pair
  halo: Pair = (0, 0)
  batch: int = 1

  @property
  def window(self) -> Pair:
    return self.size[0] + 2 * self.halo[0], self.size[1] + 2 * self.halo[1]

  def covered(self, shape: tuple[int, ...]) -> Pair:
    """The height and width of the centres that cover a picture."""
    return round_up(shape[0], self.size[0]), round_up(shape[1], self.size[1])

  def margins(self, shape: tuple[int, ...]) -> list[Pair]:
    """What a picture needs before and after it on each axis, for every tile to be whole."""
    axes = zip(self.halo, self.covered(shape), shape, strict=False)
    return [(halo, whole - n + halo) for halo, whole, n in axes] + [(0, 0)] * (len(shape) - 2)

  def corners(self, shape: tuple[int, ...]) -> Iterator[Pair]:
    for top in range(0, shape[0], self.size[0]):
      for left in range(0, shape[1], self.size[1]):
        yield top, left

  def count(self, shape: tuple[int, ...]) -> int:
    """The tiles that `scan` runs on, with those that fill up its last batch."""
    return round_up(sum(1 for _ in self.corners(shape)), self.batch)

  def scan(
    self,
    step: Callable[[_State, Array, Corners], _State],
    state: _State,
    source: Array,
    extent: Any,
    origin: Any = None,
  ) -> _State:
    """Folds `step` over batches of tiles and their corners, inside a JAX program.

    Args:
      source: Holds the picture at `origin`, by default the halo, and its margins around it.
      extent: The picture's height and width. Traced values make one program serve every size;
        Python integers make it differentiable.
    """
    rows, columns = (-(-extent[axis] // self.size[axis]) for axis in (0, 1))
    start = 0 if origin is None else jnp.asarray(origin, jnp.int32) - np.array(self.halo, np.int32)

    def one_batch(number: Array, state: _State) -> _State:
      # The last batch is filled up with repeats of the last tile.
      tiles = jnp.minimum(number * self.batch + jnp.arange(self.batch), rows * columns - 1)
      corners = (jnp.stack(jnp.divmod(tiles, columns), axis=1) * np.array(self.size)).astype(
        "int32"
      )
      return step(state, cut(source, corners + start, self.window), corners)

    return jax.lax.fori_loop(0, -(-rows * columns // self.batch), one_batch, state)


def cut(picture: Array, corners: Corners, size: Any) -> Array:
  """The part of `picture` of this height and width at each corner."""
  shape = (*map(int, size), *picture.shape[2:])
  return jnp.stack(
    [jax.lax.dynamic_slice(picture, _index(c, picture.ndim), shape) for c in corners]
  )


def placed(picture: Array, centres: Array, corners: Corners) -> Array:
  """`picture` with each of `centres` at its corner."""
  for centre, corner in zip(centres, corners, strict=True):
    picture = jax.lax.dynamic_update_slice(picture, centre, _index(corner, picture.ndim))
  return picture


def _index(corner: Array, axes: int) -> tuple[Any, ...]:
  return corner[0], corner[1], *[np.int32(0)] * (axes - 2)
