"""A plan says how a shipped model is made: its data, and the stages of its recipe."""

import dataclasses
from collections.abc import Callable

from staffjax._src.networks.folder import Model
from staffjax._src.training.corpus import Sources


@dataclasses.dataclass(frozen=True)
class Stage:
  """One run of a plan, which starts from the model of the stage before.

  Attributes:
    config: Changes to the recipe.
    recipe: Another recipe than the plan's; likewise `sources`.
    teacher: The earlier stage or the shipped model that labels the scans, if not the stage before.
  """

  config: dict[str, str]
  recipe: str = ""
  sources: Sources | None = None
  teacher: int | str = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
  """The runs that make a shipped model.

  Attributes:
    model: The name that it ships under.
    init: The shipped model that the first stage starts from.
    teacher: The shipped model that labels its scans, or else the `--teacher` to give.
    sources: Within the folder that `staffjax data` builds.
    finish: Makes the final model from the last stage's, and the one that it started from. A stage
      that began with random weights counts as its own start.
  """

  model: str
  init: str = ""
  teacher: str = ""
  sources: Sources
  terms: str
  stages: tuple[Stage, ...]
  finish: Callable[[Model, Model], Model] | None = None


NON_COMMERCIAL = (
  "Non-commercial: some training data is CC BY-NC-SA 4.0, and some states no licence."
)
UNCLEAR = "Some training data states no licence. Ask its makers before commercial use."
BOOKS = tuple(f"chant-layers/{name}" for name in ("CH-P_18", "F-Pn_Latin_15181", "NZ-Wt_MSR-03"))
GENERAL = Sources(
  data=("handwritten/train", "chant-staves/train"),
  val=("handwritten/val",),
  symbols=("handwritten/train", "handwritten/train", "chant-shapes"),
  paper="paper",
)
REAL = dataclasses.replace(
  GENERAL, scores="scores/train", scans=("real/train", "mensural/train", "mensural/train")
)
CHANT = Sources(
  data=tuple(f"{book}/train" for book in BOOKS), symbols=("chant-shapes",), paper="paper"
)
OPEN_TERMS = (
  "Apache-2.0, like the code. Trained on generated pages and on engravings of CC0 scores."
)
SCORES = Sources(scores="scores/train")
# Mostly the quicker engravers. Recipes that share this mix share their cached pages.
ENGRAVER_MIX = (*["musescore"] * 9, *["verovio"] * 4, *["lilypond"] * 4)
MINED = {"patches.mined": "0.45"}


def length(steps: int, rate: float, decay: float, seed: int) -> dict[str, str]:
  """Validated at its end alone: until the rate has fallen, scores differ by noise."""
  keys = "steps", "validation.every", "optimiser.rate", "optimiser.decay", "seed"
  return dict(zip(keys, map(str, (steps, steps, rate, decay, seed)), strict=True))
