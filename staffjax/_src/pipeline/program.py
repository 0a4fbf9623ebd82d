"""The page program: one pure function from a page's bytes to its labels.

It levels the page, finds its lines, labels it tile by tile and stitches the tiles. The page's size
is an argument, so one compiled program serves every page that fits its canvas.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from staffjax._src.networks.architectures import Finder, Labeller, round_up
from staffjax._src.networks.blocks import trim
from staffjax._src.networks.folder import Model
from staffjax._src.networks.kinds import program_class
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import apply_levels
from staffjax._src.pages.staves.confirming import along_lines
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline import decisions
from staffjax._src.pipeline.answers import RISK_BLOCK
from staffjax._src.pipeline.counting import count_flops
from staffjax._src.pipeline.devices import products_in
from staffjax._src.pipeline.tiling import Corners, Pair, Tiler, placed

# The shrinker's tiles must be whole too.
_GRID = 384
# Nearly all of the finder's receptive field. On this grid, it sees a page as `remove` shows it.
FINDER_HALO = 384
# The sides that a `fixed` program is compiled for. They hold A5, A4 and A3 at 300 dpi.
_SIDES = (896, 1792, 2560, 3584)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Program:
  """Everything but the weights and the canvas that decides what gets compiled.

  This class runs a network that labels tiles by itself. Other kinds have subclasses.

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

  @classmethod
  def of(cls, model: Model, finder: Model, *, gated: bool = True, **settings: Any) -> "Program":
    """The program of a model's kind. Without `gated`, one that can do without the finder does."""
    kind, finds = program_class(model.labeller.kind), finder.architecture
    assert isinstance(finds, Finder)
    return kind(
      labeller=model.labeller,
      finder=finds if kind.uses_finder(model, gated) else None,
      classes=len(model.classes),
      threshold=model.reading.threshold,
      **settings,
    )

  @staticmethod
  def uses_finder(model: Model, gated: bool) -> bool:
    """The papers' networks stay as they were published."""
    return False

  @property
  def tiler(self) -> Tiler:
    halo = self.labeller.halo if self.labeller else 0
    return Tiler(size=(self.tile, self.tile), halo=(halo, halo), batch=self.batch)

  @property
  def fixed(self) -> bool:
    """Whether it works on its whole canvas, whatever the page's size.

    On an accelerator, each round of a loop whose length is not fixed waits for the host.
    """
    return False

  def compiled_for(self, shape: tuple[int, ...], side: int) -> Pair:
    """The size that it is compiled for, to take this page. `side` is the most that any needs."""
    height, width = (min([s for s in _SIDES if self.fixed and n <= s] or [side]) for n in shape[:2])
    return height, width

  def for_page(self, bilevel: bool | None, probabilities: bool) -> "Program":
    """The form to compile for a page that is known to be bilevel or not, or for either."""
    return dataclasses.replace(self, probabilities=probabilities)

  def canvas(self, shape: tuple[int, ...]) -> Pair:
    """The height and width that hold a page at the halo's offset, with all that tiles read."""
    height, width = (max(round_up(n, self.tile), round_up(n, _GRID)) for n in shape[:2])
    return height + 2 * self.tiler.halo[0], width + 2 * self.tiler.halo[1]

  def shapes(self, largest: Pair, channels: int) -> tuple[Any, dict[str, Any]]:
    """Of the canvas and the metadata, for pages of up to this size."""
    shaped = jax.ShapeDtypeStruct
    return shaped((*self.canvas(largest), channels), jnp.uint8), {
      "size": shaped((2,), jnp.int32),
      "spacing": shaped((), jnp.float32),
      "levels": shaped((2, channels), jnp.float32),
      "bilevel": shaped((), jnp.bool_),
      "ink": shaped((), jnp.float32),
    }

  def __call__(
    self,
    largest: Pair,
    weights: Mapping[str, Mapping[str, Any]],
    canvas: UInt8[Array, "height width channels"],
    metadata: Mapping[str, Any],
  ) -> dict[str, Array]:
    """Gives "outputs" and "maps", and from some kinds "risks" and the counts of "routed" work.

    Args:
      largest: The greatest height and width of a page, for which `canvas` has the shape.
      weights: Of the "labeller" and the "finder".
      metadata: The page's "size", staff "spacing" and "levels"; whether it is "bilevel"; and the
        shift of the logit of "ink".
    """
    found = self.find(largest, weights, canvas, metadata) if self.finder else {}
    guide = found.pop("guide", None)
    return found | (
      self.label(largest, weights, canvas, metadata, guide, 0) if self.labeller else {}
    )

  def find(self, largest: Pair, weights: Any, canvas: Array, metadata: Any) -> dict[str, Array]:
    """The first half: the finder's "maps", and any "guide" that `label` needs."""
    # Flax is slow to import, and a program read from the cache never gets here.
    from staffjax._src.pipeline.finding import find_maps

    assert self.finder
    # On a CPU, convolutions gain nothing from bfloat16.
    dtype, origin = jnp.dtype(self.precision if self.wide else "float32"), self.tiler.halo
    with products_in(self.precision):
      maps = find_maps(
        self.finder,
        weights["finder"],
        canvas,
        origin,
        largest,
        metadata,
        wide=self.wide,
        fixed=self.fixed,
        dtype=dtype,
      )
    return {"maps": maps}

  def label(
    self, largest: Pair, weights: Any, canvas: Array, metadata: Any, guide: Any, top: Any
  ) -> dict[str, Array]:
    """The second half, for the part of the page from row `top` on that has the size `largest`."""
    from staffjax._src.networks.assembly import assemble
    from staffjax._src.networks.products import materialised

    shape = self.labeller
    assert shape
    network = assemble(shape, self.classes, weights["labeller"])
    start = jnp.array([top, 0], jnp.int32)

    def step(page: dict[str, Array], tiles: Array, corners: Corners) -> dict[str, Array]:
      level = functools.partial(apply_levels, levels=metadata["levels"], xp=jnp)
      tiles = materialised(level, tiles) if tiles.shape[-1] == 3 else level(tiles)
      if shape.colour and not shape.balanced:
        tiles = jnp.broadcast_to(tiles, (*tiles.shape[:3], 3))
      found = self.label_tiles(network, tiles, corners + start, metadata, guide)
      page = page | {"routed": page["routed"] + found.pop("routed", 0)}
      steps = {"outputs": 1, "risks": RISK_BLOCK}
      return page | {n: placed(page[n], part, corners // steps[n]) for n, part in found.items()}

    extent: Any = jnp.minimum(metadata["size"] - start, np.array(largest, np.int32))
    extent = largest if self.fixed else extent
    page, origin = (
      self.empty_answer(self.tiler.covered(largest)),
      np.array(self.tiler.halo, "int32"),
    )
    with products_in(self.precision):
      return self.tiler.scan(step, page, canvas, extent, start + origin)

  def empty_answer(self, room: Pair) -> dict[str, Array]:
    assert self.labeller
    planes = 1 + self.probabilities * (2 if self.labeller.selectional else self.classes)
    return {"outputs": jnp.zeros((*room, planes), jnp.uint8), "routed": jnp.zeros(2, jnp.int32)}

  def label_tiles(
    self, network: Any, tiles: Array, corners: Corners, metadata: Any, guide: Any
  ) -> dict[str, Array]:
    """The answer for some levelled tiles, inside their halo."""

    def blank(tiles: Array) -> Array:
      outputs = 1 if self.labeller and self.labeller.selectional else self.classes
      paper = self.finish(jnp.zeros(outputs), False, True)
      return jnp.broadcast_to(paper, (self.batch, self.tile, self.tile, len(paper)))

    run = functools.partial(
      self._outputs, network, bilevel=metadata["bilevel"], shift=metadata["ink"]
    )
    return {"outputs": jax.lax.cond(metadata["bilevel"] & (tiles.min() == 255), blank, run, tiles)}

  def _outputs(self, network: Any, tiles: Array, bilevel: Array, shift: Any = 0.0) -> Array:
    dark = trim(tiles, network.halo)[..., 0] < 128
    return self.finish(network.centre(tiles, jnp.dtype(self.precision)), dark, bilevel, shift)

  def finish(self, logits: Array, dark: Any, bilevel: Any, shift: Any = 0.0) -> Array:
    """Logits as bytes. On a bilevel page, paper is background and ink is not, whatever they say.

    On any other page, `shift` is added to the logit of ink.
    """
    assert self.labeller
    scores = [logits[..., k].astype(jnp.float32) for k in range(logits.shape[-1])]
    paper, ink = bilevel & jnp.logical_not(dark), jnp.logical_and(bilevel, dark)
    if self.labeller.selectional:
      on_bilevel, on_gray = (math.log(t / (1 - t)) for t in self.threshold)
      scores[0] += jnp.where(bilevel, 0, shift)
      labels = ~paper & (scores[0] > jnp.where(bilevel, on_bilevel, on_gray))
      scores = [jnp.where(paper, 1e4, 0.0), scores[0]]
    else:
      scores[0] = jnp.where(paper, 1e4, jnp.where(ink, -2e4, scores[0] - shift))
      labels, best = jnp.zeros(scores[0].shape, jnp.uint8), scores[0]
      for index, score in enumerate(scores[1:], 1):
        labels, best = jnp.where(score > best, index, labels), jnp.maximum(score, best)
    outputs = [labels]
    if self.probabilities:
      top = functools.reduce(jnp.maximum, scores)
      odds = [jax.lax.exp(score - top) for score in scores]
      outputs += [share * (255 / sum(odds)) + 0.5 for share in odds]
    return jnp.stack([output.astype(jnp.uint8) for output in outputs], axis=-1)

  def settle(
    self,
    labels: np.ndarray,
    planes: Sequence[np.ndarray],
    staves: Sequence[Staff],
    found: Sequence[Staff],
  ) -> None:
    """The host's last changes to the labels and probabilities, in place.

    The labeller went by the staves that were `found`, and `staves` are those that were confirmed.
    """
    if self.finder and not staves:
      y, x = np.nonzero(labels == label.STAFF)
      decisions.relabel(labels, planes, y, x, label.SYMBOL)
    elif self.finder and (changed := [staff for staff in found if staff not in staves]):
      freed = along_lines(changed, labels.shape) & ~along_lines(staves, labels.shape)
      y, x = np.nonzero(freed & (labels == label.STAFF))
      decisions.relabel(labels, planes, y, x, label.SYMBOL)

  @property
  def standalone_halo(self) -> int:
    return self.tiler.halo[0]

  def standalone(
    self, models: Mapping[str, Model], tiles: Array, bilevel: Array, *page: Array
  ) -> Array:
    """The "outputs" of tiles inside `standalone_halo`: for exports.

    Args:
      page: For a program with a finder: the staff spacing; the page's top, left, bottom and right
        in the tiles; and its levels. Without them, the tiles are levelled pages of their own.
    """
    return self._outputs(self.module(models), tiles, bilevel[:, None, None])

  def module(self, models: Mapping[str, Model]) -> Any:
    """A Flax module from float images to logits, for `staffjax.nn`."""
    from staffjax._src.networks.assembly import assemble

    weights = jax.tree.map(jnp.asarray, models["labeller"].weights)
    return assemble(models["labeller"].architecture, self.classes, weights)

  def flops(
    self, network: Any, answer: Mapping[str, np.ndarray], bilevel: bool, size: Pair
  ) -> float:
    """The labeller's arithmetic on the page that had this answer, if it covered this `size`."""
    tile = (1, *self.tiler.window, 3 if self.labeller and self.labeller.colour else 1)
    each = count_flops(lambda tiles: network.centre(tiles, jnp.float32), tile)
    return self.tiler.count(size) * each


def bounded_logits(logits: Array, dark: Array, bilevel: Array) -> Array:
  """What a bilevel page rules out gets a logit that a loss can bear."""
  paper = jnp.arange(logits.shape[-1]) == label.BACKGROUND
  ruled_out = bilevel[..., None] & (paper == dark[..., None])
  logits = jnp.where(ruled_out, -1e4, logits)
  return jnp.maximum(logits - logits.max(-1, keepdims=True), -20)
