"""The functions that an export holds. They have fixed shapes, and no loops or branches."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8

from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.folder import Model
from staffjax._src.networks.layers import Request, Tiles, trim
from staffjax._src.pages.levels import PAPER, apply_levels
from staffjax._src.pipeline import scale, self_guided
from staffjax._src.pipeline.framing import turn_for, zoom_for
from staffjax._src.pipeline.program import Program

# The windows of a first glance at a page, and then those of a closer look.
WINDOWS = scale.LEVELS * (scale.GLANCE**2 + scale.LOOK**2)


@dataclasses.dataclass(frozen=True)
class Graphs:
  """Attributes:
  models: By their role: "labeller", "finder" and "scale".
  """

  program: Program
  models: Mapping[str, Model]

  @property
  def halo(self) -> int:
    return max(self.program.tiler.halo[0], self_guided.HALO if self.program.finder else 0)

  def labels(
    self, tiles: Tiles, bilevel: Array, spacing: Any = None, box: Any = None, levels: Any = None
  ) -> Tiles:
    """Without a `spacing`, each tile's own is measured.

    Args:
      box: The page's top, left, bottom and right in the tiles. Beyond it the finder sees paper.
      levels: With `box`, for tiles that are not levelled yet.
    """
    labeller, finder, sizer = (self.models[role] for role in ("labeller", "finder", "scale"))

    def as_in_the_product(small: Tiles, factor: int) -> Tiles:
      if box is None:
        return small
      ys, xs = (factor * (n + 1) for n in np.indices(small.shape[1:3], np.float32, sparse=True))
      on_page = (box[0] < ys) & (ys <= box[2]) & (box[1] < xs) & (xs <= box[3])
      shown = on_page[..., None] | bilevel[:, None, None, None]
      return jnp.where(shown, apply_levels(small, levels, jnp), np.uint8(PAPER))

    guide = None
    if self.program.finder:
      if spacing is None:
        spacing = self_guided.measured_spacings(sizer.architecture, sizer.weights, tiles)
      guide = self_guided.guide_of(
        finder.architecture, finder.weights, tiles, spacing, self.halo, as_in_the_product
      )
    tiles = tiles if levels is None else apply_levels(tiles, levels, jnp)
    network = assemble(labeller.architecture, len(labeller.classes), labeller.weights)
    request = Request(bilevel=bilevel, finish=self.program.finish, guide=guide)
    return network.classify(trim(tiles, self.halo - network.halo), request).outputs

  def framing(self, windows: UInt8[Array, "windows side side"]) -> Float[Array, "5"]:
    """The staves' spacing and angle, and the zoom, quarter turns and skew for the labeller."""
    sizer, reading = self.models["scale"], self.models["labeller"].reading
    votes = scale.window_votes(sizer.architecture, sizer.weights, windows)
    first, second = (scale.tally(v, jnp) for v in (votes[: scale.BATCH], votes[scale.BATCH :]))
    spacing, angle = (jnp.where(first[2] >= scale.SETTLED, first[k], second[k]) for k in (0, 1))
    angle = jnp.where(spacing > 0, jnp.round(10 * angle) / 10, 0)
    zoom = zoom_for(jnp.where(spacing > 0, spacing, reading.usual_spacing), reading.spacing, jnp)
    return jnp.stack([spacing, angle, zoom, *turn_for(angle, jnp)])
