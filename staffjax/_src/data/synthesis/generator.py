"""Draws whole pages. A seed and a page number fix a page."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.data.synthesis import music
from staffjax._src.data.synthesis.borrowed import borrow
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.chant import write_chant
from staffjax._src.data.synthesis.collage import rearranged, under_video, with_initials, with_ossias
from staffjax._src.data.synthesis.decoys import crowd_with_decoys
from staffjax._src.data.synthesis.documents import letter
from staffjax._src.data.synthesis.drawing import TEXT, Drawing, paste
from staffjax._src.data.synthesis.engraving import (
  ENGRAVERS,
  engrave_random,
  engrave_score,
  installed_engravers,
  require_engraver,
)
from staffjax._src.data.synthesis.ledger_runs import write_ledger_runs
from staffjax._src.data.synthesis.lettering import Nib
from staffjax._src.data.synthesis.lookalikes import frame_page, scatter_lookalikes
from staffjax._src.data.synthesis.penmanship import write_by_hand
from staffjax._src.data.synthesis.quill import write_with_quill
from staffjax._src.data.synthesis.wear import curled, shaken, with_faint_line
from staffjax._src.data.synthesis.worksheets import write_worksheet
from staffjax._src.system.errors import UsageError

# "score" is real music from any engraver that is installed.
SCORE_KINDS = ("score", *ENGRAVERS)
_CHANT_LINES = {"manuscript": None, "one_line_chant": 1, "staffless": 0}
_REARRANGED = (
  "piano", "vocal", "melody", "melody", "tablature", "mensural", "square", "manuscript",
  "manuscript", "handwriting", "quill", "percussion",
)  # fmt: skip
# Kinds that are made from a page of another: how, and from which.
_DERIVED = {
  "collage": (rearranged, _REARRANGED),
  "ossia": (with_ossias, ("melody", "melody", "piano", "runs", "handwriting")),
  "initials": (with_initials, ("manuscript", "manuscript", "square", "mensural", "quill")),
  "faint_line": (with_faint_line, ("tablature", "many_lines", "manuscript", "handwriting")),
  "curled": (curled, _REARRANGED),
  "shaken": (shaken, _REARRANGED),
  "under_video": (under_video, ("tablature", "tablature", "melody")),
}
KINDS = (
  *music.TEXTURES, *SCORE_KINDS, *_CHANT_LINES, "handwriting", "borrowed", "decoys", "no_staff",
  "quill", "broad_nib", "many_lines", "document", "worksheet", "letter", "ledger_runs", *_DERIVED,
)  # fmt: skip
USUAL_MIX = (
  *["piano"] * 5, *["vocal"] * 3, *["orchestral"] * 3, "tablature", "tablature", "mensural",
  "square", *["handwriting"] * 5, *["manuscript"] * 4, "no_staff",
)  # fmt: skip
# The usual kinds, and those that most often go wrong.
WIDE_MIX = (
  *["piano"] * 3, "vocal", "vocal", "orchestral", "orchestral", *["tablature"] * 3,
  *["mensural"] * 3, "square", "square", "percussion", "percussion", "runs", "runs", "ledgers",
  "ledgers", *["ties"] * 4, *["handwriting"] * 5, *["manuscript"] * 5, "one_line_chant",
  "one_line_chant", "staffless", *["decoys"] * 8, "no_staff",
)  # fmt: skip
# Written with a pen, for the labeller.
PEN_MIX = (*["quill"] * 5, *["broad_nib"] * 2, *["handwriting"] * 3)
# Layouts and lookalikes, for the staff finder.
LAYOUT_MIX = (
  *["collage"] * 10, *["worksheet"] * 7, *["document"] * 3, "many_lines", "many_lines",
  "one_line_chant", "percussion", "tablature", "ledgers", "ledgers", "runs", "decoys",
)  # fmt: skip
# Where staves are missed, or found with a line too many or too few.
TROUBLE_MIX = (
  *["ossia", "initials", "ledger_runs"] * 3, *["faint_line", "curled", "letter"] * 2, "staffless",
  "one_line_chant", "shaken", "under_video",
)  # fmt: skip
_CROWDED = (
  "piano", "vocal", "melody", "melody", "tablature", "mensural", "square", "manuscript",
  "handwriting", "handwriting",
)  # fmt: skip


@dataclasses.dataclass(frozen=True, kw_only=True)
class Generator:
  """An endless, seeded series of pages.

  Attributes:
    kinds: What to draw, chosen evenly; repeat a kind to get more of it.
    symbols: Folders of real symbols, for the kind "borrowed".
    scores: A folder of MusicXML, for the kinds in `SCORE_KINDS`.
    spacing: The range of staff spacings in pixels.
    size: Height and width in pixels. By default 56 by 100 spacings; for scores, 130 by 120.
    flush: Engraved symbols that reach into a line take its whole thickness.
  """

  seed: int = 0
  kinds: Sequence[str] = USUAL_MIX
  symbols: Sequence[str] = ()
  scores: str = ""
  spacing: tuple[float, float] = (12.0, 32.0)
  size: tuple[int, int] | None = None
  flush: bool = False

  def __post_init__(self) -> None:
    for kind in self.kinds:
      if kind not in KINDS:
        raise UsageError(f"unknown kind of page {kind!r}. Choose from {', '.join(KINDS)}.")
      if kind in SCORE_KINDS and not self.scores:
        raise UsageError(f"the kind {kind} needs MusicXML files. Give --scores=DIR.")
      require_engraver(kind)

  def draw(self, number: int) -> Drawing:
    rng = np.random.default_rng([self.seed, number])
    kind = pick(rng, self.kinds)
    if kind == "score":
      kind = pick(rng, installed_engravers())
    if crowded := kind == "decoys":
      kind = pick(rng, _CROWDED)
    spacing = log_uniform(rng, *self.spacing)
    spacings = (130, 120) if kind in ENGRAVERS else (56, 100)
    height, width = self.size or (round(n * spacing) for n in spacings)
    page = Drawing.blank(height, width, spacing)
    if kind in _DERIVED:
      derive, sources = _DERIVED[kind]
      page = derive(rng, self._music(rng, pick(rng, sources), height, width, spacing))
    elif kind == "letter":
      page.planes[..., TEXT] = letter(rng, height, width, spacing)
    elif kind == "document":
      page = rearranged(rng, page)
    elif kind != "no_staff":
      side = round(spacing * rng.uniform(1.5, 4))
      top = round(spacing * rng.uniform(2, 7))
      splits = kind not in ("borrowed", "orchestral", *ENGRAVERS) and width > 80 * spacing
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
    if kind in _CHANT_LINES:
      return write_chant(rng, height, width, spacing, _CHANT_LINES[kind])
    if kind in ENGRAVERS:
      return engrave_score(rng, height, width, spacing, kind, self.scores)
    if kind == "handwriting":
      return write_by_hand(rng, height, width, spacing, beams_on_lines=0.35)
    if kind == "broad_nib":
      return write_by_hand(rng, height, width, spacing, 0.35, Nib.draw(rng, spacing))
    if kind == "many_lines":
      return write_by_hand(rng, height, width, spacing, count=pick(rng, (6, 6, 7, 7, 8)))
    if kind == "worksheet":
      return write_worksheet(rng, height, width, spacing)
    if kind == "ledger_runs":
      return write_ledger_runs(rng, height, width, spacing)
    if kind == "quill":
      return write_with_quill(rng, height, width, spacing)
    if kind == "borrowed":
      return borrow(rng, height, width, spacing, self.symbols)
    return engrave_random(rng, height, width, spacing, kind, self.flush)
