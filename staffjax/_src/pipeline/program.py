"""The page program: one pure function from a page's bytes to its labels.

It levels the page, finds its lines, labels it tile by tile and stitches the tiles. The page's size
is an argument, so one compiled program serves every page that fits its canvas.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from staffjax._src.networks.architectures import Cascade, Compact, Finder, Labeller, round_up
from staffjax._src.networks.folder import Model
from staffjax._src.pages.levels import apply_levels
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline.devices import products_in
from staffjax._src.pipeline.tiling import Corners, Pair, Tiler, placed

# The program gives the worst risk of each kind in each block of this side.
RISK_BLOCK = 16
# The shrinker's tiles must be whole too.
_GRID = 384


@dataclasses.dataclass(frozen=True, kw_only=True)
class Program:
  """Everything but the weights and the canvas that decides what gets compiled.

  Attributes:
    labeller: None to find the lines and no more.
    finder: None to label without them.
    threshold: As in `Reading`.
    tile: The side of a tile's centre.
    batch: Tiles at a time.
    probabilities: Give each class's probability, 0 to 255, after the label.
    wide: Work on much at a time, which suits accelerators. It changes no label.
  """

  labeller: Labeller | None
  finder: Finder | None = None
  classes: int = 0
  threshold: tuple[float, ...] = ()
  tile: int = _GRID
  batch: int = 1
  precision: str = "float32"
  probabilities: bool = False
  wide: bool = False

  @property
  def tiler(self) -> Tiler:
    halo = self.labeller.halo if self.labeller else 0
    return Tiler(size=(self.tile, self.tile), halo=(halo, halo), batch=self.batch)

  @property
  def capacity(self) -> tuple[int, int]:
    """The cells that each cascade stage takes at a time. On a CPU they should fit its cache."""
    return (16384, 4096) if self.wide else (384, 192)

  def canvas(self, shape: tuple[int, ...]) -> Pair:
    """The height and width that hold a page at the halo's offset, with all that tiles read."""
    height, width = (max(round_up(n, self.tile), round_up(n, _GRID)) for n in shape[:2])
    return height + 2 * self.tiler.halo[0], width + 2 * self.tiler.halo[1]

  def shapes(self, most: int, channels: int) -> tuple[Any, dict[str, Any]]:
    """Of the canvas and the facts, for pages of up to `most` pixels a side."""
    shaped = jax.ShapeDtypeStruct
    return shaped((*self.canvas((most, most)), channels), jnp.uint8), {
      "size": shaped((2,), jnp.int32),
      "spacing": shaped((), jnp.float32),
      "levels": shaped((2, channels), jnp.float32),
      "bilevel": shaped((), jnp.bool_),
    }

  def __call__(
    self,
    most: Pair,
    weights: Mapping[str, Mapping[str, Any]],
    canvas: UInt8[Array, "height width channels"],
    facts: Mapping[str, Any],
  ) -> dict[str, Array]:
    """Gives "outputs" and "maps", and from a cascade "risks" and the counts of "routed" cells.

    Args:
      most: The greatest height and width of a page, for which `canvas` has the shape.
      weights: Of the "labeller" and the "finder".
      facts: The page's "size", staff "spacing" and "levels", and whether it is "bilevel".
    """
    found = self.find(most, weights, canvas, facts) if self.finder else {}
    nearest = found.pop("nearest", None)
    return found | (self.label(most, weights, canvas, facts, nearest, 0) if self.labeller else {})

  def find(self, most: Pair, weights: Any, canvas: Array, facts: Any) -> dict[str, Array]:
    """The first half: the finder's "maps", and the "nearest" line to each of their places."""
    # Flax is slow to import, and a program read from the cache never gets here.
    from staffjax._src.pipeline.finding import find_lines

    assert self.finder
    # On a CPU, convolutions gain nothing from bfloat16.
    dtype, origin = jnp.dtype(self.precision if self.wide else "float32"), self.tiler.halo
    with products_in(self.precision):
      maps, nearest = find_lines(
        self.finder, weights["finder"], canvas, origin, most, facts, wide=self.wide, dtype=dtype
      )
    return {"maps": maps, "nearest": nearest}

  def label(
    self, most: Pair, weights: Any, canvas: Array, facts: Any, nearest: Array | None, top: Any
  ) -> dict[str, Array]:
    """The second half, for a band of the page that starts at row `top` and has the size `most`."""
    from staffjax._src.networks import guidance
    from staffjax._src.networks.assembly import assemble
    from staffjax._src.networks.layers import Labelled, Request, apart, pooled

    shape = self.labeller
    assert shape
    network, spacing = assemble(shape, self.classes, weights["labeller"]), facts["spacing"]
    start = jnp.array([top, 0], jnp.int32)
    bilevel, factor = jnp.full(self.batch, facts["bilevel"]), shrink_factor(spacing)

    def label(tiles: Array, corners: Corners) -> Labelled:
      level = functools.partial(apply_levels, levels=facts["levels"], xp=jnp)
      tiles, guide = apart(level, tiles) if tiles.shape[-1] == 3 else level(tiles), None
      if shape.colour and not isinstance(shape, Cascade):
        tiles = jnp.broadcast_to(tiles, (*tiles.shape[:3], 3))
      if nearest is not None:
        grid = (self.tile // 4,) * 2
        guide = guidance.guide_at(
          nearest[None], corners + start, grid, factor, jnp.full(self.batch, spacing)
        )
      dtype = jnp.dtype(self.precision)
      request = Request(
        bilevel=bilevel, finish=self.finish, dtype=dtype, capacity=self.capacity, guide=guide
      )
      return network.classify(tiles, request)

    def blank(tiles: Array, corners: Corners) -> Labelled:
      paper = self.finish(jnp.zeros(1 if shape.selectional else self.classes), False, True)
      return Labelled(jnp.broadcast_to(paper, (self.batch, self.tile, self.tile, len(paper))))

    def step(page: dict[str, Array], tiles: Array, corners: Corners) -> dict[str, Array]:
      if isinstance(shape, Cascade | Compact):
        found = label(tiles, corners)
      else:
        found = jax.lax.cond(facts["bilevel"] & (tiles.min() == 255), blank, label, tiles, corners)
      page = page | {"outputs": placed(page["outputs"], found.outputs, corners)}
      page["routed"] += jnp.array([*found.routed, 0, 0][:2], jnp.int32)
      if found.risks is not None:
        risks = pooled(pooled(found.risks, "max"), "max")
        page["risks"] = placed(page["risks"], risks, corners // RISK_BLOCK)
      return page

    room = self.tiler.covered(most)
    planes = 1 + self.probabilities * (2 if shape.selectional else self.classes)
    page = {"outputs": jnp.zeros((*room, planes), jnp.uint8), "routed": jnp.zeros(2, jnp.int32)}
    if isinstance(shape, Cascade):
      page["risks"] = jnp.zeros((room[0] // RISK_BLOCK, room[1] // RISK_BLOCK, 3), jnp.uint8)
    extent = jnp.minimum(facts["size"] - start, np.array(most, np.int32))
    with products_in(self.precision):
      return self.tiler.scan(
        step, page, canvas, extent, start + np.array(self.tiler.halo, np.int32)
      )

  def finish(self, logits: Array, dark: Any, bilevel: Any) -> Array:
    """Logits as bytes. On a bilevel page, paper is background and ink is not, whatever they say."""
    assert self.labeller
    scores = [logits[..., k].astype(jnp.float32) for k in range(logits.shape[-1])]
    paper, ink = bilevel & jnp.logical_not(dark), jnp.logical_and(bilevel, dark)
    if self.labeller.selectional:
      on_bilevel, on_gray = (math.log(t / (1 - t)) for t in self.threshold)
      labels = ~paper & (scores[0] > jnp.where(bilevel, on_bilevel, on_gray))
      scores = [jnp.where(paper, 1e4, 0.0), scores[0]]
    else:
      scores[0] = jnp.where(paper, 1e4, jnp.where(ink, -2e4, scores[0]))
      labels, best = jnp.zeros(scores[0].shape, jnp.uint8), scores[0]
      for index, score in enumerate(scores[1:], 1):
        labels, best = jnp.where(score > best, index, labels), jnp.maximum(score, best)
    outputs = [labels]
    if self.probabilities:
      top = functools.reduce(jnp.maximum, scores)
      odds = [jax.lax.exp(score - top) for score in scores]
      outputs += [share * (255 / sum(odds)) + 0.5 for share in odds]
    return jnp.stack([output.astype(jnp.uint8) for output in outputs], axis=-1)


def is_guided(model: Model) -> bool:
  """Whether the finder guides it. The papers' networks stay as they were published."""
  shape = model.architecture
  return isinstance(shape, Cascade) or (isinstance(shape, Compact) and bool(model.reading.spacing))
