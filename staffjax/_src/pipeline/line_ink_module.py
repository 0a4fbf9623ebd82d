"""The page program of the line and ink networks as a differentiable module, for `staffjax.nn`."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.folder import Model
from staffjax._src.networks.layers import Features
from staffjax._src.pages.staves.decoder import SHORTEST
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline import bands, scale
from staffjax._src.pipeline.program import FINDER_HALO, Program, bounded_logits


class LineInkModule(nnx.Module):
  """From float images to logits. The weights of the finder and the scale network are no `Param`."""

  def __init__(self, program: Any, network: nnx.Module, models: Mapping[str, Model]) -> None:
    self.program, self.network, self.halo = program, network, FINDER_HALO
    self.sizer = models["scale"].architecture
    self.fixed = nnx.data(
      {
        role: {name: nnx.Variable(jnp.asarray(a)) for name, a in models[role].weights.items()}
        for role in ("finder", "scale")
      }
    )

  def __call__(self, images: Features) -> Features:
    return jax.lax.map(self._logits, 255 * jnp.clip(images.astype(jnp.float32), 0, 1))

  def _logits(self, image: Array) -> Array:
    weights = {r: {name: held[...] for name, held in own.items()} for r, own in self.fixed.items()}
    pixels, size = (image + 0.5).astype(jnp.uint8), (image.shape[0], image.shape[1])
    halo = self.program.labeller.halo
    bilevel = ((pixels == 0) | (pixels == 255)).all()
    spacing = scale.measured_spacings(self.sizer, weights["scale"], pixels[None])[0]
    canvas, metadata = self.program.as_page(pixels, bilevel, spacing)
    maps = Program.find(self.program, size, weights, canvas, metadata)["maps"]
    maps = _trusted_at_the_sides(maps, size[1] / shrink_factor(metadata["spacing"]))
    padded = jnp.pad(image, ((halo, halo), (halo, halo), (0, 0)), "edge")
    painted = self.program.read_lines(self.network, maps, size, padded, metadata, jnp.float32)
    staff = painted.staff[None, bands.ABOVE :][:, : size[0], : size[1]]
    logits = self.program.logits(self.network, padded[None], staff, 0.0)[0]
    return bounded_logits(logits, pixels[..., 0] < 128, bilevel)


def _trusted_at_the_sides(maps: Array, width: Array) -> Array:
  """The picture may be a window on a page, so a staff that reaches its side need not be long."""
  column, inside = jnp.arange(maps.shape[1]), maps[..., 1]
  at_a_side = (column < SHORTEST) | (column >= width // Finder.block[1] - SHORTEST)
  return maps.at[..., 1].set(jnp.where(at_a_side & (inside >= 128), 255, inside))
