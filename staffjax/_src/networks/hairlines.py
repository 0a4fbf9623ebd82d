"""The ink network's full-size filters, which keep pale hairlines in one piece.

They work on bytes, of which a CPU takes 32 at a time. None pads, so each loses a `MARGIN`.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

Plane = UInt8[Array, "batch height width"]
# Rows and columns to a neighbour. Each filter also looks as far the opposite way.
_ACROSS = (3, 0), (0, 3), (2, 2), (2, -2)
_ALONG = (2, 0), (0, 2), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1)
# More than they need, so that every plane lies on the grid of the network's blocks.
MARGIN = 8
# A logit as a byte is `EVEN + FINE * logit`.
EVEN, FINE = 127.5, 12


def blurred(shades: Plane) -> Plane:
  near = (
    inside(shades, down, right).astype(jnp.uint16) * np.uint16(4 >> abs(down) + abs(right))
    for down in (-1, 0, 1)
    for right in (-1, 0, 1)
  )
  return jax.lax.div(functools.reduce(jnp.add, near) + 8, np.uint16(16)).astype(jnp.uint8)


def valleys(shades: Plane) -> Plane:
  """How much lighter both sides of a pixel are, compressed.

  Unlike a linear ridge filter, it does not dip where a hairline leaves a thick stroke.
  """
  depth = _above(_both_sides(shades, _ACROSS), inside(shades))
  return 8 * jnp.minimum(depth, 10) + jnp.minimum(depth, 175)


def edges(shades: Plane) -> Plane:
  """The steepest step. Stains and show-through have none that is steep."""
  pairs = (
    [inside(shades, way * down, way * right) for way in (1, -1)] for down, right in ((1, 0), (0, 1))
  )
  return jnp.maximum(*(jnp.maximum(*pair) - jnp.minimum(*pair) for pair in pairs))


def bridges(logits: Plane, valley: Plane) -> Plane:
  """What to add to the logits of ink, which have a margin that `valley` lacks.

  A pixel between two surer ones rises towards them, and further where it lies in a valley. So a
  gap in a stroke closes, and a speck gains nothing. Any more would fatten dark strokes.
  """
  shortfall = _above(_both_sides(logits, _ALONG), inside(logits))
  return jnp.minimum(shortfall, 9 + jax.lax.div(jnp.minimum(valley, 100), np.uint8(4)))


def _above(one: Plane, other: Plane) -> Plane:
  return jnp.maximum(one, other) - other


def _both_sides(plane: Plane, directions: tuple[tuple[int, int], ...]) -> Plane:
  """The lesser of two opposite neighbours, in the direction where that is greatest."""
  pairs = (
    jnp.minimum(inside(plane, down, right), inside(plane, -down, -right))
    for down, right in directions
  )
  return functools.reduce(jnp.maximum, pairs)


def inside(plane: Plane, down: int = 0, right: int = 0) -> Plane:
  _, height, width = plane.shape
  return plane[:, MARGIN + down : height - MARGIN + down, MARGIN + right : width - MARGIN + right]
