"""Two full-size filters that keep the ink network's pale hairlines in one piece."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Plane = Float[Array, "batch height width"]
# Rows and columns to a neighbour. Each filter also looks as far the opposite way.
_ACROSS = (3, 0), (0, 3), (2, 2), (2, -2)
_ALONG = (2, 0), (0, 2), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1)
VALLEY_REACH, BRIDGE_REACH = 3, 2


def valleys(shades: Plane) -> Plane:
  """From 0 to 1, inside a margin of `VALLEY_REACH`: how much lighter both sides of a pixel are.

  Unlike a linear ridge filter, it does not dip where a hairline leaves a thick stroke.
  """
  depth = jax.nn.relu(_both_sides(shades, _ACROSS, VALLEY_REACH) - _inside(shades, VALLEY_REACH))
  return depth / (depth + 0.05)


def bridges(logits: Plane, valley: Plane) -> Plane:
  """What to add to the logits of ink, which have a margin of `BRIDGE_REACH` that `valley` lacks.

  A pixel between two surer ones rises towards them, and further where it lies in a valley. So a
  gap in a stroke closes, and a speck gains nothing.
  """
  shortfall = _both_sides(logits, _ALONG, BRIDGE_REACH) - _inside(logits, BRIDGE_REACH)
  return jnp.minimum(jax.nn.relu(shortfall), 0.75 + 5 * valley)


def _both_sides(plane: Plane, directions: tuple[tuple[int, int], ...], margin: int) -> Plane:
  """The lesser of two opposite neighbours, in the direction where that is greatest."""
  pairs = (
    jnp.minimum(_inside(plane, margin, down, right), _inside(plane, margin, -down, -right))
    for down, right in directions
  )
  return functools.reduce(jnp.maximum, pairs)


def _inside(plane: Plane, margin: int, down: int = 0, right: int = 0) -> Plane:
  _, height, width = plane.shape
  return plane[:, margin + down : height - margin + down, margin + right : width - margin + right]
