"""The page programs of the compact network and the cascade.

Flax is imported only where a program is traced, since one read from the cache needs none.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from staffjax._src.legacy.leftovers import take_leftovers
from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.blocks import pooled, trim
from staffjax._src.networks.folder import Model
from staffjax._src.pages.levels import PAPER, apply_levels
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.answers import RISK_BLOCK
from staffjax._src.pipeline.counting import count_flops
from staffjax._src.pipeline.program import FINDER_HALO, Program
from staffjax._src.pipeline.tiling import Corners, Pair


class _Guided(Program):
  """Tells its network how far each 4×4 cell is from the nearest line, and routes the cells."""

  @property
  def capacity(self) -> tuple[int, int]:
    """The cells that each stage takes at a time. On a CPU they should fit its cache."""
    return (16384, 4096) if self.wide else (384, 192)

  def find(self, largest: Pair, weights: Any, canvas: Array, metadata: Any) -> dict[str, Array]:
    from staffjax._src.legacy.guidance import nearest_on_page

    maps = super().find(largest, weights, canvas, metadata)["maps"]
    step = shrink_factor(metadata["spacing"]) * np.array([1, Finder.block[1]], np.int32)
    nearest = nearest_on_page(maps, -(-metadata["size"] // step), 4 if self.wide else 1)
    return {"maps": maps, "guide": nearest}

  def label_tiles(
    self, network: Any, tiles: Array, corners: Corners, metadata: Any, guide: Any
  ) -> dict[str, Array]:
    from staffjax._src.legacy.guidance import guide_at
    from staffjax._src.legacy.request import Request

    if guide is not None:
      grid, spacing = (self.tile // 4,) * 2, metadata["spacing"]
      factor = shrink_factor(spacing)
      guide = guide_at(guide[None], corners, grid, factor, jnp.full(len(tiles), spacing))
    request = Request(
      bilevel=jnp.full(len(tiles), metadata["bilevel"]),
      finish=functools.partial(self.finish, shift=metadata["ink"]),
      ink=metadata["ink"],
      dtype=jnp.dtype(self.precision),
      capacity=self.capacity,
      guide=guide,
    )
    found = network.classify(tiles, request)
    answer = {"outputs": found.outputs, "routed": jnp.array([*found.routed, 0, 0][:2], jnp.int32)}
    if found.risks is not None:
      answer["risks"] = pooled(pooled(found.risks, "max"), "max")
    return answer

  @property
  def standalone_halo(self) -> int:
    return max(self.tiler.halo[0], FINDER_HALO if self.finder else 0)

  def standalone(
    self, models: Mapping[str, Model], tiles: Array, bilevel: Array, *page: Array
  ) -> Array:
    from staffjax._src.legacy.request import Request
    from staffjax._src.legacy.self_guided import guide_of
    from staffjax._src.networks.assembly import assemble

    labeller, finder, sizer = (models[role] for role in ("labeller", "finder", "scale"))
    halo, guide = self.standalone_halo, None

    def as_in_the_product(small: Array, factor: int) -> Array:
      if not page:
        return small
      _, box, levels = page
      ys, xs = (factor * (n + 1) for n in np.indices(small.shape[1:3], np.float32, sparse=True))
      on_page = (box[0] < ys) & (ys <= box[2]) & (box[1] < xs) & (xs <= box[3])
      shown = on_page[..., None] | bilevel[:, None, None, None]
      return jnp.where(shown, apply_levels(small, levels, jnp), np.uint8(PAPER))

    if self.finder:
      spacing = (
        page[0] if page else scale.measured_spacings(sizer.architecture, sizer.weights, tiles)
      )
      guide = guide_of(finder.architecture, finder.weights, tiles, spacing, halo, as_in_the_product)
    tiles = apply_levels(tiles, page[2], jnp) if page else tiles
    network = assemble(labeller.architecture, self.classes, labeller.weights)
    request = Request(bilevel=bilevel, finish=self.finish, guide=guide)
    return network.classify(trim(tiles, halo - network.halo), request).outputs

  def flops(
    self, network: Any, answer: Mapping[str, np.ndarray], bilevel: bool, size: Pair
  ) -> float:
    label = functools.partial(
      self.label_tiles,
      network,
      corners=jnp.zeros((1, 2)),
      metadata={"bilevel": bilevel, "spacing": 1.0, "ink": 0.0},
      guide=jnp.zeros((1, 1)),
    )
    tile = (1, *self.tiler.window, 3 if self.labeller and self.labeller.colour else 1)
    total = self.tiler.count(size) * count_flops(label, tile)
    for name, routed in zip(("cells", "junctions"), answer["routed"].tolist(), strict=True):
      total += 2 * routed * sum(a.size for a in jax.tree.leaves(getattr(network, name, None)))
    return total


class Compact(_Guided):
  @staticmethod
  def uses_finder(model: Model, gated: bool) -> bool:
    return gated and bool(model.reading.spacing)

  def settle(
    self,
    labels: np.ndarray,
    planes: Sequence[np.ndarray],
    staves: Sequence[Staff],
    found: Sequence[Staff],
  ) -> None:
    super().settle(labels, planes, staves, found)
    if self.finder and staves:
      take_leftovers(labels, planes, staves)


class Cascade(_Guided):
  @staticmethod
  def uses_finder(model: Model, gated: bool) -> bool:
    return True

  def settle(
    self,
    labels: np.ndarray,
    planes: Sequence[np.ndarray],
    staves: Sequence[Staff],
    found: Sequence[Staff],
  ) -> None:
    super().settle(labels, planes, staves, found)
    if unseen := [staff for staff in staves if staff not in found]:
      take_leftovers(labels, planes, unseen)

  def empty_answer(self, room: Pair) -> dict[str, Array]:
    risks = jnp.zeros((room[0] // RISK_BLOCK, room[1] // RISK_BLOCK, 3), jnp.uint8)
    return super().empty_answer(room) | {"risks": risks}

  def module(self, models: Mapping[str, Model]) -> Any:
    from staffjax._src.legacy.self_guided import SelfGuided

    return SelfGuided(super().module(models), models)
