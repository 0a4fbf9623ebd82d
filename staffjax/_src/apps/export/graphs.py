"""The functions that an export holds. They have fixed shapes, and no loops or branches."""

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt8

from staffjax._src.networks.folder import Model
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.framing import turn_for, zoom_for
from staffjax._src.pipeline.program import Program

# The windows of a first glance at a page, and then those of a closer look.
WINDOWS = scale.LEVELS * (scale.GLANCE**2 + scale.LOOK**2)


@dataclasses.dataclass(frozen=True)
class Graphs:
  """A model's graphs. `models` go by their role: "labeller", "finder" and "scale"."""

  program: Program
  models: Mapping[str, Model]

  @property
  def halo(self) -> int:
    return self.program.standalone_halo

  def labels(self, tiles: Array, bilevel: Array, *page: Array) -> Array:
    return self.program.standalone(self.models, tiles, bilevel, *page)

  def framing(self, windows: UInt8[Array, "windows side side"]) -> Float[Array, "5"]:
    """The staves' spacing and angle, and the zoom, quarter turns and skew for the labeller."""
    sizer, reading = self.models["scale"], self.models["labeller"].reading
    votes = scale.window_votes(sizer.architecture, sizer.weights, windows)
    first, second = (scale.tally(v, jnp) for v in (votes[: scale.BATCH], votes[scale.BATCH :]))
    spacing, angle = (jnp.where(first[2] >= scale.SETTLED, first[k], second[k]) for k in (0, 1))
    angle = jnp.where(spacing > 0, jnp.round(10 * angle) / 10, 0)
    zoom = zoom_for(jnp.where(spacing > 0, spacing, reading.usual_spacing), reading.spacing, jnp)
    return jnp.stack([spacing, angle, zoom, *turn_for(angle, jnp)])
