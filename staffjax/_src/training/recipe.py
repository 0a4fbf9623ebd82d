"""The settings of a training run. Each can be changed with `--config.KEY=VALUE`."""

import dataclasses

from staffjax._src.legacy.architectures import Compact
from staffjax._src.networks.architectures import Architecture, Labeller, PixelCnn, UNet, round_up
from staffjax._src.networks.folder import Reading
from staffjax._src.pages import labels as label


def _require(condition: bool, message: str) -> None:
  if not condition:
    raise ValueError(message)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patches:
  """Where patches come from, and what is done to them.

  Attributes:
    size: Side of a patch.
    pages: Which pages of `--data` to use: "any", "bilevel" or "gray".
    shares: How often to draw on bilevel pages, other pages, generated pages, borrowed and
      written pages, engraved scores, and unlabelled scans. A source that has no pages passes its
      share to the others, and the last two may be left out.
    generated: Pages to generate. They are damaged afresh for every patch.
    borrowed: Pages to generate from `--symbols`.
    written: Further generated pages, of `written_kinds`, which share a pool with the borrowed.
      Of a recipe's own kinds, no more than `generated` unless this is set too.
    engraved: Pages to engrave from `--scores`.
    engravers: Who engraves them, chosen evenly; "score" is any that is installed.
    kinds: What to generate; empty for the usual mix.
    flush: On generated pages, engraved symbols that reach into a line take its whole thickness.
    spacing: Patches are scaled to a staff spacing in this range. Empty: left at their own.
    augment: Warp, flip and damage.
    bilevel_share: Of the patches that are scanned anew, those that come out bilevel.
    balanced: Centre patches on each class equally often.
    junctions: The share of patches that are centred where a thin stroke runs through a line.
    mined: The share that are centred, before that, where the starting model is wrong.
    coarse: The share that are scanned at half size and enlarged, as coarse pages are when read.
    relined: The share of those from pseudo-labelled pages whose lines are moved under the symbols.
    workers: Processes that make patches; 0 for threads. By default, -1, threads on a CPU and a
      process for each spare core beside an accelerator. The patches are the same either way.
  """

  size: int = 256
  pages: str = "any"
  shares: tuple[float, ...] = (0.46, 0.08, 0.38, 0.08)
  generated: int = 0
  borrowed: int = 0
  written: int = 0
  written_kinds: tuple[str, ...] = ("handwriting",)
  engraved: int = 0
  engravers: tuple[str, ...] = ("score",)
  kinds: tuple[str, ...] = ()
  flush: bool = False
  spacing: tuple[float, ...] = (10.0, 37.0)
  augment: bool = True
  bilevel_share: float = 0.55
  balanced: bool = False
  junctions: float = 0.0
  mined: float = 0.0
  coarse: float = 0.04
  relined: float = 0.0
  workers: int = -1

  def __post_init__(self) -> None:
    _require(self.pages in ("any", "bilevel", "gray"), "pages must be any, bilevel or gray")
    _require(
      4 <= len(self.shares) <= 6 and min(self.shares) >= 0, "shares needs 4 to 6 numbers from 0"
    )
    least = min(self.generated, self.borrowed, self.written, self.engraved)
    _require(least >= 0, "no count can be negative")
    shares = self.junctions, self.mined, self.coarse
    _require(all(0 <= share <= 1 for share in shares), "junctions, mined and coarse are shares")
    _require(
      not self.spacing or (len(self.spacing) == 2 and 0 < self.spacing[0] <= self.spacing[1]),
      "spacing must be empty, or a least and a greatest value above 0",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimiser:
  """Attributes:
  name: "muon" (with Adam for biases and output layers), "adam" or "adadelta".
  warmup: Steps over which the rate rises from 0.
  decay: The last share of the run, over which it falls to 0.
  clip: The greatest norm of a gradient; 0 for no limit.
  average: The model is a moving average of the weights over about this many steps; 0 for none.
  """

  name: str = "muon"
  rate: float = 3e-3
  warmup: int = 60
  decay: float = 0.7
  weight_decay: float = 0.02
  clip: float = 1.0
  average: int = 0

  def __post_init__(self) -> None:
    _require(self.name in ("muon", "adam", "adadelta"), "name must be muon, adam or adadelta")
    _require(self.rate > 0 and 0 <= self.decay <= 1, "rate must be positive and decay 0 to 1")
    least = min(self.warmup, self.weight_decay, self.clip, self.average)
    _require(least >= 0, "no value can be negative")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Loss:
  """Attributes:
  ink_only: On bilevel patches, leave out the paper, which inference never asks about.
  edge_weight: The weight of "ink or paper" beside "which kind of ink". This and the next ten
    are for cascades and compact networks.
  cells: The share of a patch's cells that is labelled in a step.
  junction_cells: The share that the second perceptron labels.
  first_look_weight: The weight of the first perceptron's loss beside the second's.
  gate_weight: The weight of the gate's loss.
  spine_weight: How many times the middle pixels of thin strokes count.
  hidden_spine_weight: The same where they lie in a line's rows.
  faint_spine_weight: A further factor on both, in "ink or paper".
  stray_weight: The same for a cell of bare paper, in which any ink would be a stray mark.
  gap_weight: The weight of a short stretch of line between two symbols.
  bare_weight: The weight of line in a cell with no symbol, in which any would be a scrap.
  adversarial: Train a U-Net against a discriminator, with `l2_weight` × the L2 term.
  l2_norm: That term is each patch's Euclidean distance, not the mean squared error.
  pretrain: The first share of an adversarial run, which uses the L2 term alone.
  discriminator: Filters of its convolutions.
  discriminator_hidden: Units of its first dense layer.
  """

  ink_only: bool = True
  edge_weight: float = 0.35
  cells: float = 0.25
  junction_cells: float = 0.03125
  first_look_weight: float = 0.5
  gate_weight: float = 0.3
  spine_weight: float = 1.0
  hidden_spine_weight: float = 1.0
  faint_spine_weight: float = 1.0
  stray_weight: float = 1.0
  gap_weight: float = 1.0
  bare_weight: float = 1.0
  adversarial: bool = False
  l2_weight: float = 100.0
  l2_norm: bool = False
  pretrain: float = 0.05
  discriminator: tuple[int, ...] = (64, 128, 256, 512)
  discriminator_hidden: int = 128

  def __post_init__(self) -> None:
    _require(0 < self.cells <= 1 and 0 <= self.pretrain <= 1, "cells and pretrain are shares")
    _require(0 < self.junction_cells <= 1, "junction_cells is a share")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Validation:
  """Attributes:
  every: Steps between validations; 0 for once an epoch.
  patience: Stop after this many validations without a better score; 0 never stops early.
  share: The part of `--data` that is set aside when there is no `--val`.
  generated: Generated pages to validate on as well.
  engraved: Pages to engrave from `--scores` for it.
  measure: "symbol_f"; "macro_f1"; or "wholeness", which is symbol F less a quarter of the damaged
    share, less the share of line left.
  """

  every: int = 1000
  patience: int = 12
  share: float = 0.08
  generated: int = 0
  engraved: int = 0
  measure: str = "symbol_f"

  def __post_init__(self) -> None:
    _require(
      self.measure in ("symbol_f", "macro_f1", "wholeness"),
      "measure must be symbol_f, macro_f1 or wholeness",
    )
    _require(0 <= self.share < 1, "share must be from 0 to below 1")
    least = min(self.every, self.patience, self.generated, self.engraved)
    _require(least >= 0, "no count can be negative")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
  """Attributes:
  classes: Names of the labels. Labels beyond them count as symbol.
  adapt: Take the classes and the scale from the data, and the network from the starting model.
  graft: Keep this network, and take from the starting model only the weights that fit it.
  steps: The length of the run; 0 to count it in `epochs`.
  patches_per_page: With the number of pages, the length of an epoch.
  batch: Patches in a step, over all devices and hosts.
  save_every: Steps between checkpoints.
  precision: "float32", "bfloat16", or "auto" for bfloat16 where it is faster. Weights stay float32.
  """

  name: str
  network: Architecture = dataclasses.field(default_factory=Compact)
  classes: tuple[str, ...] = label.CLASSES[:3]
  adapt: bool = False
  graft: bool = False
  reading: Reading = dataclasses.field(default_factory=Reading)
  patches: Patches = dataclasses.field(default_factory=Patches)
  loss: Loss = dataclasses.field(default_factory=Loss)
  optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)
  validation: Validation = dataclasses.field(default_factory=Validation)
  steps: int = 0
  epochs: int = 0
  patches_per_page: int = 128
  batch: int = 8
  save_every: int = 500
  precision: str = "auto"
  seed: int = 0

  def __post_init__(self) -> None:
    size = self.patches.size
    stride = self.network.reduction if isinstance(self.network, UNet) else self.network.stride
    _require(min(self.steps, self.epochs, self.seed) >= 0, "no count can be negative")
    _require(self.steps + self.epochs > 0, "steps or epochs must be positive")
    _require(
      min(self.batch, self.save_every, self.patches_per_page) > 0,
      "batch, save_every and patches_per_page must be positive",
    )
    _require(self.precision in ("auto", "float32", "bfloat16"), "precision is not a known one")
    labels = isinstance(self.network, Labeller)
    _require(
      self.adapt or not labels or len(self.classes) >= 3, "classes needs three names or more"
    )
    _require(labels or bool(self.patches.spacing), "patches.spacing cannot be empty here")
    _require(len(set(self.classes)) == len(self.classes), "classes has a name twice")
    if isinstance(self.network, PixelCnn):
      _require(size > 2 * self.network.halo, "patches.size must be at least 41")
    else:
      _require(
        size > 0 and size % stride == 0,
        f"patches.size must be a multiple of {stride}, such as {round_up(max(size, 1), stride)}",
      )
    _require(
      not self.loss.adversarial or isinstance(self.network, UNet),
      "only a U-Net trains adversarially",
    )

  @property
  def labeller(self) -> Labeller:
    assert isinstance(self.network, Labeller)
    return self.network

  def for_pages(self, pages: int) -> "Recipe":
    """With epochs turned into steps."""
    epoch = max(1, pages * self.patches_per_page // self.batch)
    validation = dataclasses.replace(self.validation, every=self.validation.every or epoch)
    return dataclasses.replace(self, steps=self.steps or self.epochs * epoch, validation=validation)
