"""Draws whole pages. A seed and a page number fix a page."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.synthesis import music
from staffjax._src.synthesis.borrowed import borrow
from staffjax._src.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.synthesis.chant import write_chant
from staffjax._src.synthesis.decoys import crowd_with_decoys
from staffjax._src.synthesis.drawing import Drawing, paste
from staffjax._src.synthesis.engraving import engrave
from staffjax._src.synthesis.lookalikes import frame_page, scatter_lookalikes
from staffjax._src.synthesis.penmanship import write_by_hand
from staffjax._src.system.errors import UsageError

KINDS = (*music.TEXTURES, "handwriting", "manuscript", "borrowed", "decoys", "no_staff")
USUAL_MIX = (
  *["piano"] * 5, *["vocal"] * 3, *["orchestral"] * 3, "tablature", "tablature", "mensural",
  "square", *["handwriting"] * 5, *["manuscript"] * 4, "no_staff",
)  # fmt: skip


@dataclasses.dataclass(frozen=True, kw_only=True)
class Generator:
  """An endless, seeded series of pages.

  Attributes:
    kinds: What to draw, chosen evenly; repeat a kind to get more of it.
    symbols: Folders of real symbols, for the kind "borrowed".
    spacing: The range of staff spacings in pixels.
    size: Height and width in pixels. By default 56 by 100 staff spacings.
    flush: Engraved symbols that reach into a line take its whole thickness.
  """

  seed: int = 0
  kinds: Sequence[str] = USUAL_MIX
  symbols: Sequence[str] = ()
  spacing: tuple[float, float] = (12.0, 32.0)
  size: tuple[int, int] | None = None
  flush: bool = False

  def __post_init__(self) -> None:
    for kind in self.kinds:
      if kind not in KINDS:
        raise UsageError(f"unknown kind of page {kind!r}. Choose from {', '.join(KINDS)}.")

  def draw(self, number: int) -> Drawing:
    rng = np.random.default_rng([self.seed, number])
    kind = pick(rng, self.kinds)
    if crowded := kind == "decoys":
      kind = pick(rng, ("piano", "vocal", "mensural", "handwriting", "handwriting"))
    spacing = log_uniform(rng, *self.spacing)
    height, width = self.size or (round(56 * spacing), round(100 * spacing))
    page = Drawing.blank(height, width, spacing)
    if kind != "no_staff":
      side = round(spacing * rng.uniform(1.5, 4))
      top = round(spacing * rng.uniform(2, 7))
      splits = kind not in ("borrowed", "orchestral") and width > 80 * spacing
      columns = 2 if splits and chance(rng, 0.3 if kind == "manuscript" else 0.08) else 1
      column = (width - side) // columns - side
      for index in range(columns):
        # A second column may be set smaller.
        size = spacing * (pick(rng, (1, 1, 0.8)) if index else 1)
        part = self._music(rng, kind, height - top - side, column, size)
        page = paste(page, part, top, side + index * (column + side))
    if crowded:
      crowd_with_decoys(rng, page)
    scatter_lookalikes(rng, page, 60 if kind == "no_staff" else pick(rng, (0, 4, 8, 14)))
    if chance(rng, 0.1):
      frame_page(rng, page)
    return page

  def _music(self, rng: Rng, kind: str, height: int, width: int, spacing: float) -> Drawing:
    if kind == "manuscript":
      return write_chant(rng, height, width, spacing)
    if kind == "handwriting":
      return write_by_hand(rng, height, width, spacing)
    if kind == "borrowed":
      return borrow(rng, height, width, spacing, self.symbols)
    return engrave(rng, height, width, spacing, kind, self.flush)
