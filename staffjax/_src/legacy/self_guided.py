"""A labeller with its staff finder, on pictures that stand alone: exports and `staffjax.nn`.

It has no loops and no branches, so it labels every cell and runs the finder at every factor.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from staffjax._src.legacy import guidance
from staffjax._src.legacy.cascade import Cascade
from staffjax._src.legacy.perceptron import CELL
from staffjax._src.legacy.request import Guide, Request
from staffjax._src.networks import architectures
from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.folder import Model
from staffjax._src.networks.layers import Features, Tiles
from staffjax._src.pages.levels import shade
from staffjax._src.pages.staves.maps import FACTORS, shrink_factor
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.finding import as_maps, shrunk
from staffjax._src.pipeline.framing import or_plain
from staffjax._src.pipeline.program import FINDER_HALO, bounded_logits


def guide_of(
  architecture: Any,
  weights: Mapping[str, Any],
  tiles: Tiles,
  spacing: Float[Array, " batch"],
  halo: int,
  prepare: Callable[[Tiles, int], Tiles] = lambda small, factor: small,
) -> Guide:
  """For the cells inside the halo. A spacing of 0 is one that could not be measured."""
  assert isinstance(architecture, architectures.Finder)
  finder, spacing = (
    assemble(architecture, 0, weights),
    or_plain(spacing),
  )
  grid = tuple((n - 2 * halo) // CELL for n in tiles.shape[1:3])
  corners, guide = np.full((len(tiles), 2), halo, np.float32), None
  for factor in FACTORS:
    room = [(0, -n % (2 * architecture.stride * factor)) for n in tiles.shape[1:3]]
    small = shrunk(jnp.pad(tiles, [(0, 0), *room, (0, 0)], constant_values=255), factor)
    nearest = guidance.nearest_lines(as_maps(finder(shade(prepare(small, factor), jnp)[..., None])))
    found = guidance.guide_at(nearest, jnp.asarray(corners), grid, factor, spacing)
    suits, other = (shrink_factor(spacing) == factor)[:, None, None], guide or found
    offsets, samples = (jnp.where(suits, found[k], other[k]) for k in (0, 2))
    guide = Guide(offsets, spacing, samples)
  assert guide
  return guide


class SelfGuided(nnx.Module):
  """From float images to a cascade's logits."""

  def __init__(self, cascade: Cascade, companions: Mapping[str, Model]) -> None:
    self.cascade, self.halo = cascade, FINDER_HALO
    self.shapes = tuple(companions[role].architecture for role in ("finder", "scale"))
    self.fixed = nnx.data(
      [
        {name: nnx.Variable(jnp.asarray(array)) for name, array in companions[role].weights.items()}
        for role in ("finder", "scale")
      ]
    )

  def __call__(self, images: Features) -> Features:
    finder, sizer = ({name: held[...] for name, held in own.items()} for own in self.fixed)
    tiles = (255 * jnp.clip(images, 0, 1) + 0.5).astype(jnp.uint8)
    spacing = scale.measured_spacings(self.shapes[1], sizer, tiles)
    request = Request(
      bilevel=((tiles == 0) | (tiles == 255)).all(axis=(1, 2, 3)),
      finish=bounded_logits,
      guide=guide_of(self.shapes[0], finder, tiles, spacing, 0),
    )
    margins = [(0, 0), *[(self.cascade.halo,) * 2] * 2, (0, 0)]
    padded = jnp.pad(images.astype(jnp.float32), margins, "edge")
    return self.cascade.classify(padded, request).outputs
