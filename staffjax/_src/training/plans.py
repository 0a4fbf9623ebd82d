"""How each shipped model is made: its data, and its stages of at most about two hours on a CPU."""

import dataclasses

from staffjax._src.training.corpus import Sources


@dataclasses.dataclass(frozen=True)
class Stage:
  """Attributes:
  config: Changes to the recipe.
  recipe: Another recipe than the plan's.
  """

  config: dict[str, str]
  recipe: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
  """Attributes:
  model: The name that it ships under.
  init: The shipped model that the first stage starts from.
  sources: Within the folder that `staffjax data` builds.
  """

  model: str
  init: str = ""
  sources: Sources
  terms: str
  stages: tuple[Stage, ...]


_NON_COMMERCIAL = (
  "Non-commercial: some training data is CC BY-NC-SA 4.0, and some states no licence."
)
_UNCLEAR = "Some training data states no licence. Ask its makers before commercial use."
BOOKS = tuple(f"chant-layers/{name}" for name in ("CH-P_18", "F-Pn_Latin_15181", "NZ-Wt_MSR-03"))
_GENERAL = Sources(
  data=("handwritten/train", "chant-staves/train"),
  val=("handwritten/val",),
  symbols=("handwritten/train", "handwritten/train", "chant-shapes"),
  paper="paper",
)
_CHANT = Sources(
  data=tuple(f"{book}/train" for book in BOOKS), symbols=("chant-shapes",), paper="paper"
)
# The narrow networks cannot hold all that their first stage shows them. Later ones keep to fewer
# staff sizes, on larger patches.
_NARROWED = {
  "seed": "1",
  "steps": "2500",
  "validation.every": "2500",
  "optimiser.rate": "0.003",
  "batch": "4",
  "patches.size": "192",
  "patches.shares": "0.72,0.02,0.2,0.06",
  "patches.bilevel_share": "0.65",
  "patches.spacing": "20,33",
  "reading.spacing": "21,32",
}
_LAST_SAE = {
  "seed": "2",
  "steps": "4000",
  "validation.every": "4000",
  "patches.generated": "200",
  "reading.threshold": "0.3,0.5",
}
_STEADY = {"optimiser.decay": "0"}
_PRINT_FIRST = {"patches.shares": "0,0,0.45,0,0.55", "patches.written": "0"}


def _pages(generated: int, engraved: int) -> dict[str, str]:
  """A small pool, mostly from the quicker engravers."""
  engravers = ",".join(["musescore"] * 9 + ["verovio"] * 4 + ["lilypond"] * 4)
  counts = {"patches.generated": str(generated), "patches.engraved": str(engraved)}
  return counts | {"patches.engravers": engravers}


PLANS = {
  "open": Plan(
    model="open",
    sources=Sources(scores="scores/train"),
    terms="Apache-2.0, like the code. Trained on generated pages and on engravings of CC0 scores.",
    stages=(
      Stage(_STEADY | _pages(320, 160) | _PRINT_FIRST | {"steps": "10000"}),
      Stage(_STEADY | _pages(720, 360) | {"steps": "20000", "seed": "1"}),
      Stage({"steps": "20000", "seed": "2", "optimiser.decay": "0.7"}),
    ),
  ),
  "default": Plan(
    model="default",
    init="open",
    sources=dataclasses.replace(_GENERAL, scores="scores/train", scans=("real/train",)),
    terms=_NON_COMMERCIAL,
    stages=(
      Stage(_STEADY | {"steps": "7000", "validation.every": "3500", "seed": "3"}),
      # Handwriting is the slowest to learn, so it gains a larger share. While the rate is high,
      # validation scores differ by noise alone, so few are taken.
      Stage(
        {
          "seed": "4",
          "patches.shares": "0.35,0.03,0.17,0.03,0.33,0.09",
          "validation.every": "10000",
        }
      ),
      # With symbols whole, a gentler stage attends to the edges of strokes.
      Stage(
        {
          "seed": "5",
          "steps": "12000",
          "validation.every": "12000",
          "optimiser.rate": "0.0012",
          "optimiser.decay": "0.9",
          "patches.shares": "0.42,0.02,0.14,0.02,0.33,0.07",
          "patches.coarse": "0.09",
          "loss.edge_weight": "0.6",
          "loss.cells": "0.16",
          "loss.spine_weight": "2",
          "loss.hidden_spine_weight": "6",
        }
      ),
    ),
  ),
  "manuscript": Plan(
    model="manuscript", init="open", sources=_CHANT, terms=_UNCLEAR, stages=(Stage({}),)
  ),
  "sae_narrow": Plan(
    model="sae",
    sources=_GENERAL,
    terms=_NON_COMMERCIAL,
    stages=(Stage({}), Stage(_NARROWED), Stage(_NARROWED | _LAST_SAE)),
  ),
  "unet_narrow": Plan(
    model="unet", sources=_GENERAL, terms=_NON_COMMERCIAL, stages=(Stage({}), Stage(_NARROWED))
  ),
  "gan_narrow": Plan(
    model="gan",
    sources=_GENERAL,
    terms=_NON_COMMERCIAL,
    stages=(Stage({}, "unet_narrow"), Stage(_NARROWED)),
  ),
  "pixel_cnn_narrow": Plan(model="pixel_cnn", sources=_CHANT, terms=_UNCLEAR, stages=(Stage({}),)),
}
