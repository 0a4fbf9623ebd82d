"""What the cascade and the compact network are told about some tiles, and what they answer."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, UInt8

from staffjax._src.networks.layers import Tiles
from staffjax._src.pages.staves.maps import NO_LINE

# Turns logits, and for each pixel "is dark" and "is on a bilevel page", into bytes.
Finish = Callable[[Array, Array, Array], UInt8[Array, "*pixels outputs"]]


class Guide(NamedTuple):
  """What the staff finder tells a labeller.

  Attributes:
    offsets: How far below each 4×4 cell's centre the nearest line runs, or `NO_LINE`.
    spacing: Of the staves, in pixels.
    samples: The offsets in one of every few cells of a row, in a cascade's halo too.
  """

  offsets: Float[Array, "batch rows columns"]
  spacing: Float[Array, " batch"]
  samples: Float[Array, "batch rows samples"]

  def on_line(self, cells: tuple[Array, ...] | None) -> Array:
    """For the cells at these tiles, rows and columns, or else for all."""
    offsets = (
      self.offsets if cells is None else self.offsets.at[cells].get(mode="promise_in_bounds")
    )
    return offsets < NO_LINE


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
  """All that a labeller is told besides its tiles.

  Attributes:
    capacity: The cells that each cascade stage takes at a time. Empty: each labels every cell.
    ink: Added to the gate's logits.
  """

  bilevel: Bool[Array, " batch"]
  finish: Finish
  dtype: DTypeLike = jnp.float32
  capacity: tuple[int, ...] = ()
  guide: Guide | None = None
  ink: Array | float = 0.0


class Labelled(NamedTuple):
  """A labeller's answer for some tiles.

  Attributes:
    outputs: What `Request.finish` gave.
    risks: For each cell, out of 255, the chance of each kind of error; None if it cannot tell.
    routed: The number of cells that each cascade stage ran on, padding included.
  """

  outputs: Tiles
  risks: Tiles | None = None
  routed: tuple[Array | int, ...] = ()
