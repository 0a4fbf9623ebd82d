"""The settings of a training run. Each can be changed with `--config.KEY=VALUE`."""

import dataclasses

from staffjax._src.models.architectures import Architecture, Compact, PixelCnn, UNet, round_up
from staffjax._src.models.folder import Reading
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
    shares: How often to draw on bilevel pages, other pages, generated pages, and generated pages
      with borrowed symbols. A source that has no pages passes its share to the others.
    generated: Pages to generate. They are damaged afresh for every patch.
    borrowed: Pages to generate from `--symbols`.
    kinds: What to generate; empty for the usual mix.
    flush: On generated pages, engraved symbols that reach into a line take its whole thickness.
    spacing: Patches are scaled to a staff spacing in this range. Empty: left at their own.
    augment: Warp, flip and damage.
    bilevel_share: Of the patches that are scanned anew, those that come out bilevel.
    balanced: Centre patches on each class equally often.
  """

  size: int = 256
  pages: str = "any"
  shares: tuple[float, ...] = (0.46, 0.08, 0.38, 0.08)
  generated: int = 0
  borrowed: int = 0
  kinds: tuple[str, ...] = ()
  flush: bool = False
  spacing: tuple[float, ...] = (10.0, 37.0)
  augment: bool = True
  bilevel_share: float = 0.55
  balanced: bool = False

  def __post_init__(self) -> None:
    _require(self.pages in ("any", "bilevel", "gray"), "pages must be any, bilevel or gray")
    _require(len(self.shares) == 4 and min(self.shares) >= 0, "shares needs four numbers from 0")
    _require(min(self.generated, self.borrowed) >= 0, "page counts cannot be negative")
    _require(
      not self.spacing or (len(self.spacing) == 2 and 4 <= self.spacing[0] <= self.spacing[1]),
      "spacing must be empty, or a least and a greatest value of 4 or more",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimiser:
  """Attributes:
  name: "muon" (with Adam for biases and output layers), "adam" or "adadelta".
  warmup: Steps over which the rate rises from 0.
  decay: The last share of the run, over which it falls to 0.
  clip: The greatest norm of a gradient; 0 for no limit.
  """

  name: str = "muon"
  rate: float = 3e-3
  warmup: int = 60
  decay: float = 0.7
  weight_decay: float = 0.02
  clip: float = 1.0

  def __post_init__(self) -> None:
    _require(self.name in ("muon", "adam", "adadelta"), "name must be muon, adam or adadelta")
    _require(self.rate > 0 and 0 <= self.decay <= 1, "rate must be positive and decay 0 to 1")
    _require(min(self.warmup, self.weight_decay, self.clip) >= 0, "no value can be negative")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Loss:
  """Attributes:
  ink_only: On bilevel patches, leave out the paper, which inference never asks about.
  edge_weight: Compact networks: the weight of "ink or paper" beside "which kind of ink".
  cells: Compact networks: the share of a patch's cells that is labelled in a step.
  adversarial: Train a U-Net against a discriminator, with `l2_weight` × the squared error.
  pretrain: The first share of an adversarial run, which uses the squared error alone.
  discriminator: Filters of its convolutions.
  discriminator_hidden: Units of its first dense layer.
  """

  ink_only: bool = True
  edge_weight: float = 0.35
  cells: float = 0.25
  adversarial: bool = False
  l2_weight: float = 100.0
  pretrain: float = 0.05
  discriminator: tuple[int, ...] = (64, 128, 256, 512)
  discriminator_hidden: int = 128

  def __post_init__(self) -> None:
    _require(0 < self.cells <= 1 and 0 <= self.pretrain <= 1, "cells and pretrain are shares")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Validation:
  """Attributes:
  every: Steps between validations; 0 for once an epoch.
  patience: Stop after this many validations without a better score; 0 never stops early.
  share: The part of `--data` that is set aside when there is no `--val`.
  generated: Generated pages to validate on as well.
  measure: "symbol_f" or "macro_f1".
  """

  every: int = 1000
  patience: int = 12
  share: float = 0.08
  generated: int = 0
  measure: str = "symbol_f"

  def __post_init__(self) -> None:
    _require(self.measure in ("symbol_f", "macro_f1"), "measure must be symbol_f or macro_f1")
    _require(0 <= self.share < 1, "share must be from 0 to below 1")
    _require(min(self.every, self.patience, self.generated) >= 0, "no count can be negative")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
  """Attributes:
  classes: Names of the labels. Labels beyond them count as symbol.
  adapt: Take the classes and the scale from the data, and the network from the starting model.
  steps: The length of the run; 0 to count it in `epochs`.
  patches_per_page: With the number of pages, the length of an epoch.
  batch: Patches in a step, over all devices and hosts.
  save_every: Steps between checkpoints.
  precision: "float32", "bfloat16", or "auto" for bfloat16 on accelerators. Weights stay float32.
  """

  name: str
  network: Architecture = dataclasses.field(default_factory=Compact)
  classes: tuple[str, ...] = label.CLASSES[:3]
  adapt: bool = False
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
    _require(self.adapt or len(self.classes) >= 3, "classes needs three names or more")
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

  def for_pages(self, pages: int) -> "Recipe":
    """With epochs turned into steps."""
    epoch = max(1, pages * self.patches_per_page // self.batch)
    validation = dataclasses.replace(self.validation, every=self.validation.every or epoch)
    return dataclasses.replace(self, steps=self.steps or self.epochs * epoch, validation=validation)
