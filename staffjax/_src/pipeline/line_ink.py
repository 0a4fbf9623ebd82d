"""The page program of the line network and the ink network.

The finder's maps become spans of line, the line network says staff or symbol along them, and on a
gray or colour page the ink network says ink or paper. The engine, `page_function`, `staffjax.nn`
and the exports all run these steps. Flax is imported only where a program is traced.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from staffjax._src.networks.architectures import Finder, LineInk, round_up
from staffjax._src.networks.blocks import trim
from staffjax._src.networks.folder import Model
from staffjax._src.networks.products import materialised
from staffjax._src.pages.levels import apply_levels, no_levels, shade
from staffjax._src.pages.staves.bands import ROWS
from staffjax._src.pages.staves.maps import FACTORS, shrink_factor
from staffjax._src.pipeline import bands, scale
from staffjax._src.pipeline.answers import RISK_BLOCK
from staffjax._src.pipeline.canvas import onto_canvas
from staffjax._src.pipeline.centring import centred
from staffjax._src.pipeline.counting import count_flops
from staffjax._src.pipeline.devices import products_in
from staffjax._src.pipeline.framing import or_plain
from staffjax._src.pipeline.program import FINDER_HALO, Program
from staffjax._src.pipeline.tiling import Corners, Pair, cut
from staffjax._src.pipeline.tracks import find_spans, taken

# The steps of a chunk that fits a CPU's cache.
_CHUNK = 512
# It holds A4 at 300 dpi.
_USUAL_SIDE = 3584
# An accelerator's chunk has a step for this many pixels, so that most pages need only one.
_PIXELS_A_STEP = 600


@dataclasses.dataclass(frozen=True, kw_only=True)
class LineInkProgram(Program):
  """See `Program`. With `bilevel` set, it is compiled for pages of that sort only."""

  labeller: LineInk
  bilevel: bool | None = None

  @staticmethod
  def uses_finder(model: Model, gated: bool) -> bool:
    return True

  @property
  def fixed(self) -> bool:
    return self.wide

  def compiled_for(self, shape: tuple[int, ...], side: int) -> Pair:
    # The lines' answer is cleared for each page, over all the room that was compiled for.
    return super().compiled_for(shape, _USUAL_SIDE if max(shape[:2]) <= _USUAL_SIDE else side)

  def for_page(self, bilevel: bool | None, probabilities: bool) -> Program:
    return dataclasses.replace(self, bilevel=bilevel, probabilities=probabilities)

  def find(self, largest: Pair, weights: Any, canvas: Array, metadata: Any) -> dict[str, Any]:
    maps = super().find(largest, weights, canvas, metadata)["maps"]
    # An accelerator has no atomic maximum of bytes.
    dtype = jnp.int32 if self.wide else jnp.uint8
    guide = self.read_lines(self._network(weights), maps, largest, canvas, metadata, dtype)
    return {"maps": maps, "guide": guide._asdict()}

  def read_lines(
    self, network: Any, maps: Array, largest: Pair, canvas: Array, metadata: Any, dtype: Any
  ) -> bands.Painted:
    """A `canvas` of floats is levelled already."""
    factor, size = shrink_factor(metadata["spacing"]).astype(jnp.int32), metadata["size"]
    cell = 1, Finder.block[1]
    extent = None if self.fixed else -(-size // (factor * np.array(cell, np.int32)))
    rows, columns = (-(-n // FACTORS[0] // step) for n, step in zip(largest, cell, strict=True))
    halo, pixels = self.labeller.halo, canvas.reshape(-1, canvas.shape[2])

    def shades(row: Array, column: Array) -> Array:
      row, column = (jnp.clip(n, -1, size[k]) + halo for k, n in enumerate((row, column)))
      found = taken(pixels, row * canvas.shape[1] + column)
      if canvas.dtype == jnp.uint8:
        found = apply_levels(found, metadata["levels"], jnp)
      return shade(found, jnp).astype(jnp.float32)

    spans = find_spans(maps[:rows, :columns], extent, factor, metadata["spacing"])
    reader = bands.LineReader(
      network=functools.partial(network.line, dtype=jnp.dtype(self.precision)),
      shades=shades,
      spans=centred(spans, shades, factor, at_once=self.fixed),
      factor=factor,
      margin=self._margin,
      chunk=self._chunk(largest),
    )
    with products_in(self.precision):
      return reader.read(self.tiler.covered(largest), dtype)

  def label(
    self, largest: Pair, weights: Any, canvas: Array, metadata: Any, guide: Any, top: Any
  ) -> dict[str, Array]:
    def of_sort(bilevel: bool) -> dict[str, Array]:
      program = dataclasses.replace(self, bilevel=bilevel)
      return Program.label(program, largest, weights, canvas, metadata, guide, top)

    if self.bilevel is None:
      answer = jax.lax.cond(metadata["bilevel"], lambda: of_sort(True), lambda: of_sort(False))
    else:
      answer = of_sort(self.bilevel)
    return answer | {"routed": jnp.stack([guide["chunks"] * (top == 0), 0])}

  def empty_answer(self, room: Pair) -> dict[str, Array]:
    risks = jnp.zeros((room[0] // RISK_BLOCK, room[1] // RISK_BLOCK, 3), jnp.uint8)
    return super().empty_answer(room) | {"risks": risks}

  def label_tiles(
    self, network: Any, tiles: Array, corners: Corners, metadata: Any, guide: Any
  ) -> dict[str, Array]:
    size = np.subtract(tiles.shape[1:3], 2 * self.labeller.halo)
    staff = cut(guide["staff"], corners + np.array([bands.ABOVE, 0], np.int32), size)
    risks = cut(guide["risks"], corners // RISK_BLOCK, size // RISK_BLOCK)
    logits = self.logits(network, tiles, staff, metadata["ink"])
    dark = trim(tiles, self.labeller.halo)[..., 0] < 128
    unclear = jnp.zeros(risks.shape[:3]) if self.bilevel else _unclear(-logits[..., 0])
    return {
      "outputs": self.finish(logits, dark, jnp.bool_(self.bilevel)),
      "risks": jnp.concatenate([risks.astype("uint8"), unclear[..., None].astype("uint8")], -1),
    }

  def logits(self, network: Any, tiles: Array, staff: Array, shift: Any) -> Array:
    """Of each class inside the halo. The greatest is the label that the two networks give."""
    symbol = bands.symbol_logits(staff)
    if self.bilevel and self.classes == 3:
      ink, others = jnp.zeros_like(symbol), []
    else:
      centre = functools.partial(network.ink.centre, dtype=jnp.dtype(self.precision))
      ink, *others = centre(tiles)
    others = [jnp.zeros_like(symbol), *others]
    rest = jnp.minimum(symbol, 0) - functools.reduce(jnp.maximum, others)
    scores = [-ink - shift, jnp.minimum(-symbol, 0), *(rest + other for other in others)]
    return jnp.stack(scores, axis=-1)

  @property
  def standalone_halo(self) -> int:
    return FINDER_HALO

  def standalone(
    self, models: Mapping[str, Model], tiles: Array, bilevel: Array, *page: Array
  ) -> Array:
    """Each tile goes through the page program as a page, of which only the centre is labelled."""
    program = dataclasses.replace(self, wide=True, tile=self.labeller.stride, bilevel=None)
    weights, outputs = {role: model.weights for role, model in models.items()}, []
    network, corner = self._network(weights), np.full((1, 2), FINDER_HALO, np.int32)
    sizer = models["scale"].architecture, weights["scale"]

    def labelled(tile: Array, metadata: Any, guide: Any, bilevel: bool) -> Array:
      tile = trim(tile[None], FINDER_HALO - self.labeller.halo)
      tile = apply_levels(tile, metadata["levels"], jnp)
      of_sort = dataclasses.replace(program, bilevel=bilevel)
      return of_sort.label_tiles(network, tile, jnp.asarray(corner), metadata, guide)["outputs"]

    for index, tile in enumerate(tiles):
      spacing = page[0][index] if page else scale.measured_spacings(*sizer, tile[None])[0]
      canvas, metadata = program.as_page(tile, bilevel[index], spacing)
      if page:
        box = page[1].astype(jnp.int32)
        metadata |= {"start": box[:2], "size": jnp.minimum(box[2:], metadata["size"])}
        metadata |= {"levels": page[2]}
      guide = program.find(tile.shape[:2], weights, canvas, metadata)["guide"]
      sorts = (functools.partial(labelled, tile, metadata, guide, sort) for sort in (True, False))
      outputs.append(jax.lax.cond(bilevel[index], *sorts))
    return jnp.concatenate(outputs)

  def as_page(self, picture: Array, bilevel: Array, spacing: Array) -> tuple[Array, dict[str, Any]]:
    """The canvas and the metadata of a picture that is levelled already."""
    room = (*self.canvas(picture.shape), picture.shape[2])
    return onto_canvas(picture, bilevel, self.labeller.halo, room), {
      "size": jnp.array(picture.shape[:2], jnp.int32),
      "spacing": or_plain(spacing),
      "levels": no_levels(picture.shape[2]),
      "bilevel": bilevel,
      "ink": 0.0,
    }

  def module(self, models: Mapping[str, Model]) -> Any:
    from staffjax._src.pipeline.line_ink_module import LineInkModule

    program = dataclasses.replace(self, wide=True, tile=self.labeller.stride)
    return LineInkModule(program, super().module(models), models)

  def flops(
    self, network: Any, answer: Mapping[str, np.ndarray], bilevel: bool, size: Pair
  ) -> float:
    steps = self._chunk(size) + 2 * self._margin
    line = count_flops(network.line, (1, bands.STEP * steps, len(ROWS)))
    total = int(answer["routed"][0]) * line
    if not bilevel or self.classes > 3:
      centre = functools.partial(network.ink.centre, dtype=jnp.float32)
      total += self.tiler.count(size) * count_flops(centre, (1, *self.tiler.window, 1))
    return total

  def _network(self, weights: Any) -> Any:
    from staffjax._src.networks.assembly import assemble

    return assemble(self.labeller, self.classes, weights["labeller"])

  @property
  def _margin(self) -> int:
    """In steps. One more than the network's reach, since pixels read between two samples."""
    return self.labeller.reach // 2 + 1

  def _chunk(self, largest: Pair) -> int:
    return round_up(largest[0] * largest[1] // _PIXELS_A_STEP + 1, _CHUNK) if self.wide else _CHUNK


def _unclear(ink: Array) -> Array:
  """For each block, out of 255: how much of it is neither plainly ink nor plainly paper."""
  batch, height, width = ink.shape
  doubt = jax.nn.relu(1 - abs(ink)).reshape(batch, height // RISK_BLOCK, RISK_BLOCK, width)
  rows = materialised(lambda doubt: sum(doubt[:, :, k] for k in range(RISK_BLOCK)), doubt)
  total = rows.reshape(*rows.shape[:2], -1, RISK_BLOCK).sum(-1)
  # The edges of plain strokes give up to about a block's side.
  return jnp.clip((total / RISK_BLOCK - 1) * 64, 0, 255)
