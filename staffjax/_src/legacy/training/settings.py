"""The settings of the cell losses, and those that earlier releases spelled otherwise."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from staffjax._src.system import settings
from staffjax._src.training.recipe import Recipe, require
from staffjax._src.training.tasks.labeller import Loss
from staffjax._src.training.tasks.mixture import Weights


@dataclasses.dataclass(frozen=True, kw_only=True)
class CellLoss(Loss):
  """What a cascade or a compact network minimises.

  Attributes:
    edge_weight: The weight of "ink or paper" beside "which kind of ink".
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
  """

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

  def __post_init__(self) -> None:
    for name in ("cells", "junction_cells"):
      require(0 < getattr(self, name) <= 1, f"{name} must be above 0, and at most 1")


_CELL_SETTINGS = vars(CellLoss()).keys() - vars(Loss()).keys()
_SOURCES = tuple(vars(Weights()))
# A workdir of version 1 holds no defaults. Its recipe serves, with these steps and epochs for a
# command that gives none.
_LENGTHS_IN_1 = {
  "open": (3500, 0), "default": (10000, 0), "manuscript": (3000, 0), "finetune": (1200, 0),
  "sae": (0, 200), "gan": (0, 60), "unet": (0, 60), "pixel_cnn": (2813 * 50, 0),
  "sae_narrow": (3000, 0), "unet_narrow": (2000, 0), "gan_narrow": (2000, 0),
  "pixel_cnn_narrow": (1000, 0),
}  # fmt: skip


def translated(recipe: Recipe, changes: Mapping[str, str]) -> dict[str, str]:
  """The changes under today's keys. Raises ValueError if positional shares are wrong."""
  today: dict[str, str] = {}
  for key, text in changes.items():
    group, _, name = key.partition(".")
    if key == "patches.shares" and isinstance(getattr(recipe.patches, "weights", None), Weights):
      shares = settings.override(_Shares(), {name: text}).shares
      today |= {f"patches.weights.{k}": str(v) for k, v in _named(shares).items()}
    elif group == "loss" and name in _CELL_SETTINGS and type(recipe.loss) is Loss:
      # Every recipe once took these, though they had no effect on its network.
      settings.override(CellLoss(), {name: text})
    else:
      today["fit_to_data" if key == "adapt" else key] = text
  return today


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
  """What `recipe.json` held in versions 1 to 3, as version 4 holds it."""
  recipe = content["recipe"]
  if content["format_version"] == 1:
    steps, epochs = _LENGTHS_IN_1[recipe["name"].removesuffix("_gray")]
    content = content | {"defaults": recipe | {"steps": steps, "epochs": epochs}}
  # This measure used to change the patches, too.
  by_class = dict.fromkeys(
    ("gentle", "even_classes"), recipe["validation"]["measure"] == "macro_f1"
  )

  def upgrade(old: dict[str, Any]) -> dict[str, Any]:
    new = old | {"patches": old["patches"] | by_class}
    new["fit_to_data"] = new.pop("adapt")
    new["patches"]["weights"] = _named(new["patches"].pop("shares"))
    if old["architecture"] not in ("cascade", "compact"):
      new["loss"] = {k: v for k, v in old["loss"].items() if k not in _CELL_SETTINGS}
    return new

  return content | {key: upgrade(content[key]) for key in ("recipe", "defaults")}


@dataclasses.dataclass(frozen=True)
class _Shares:
  shares: tuple[float, ...] = ()


def _named(shares: tuple[float, ...]) -> dict[str, float]:
  require(4 <= len(shares) <= 6 and min(shares) >= 0, "shares needs 4 to 6 numbers from 0")
  return dict(zip(_SOURCES, (*shares, 0.0, 0.0), strict=False))
