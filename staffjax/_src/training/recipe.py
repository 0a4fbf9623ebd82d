"""The settings of a training run. Each can be changed with `--config.KEY=VALUE`.

What "Attributes" says of a setting is also what `--print_config` says of it.
"""

import dataclasses
from collections.abc import Collection
from typing import Generic, Self, TypeVar

from staffjax._src.networks.architectures import Architecture, Labeller
from staffjax._src.networks.folder import Reading
from staffjax._src.pages import labels as label

MEASURES = ("symbol_f", "macro_f1", "wholeness")


def require(condition: bool, message: str) -> None:
  if not condition:
    raise ValueError(message)


def require_counts(settings: object, *names: str) -> None:
  for name in names:
    require(getattr(settings, name) >= 0, f"{name} cannot be negative")


def require_shares(settings: object, *names: str) -> None:
  for name in names:
    require(0 <= getattr(settings, name) <= 1, f"{name} must be from 0 to 1")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Feeding:
  """What the settings of every task's patches have in common.

  Attributes:
    workers: Processes that make patches; 0 for threads. By default, -1, threads on a CPU and a
      process for about each spare core beside an accelerator. The patches are the same either way.
  """

  workers: int = -1

  def supply(self, workers: int, batch: int) -> int:
    """How fast so many workers make patches, in any unit. They take the batches in turn."""
    return workers

  def for_distilling(self) -> Self:
    """With half of the patches from scans, if these would otherwise give none."""
    return self

  def after_changes(self, keys: Collection[str]) -> Self:
    """With the settings that follow others, once the user has changed those of these `keys`."""
    return self


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimiser:
  """How gradients change the weights.

  Attributes:
    name: "muon" (with Adam for biases and output layers), "adam" or "adadelta".
    rate: The learning rate at its peak.
    warmup: Steps over which the rate rises from 0.
    decay: The last share of the run, over which the rate falls to 0.
    weight_decay: Each step shrinks the weights by this times the rate.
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
    require(self.name in ("muon", "adam", "adadelta"), "name must be muon, adam or adadelta")
    require(self.rate > 0, "rate must be positive")
    require_shares(self, "decay")
    require_counts(self, "warmup", "weight_decay", "clip", "average")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Validation:
  """When and on what the model is scored. The best so far is the one that is kept.

  Attributes:
    every: Steps between validations; 0 for once an epoch.
    patience: Stop after this many validations without a better score; 0 never stops early.
    share: The part of `--data` that is set aside when there is no `--val`.
    generated: Generated pages to validate on as well.
    engraved: Pages to engrave from `--scores` for it.
    measure: The score that chooses the model: "symbol_f"; "macro_f1"; or "wholeness", which is
      symbol F less a quarter of the damaged share, less the share of line left.
  """

  every: int = 1000
  patience: int = 12
  share: float = 0.08
  generated: int = 0
  engraved: int = 0
  measure: str = "symbol_f"

  def __post_init__(self) -> None:
    require(0 <= self.share < 1, "share must be from 0 to below 1")
    require_counts(self, "every", "patience", "generated", "engraved")


_Patches = TypeVar("_Patches", bound=Feeding)
_Loss = TypeVar("_Loss")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(Generic[_Patches, _Loss]):
  """A whole experiment but for its data. The network's `Task` says what `patches` and `loss` are.

  Attributes:
    name: The recipe's name, for messages.
    classes: Names of the labels. Labels beyond them count as symbol.
    fit_to_data: Take the classes and the scale from the data, and the network from `--init`.
    graft: Keep this network, and take from `--init` only the weights that fit it.
    steps: The length of the run; 0 to count it in `epochs`.
    epochs: The length of the run, where `steps` is 0.
    patches_per_page: With the number of pages, the length of an epoch.
    batch: Patches in a step, over all devices and hosts.
    save_every: Steps between checkpoints.
    log_every: Steps between rows of `metrics.jsonl`.
    precision: "float32", "bfloat16", or "auto" for the faster. Weights stay float32.
    deterministic: Have a GPU sum in a fixed order, so that a run repeats exactly. It is slower.
    seed: Fixes the first weights and every patch.
  """

  name: str
  network: Architecture
  classes: tuple[str, ...] = label.CLASSES[:3]
  fit_to_data: bool = False
  graft: bool = False
  reading: Reading = dataclasses.field(default_factory=Reading)
  patches: _Patches
  loss: _Loss
  optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)
  validation: Validation = dataclasses.field(default_factory=Validation)
  steps: int = 0
  epochs: int = 0
  patches_per_page: int = 128
  batch: int = 8
  save_every: int = 500
  log_every: int = 50
  precision: str = "auto"
  deterministic: bool = False
  seed: int = 0

  def __post_init__(self) -> None:
    require_counts(self, "steps", "epochs", "seed")
    require(self.steps + self.epochs > 0, "steps or epochs must be positive")
    for name in ("batch", "save_every", "log_every", "patches_per_page"):
      require(getattr(self, name) > 0, f"{name} must be positive")
    require(
      self.precision in ("auto", "float32", "bfloat16"),
      "precision must be auto, float32 or bfloat16",
    )
    require(len(set(self.classes)) == len(self.classes), "classes has a name twice")

  @property
  def labeller(self) -> Labeller:
    assert isinstance(self.network, Labeller)
    return self.network

  def for_pages(self, pages: int) -> "Recipe":
    """With epochs turned into steps."""
    epoch = max(1, pages * self.patches_per_page // self.batch)
    validation = dataclasses.replace(self.validation, every=self.validation.every or epoch)
    return dataclasses.replace(self, steps=self.steps or self.epochs * epoch, validation=validation)
