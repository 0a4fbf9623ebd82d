"""The settings of the two networks' patches and losses."""

import dataclasses
from collections.abc import Collection
from typing import Self

from staffjax._src.data.synthesis.generator import PEN_MIX, WIDE_MIX
from staffjax._src.training.recipe import Feeding, require, require_counts, require_shares

# Scenes that are drawn between two uses of one. It has many divisors, for `Patches.supply`.
LAG = 60


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weights:
  """How often each source is drawn on. One that has no pages passes its share to the others.

  Attributes:
    labelled: Pages of `--data` with staves.
    masks: Pages of `--data` without: real ink that people masked.
    generated: Random music of every kind.
    written: Generated pages in pen and quill.
    borrowed: Real symbols from `--symbols`, on new staves.
    engraved: Real music from `--scores`.
    scans: Model-labelled pages of `--scans`.
    boxed: Those of them that have boxes.
  """

  labelled: float = 0.0
  masks: float = 0.0
  generated: float = 0.0
  written: float = 0.0
  borrowed: float = 0.0
  engraved: float = 0.0
  scans: float = 0.0
  boxed: float = 0.0

  def __post_init__(self) -> None:
    require_counts(self, *vars(self))
    require(any(vars(self).values()), "one source at least needs a weight")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patches(Feeding):
  """A patch is a picture for the ink network, and some bands for the line network.

  Attributes:
    size: Side of the picture.
    bands: Bands in a patch.
    samples: The length of a band, at 16 samples a spacing.
    line: The sources of the bands.
    ink: The sources of the pictures.
    generated: Pages to generate. They are damaged afresh for every scene.
    written: Pages to write in pen and quill.
    borrowed: Pages to generate from `--symbols`.
    engraved: Pages to engrave from `--scores`.
    kinds: What the generated pages show, chosen evenly.
    written_kinds: The same for the written ones.
    engravers: Who engraves, chosen evenly; "score" is any that is installed.
    spacing: Scenes are scaled to a staff spacing in this range. Empty: left near their own.
    bilevel_share: Of the scenes that are scanned anew for bands, those that come out bilevel.
    coarse: The share of them that are scanned at half size and enlarged, as coarse pages are.
    junctions: The share of scenes that are centred where a thin stroke runs along a line.
    relined: The share of model-labelled scenes whose lines are moved under their symbols.
    bold_masks: Whether to pass over pages of masks whose ink is pale even when levelled. They
      would teach that show-through is ink.
    ruled: The share of scenes of masks that get staves laid over them.
    false_lines: How likely a band is to follow a false line, beside a true one that is as busy.
    echo: Patches that each scene serves, since drawing one takes longer than learning from it.
  """

  size: int = 160
  bands: int = 10
  samples: int = 160
  line: Weights
  ink: Weights
  generated: int = 0
  written: int = 0
  borrowed: int = 0
  engraved: int = 0
  kinds: tuple[str, ...] = WIDE_MIX
  written_kinds: tuple[str, ...] = PEN_MIX
  engravers: tuple[str, ...] = ("score",)
  spacing: tuple[float, ...] = (10.5, 37.0)
  bilevel_share: float = 0.55
  coarse: float = 0.07
  junctions: float = 0.5
  relined: float = 0.35
  bold_masks: bool = False
  ruled: float = 0.3
  false_lines: float = 0.15
  echo: int = 8

  def __post_init__(self) -> None:
    require(self.size > 0 and self.size % 32 == 0, "size must be a multiple of 32")
    require(self.samples >= 48 and self.samples % 8 == 0, "samples must be a multiple of 8 from 48")
    require(min(self.bands, self.echo) > 0, "bands and echo must be positive")
    require_counts(self, "generated", "written", "borrowed", "engraved", "false_lines")
    require_shares(self, "bilevel_share", "coarse", "junctions", "relined", "ruled")
    require(
      not self.spacing or (len(self.spacing) == 2 and 0 < self.spacing[0] <= self.spacing[1]),
      "spacing must be empty, or a least and a greatest value above 0",
    )

  def supply(self, workers: int, batch: int) -> int:
    """A scene is drawn only once if all its uses fall to one worker."""
    return workers * (self.echo if workers and LAG * self.echo % (workers * batch) == 0 else 1)

  def for_distilling(self) -> Self:
    def with_scans(weights: Weights) -> Weights:
      total = sum(vars(weights).values())
      given = weights.scans or weights.boxed
      return weights if given else dataclasses.replace(weights, scans=total, boxed=total)

    return dataclasses.replace(self, line=with_scans(self.line), ink=with_scans(self.ink))

  def after_changes(self, keys: Collection[str]) -> Self:
    """Asking for few generated pages must not leave hundreds to be written."""
    if "generated" in keys and "written" not in keys:
      return dataclasses.replace(self, written=min(self.written, self.generated))
    return self


@dataclasses.dataclass(frozen=True, kw_only=True)
class Loss:
  """How much each kind of pixel counts, beside a plain one of staff or symbol.

  Attributes:
    spine_weight: The middle of a thin stroke.
    hidden_spine_weight: The same in a line's rows.
    rim_weight: The same where it closes a hole, such as a white note's.
    gap_weight: A short stretch of line between two symbols.
    bare_weight: Other line, which would be a scrap.
    ink_weight: The ink network's loss, beside the line network's.
    faint_spine_weight: For the ink network, the middle of a thin stroke.
    faint_rim_weight: For it, the same where it closes a hole.
    solid_weight: For both, the inside of a head or beam.
    stray_weight: For it, paper clear of all ink, in which any would be a speck.
    damping: The loss beyond which a patch counts for less and less, and eight times that for the
      ink network; 0 for none.
  """

  spine_weight: float = 3.0
  hidden_spine_weight: float = 6.0
  rim_weight: float = 14.0
  gap_weight: float = 2.5
  bare_weight: float = 1.0
  ink_weight: float = 0.5
  faint_spine_weight: float = 5.0
  faint_rim_weight: float = 20.0
  solid_weight: float = 3.0
  stray_weight: float = 1.5
  damping: float = 0.1

  def __post_init__(self) -> None:
    require_counts(self, *vars(self))
