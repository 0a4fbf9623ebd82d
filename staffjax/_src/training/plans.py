"""How each shipped model is made: its data, and its stages of at most about two hours on a CPU."""

import dataclasses

from staffjax._src.data.synthesis.generator import LAYOUT_MIX
from staffjax._src.training.corpus import Sources


@dataclasses.dataclass(frozen=True)
class Stage:
  """Attributes:
  config: Changes to the recipe.
  recipe: Another recipe than the plan's; likewise `sources`.
  teacher: The earlier stage whose model labels the scans, if not the one before.
  """

  config: dict[str, str]
  recipe: str = ""
  sources: Sources | None = None
  teacher: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
  """Attributes:
  model: The name that it ships under.
  init: The shipped model that the first stage starts from.
  teacher: The `--teacher` to give, where it is a stage of another plan.
  sources: Within the folder that `staffjax data` builds.
  blend: The share of the last stage's starting weights in the final ones.
  """

  model: str
  init: str = ""
  teacher: str = ""
  sources: Sources
  terms: str
  stages: tuple[Stage, ...]
  blend: float = 0.0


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
_REAL = dataclasses.replace(
  _GENERAL, scores="scores/train", scans=("real/train", "mensural/train", "mensural/train")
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


def _length(steps: int, rate: float, decay: float, seed: int) -> dict[str, str]:
  """Validated at its end alone: until the rate has fallen, scores differ by noise."""
  keys = "steps", "validation.every", "optimiser.rate", "optimiser.decay", "seed"
  return dict(zip(keys, map(str, (steps, steps, rate, decay, seed)), strict=True))


_COMPACT_OPEN = Plan(
  model="compact_open",
  sources=Sources(scores="scores/train"),
  terms="Apache-2.0, like the code. Trained on generated pages and on engravings of CC0 scores.",
  stages=tuple(
    Stage(config, "compact_open")
    for config in (
      _STEADY | _pages(320, 160) | _PRINT_FIRST | {"steps": "10000"},
      _STEADY | _pages(720, 360) | {"steps": "20000", "seed": "1"},
      {"steps": "20000", "seed": "2", "optimiser.decay": "0.7"},
    )
  ),
)
_COMPACT_DEFAULT = tuple(
  Stage(config, "compact_default", dataclasses.replace(_REAL, scans=("real/train",)))
  for config in (
    _STEADY | {"steps": "7000", "validation.every": "3500", "seed": "3"},
    # Handwriting is the slowest to learn, so it gains a larger share.
    {"seed": "4", "patches.shares": "0.35,0.03,0.17,0.03,0.33,0.09", "validation.every": "10000"},
    # With symbols whole, a gentler stage attends to the edges of strokes.
    _length(12000, 0.0012, 0.9, 5)
    | {"patches.shares": "0.42,0.02,0.14,0.02,0.33,0.07", "patches.coarse": "0.09"}
    | {"loss.edge_weight": "0.6", "loss.cells": "0.16"}
    | {"loss.spine_weight": "2", "loss.hidden_spine_weight": "6"},
  )
)
# A cascade starts from the perceptrons of the compact network that the stages before it made.
_GRAFT = {"graft": "true"}
_NARROW = {"network.junction": "192,160,160"}
_ALL_INK = {"patches.shares": "0.28,0.01,0.12,0.1,0.27,0.22", "loss.junction_cells": "0.08"}
# With symbols whole, a stage attends to the edges of strokes, and to scraps of line.
_EDGES = {
  "patches.shares": "0.4,0.01,0.08,0.06,0.27,0.18",
  "loss.junction_cells": "0.08",
  "loss.edge_weight": "0.6",
  "loss.spine_weight": "2",
  "loss.hidden_spine_weight": "11",
  "loss.bare_weight": "2.5",
}
_MOSTLY_GENERATED = {"patches.shares": "0.04,0.12,0.25,0.38,0.06,0.15"}
_MORE_WORKSHEETS = {
  "patches.shares": "0.02,0.09,0.2,0.52,0.04,0.13",
  "patches.written": "800",
  "patches.written_kinds": ",".join([*LAYOUT_MIX, *["worksheet"] * 17]),
}
_WHOLE = {"loss.hidden_spine_weight": "24", "loss.bare_weight": "2"}
_MINED = {"patches.mined": "0.45"}

PLANS = {
  "compact_open": _COMPACT_OPEN,
  "open": dataclasses.replace(
    _COMPACT_OPEN,
    model="open",
    stages=(*_COMPACT_OPEN.stages, Stage(_GRAFT | _length(10000, 0.0025, 0.6, 3) | _WHOLE)),
  ),
  "default": Plan(
    model="default",
    init="compact_open",
    sources=_REAL,
    terms=_NON_COMMERCIAL,
    stages=(
      *_COMPACT_DEFAULT,
      Stage(_GRAFT | _NARROW | _length(5000, 0.002, 0, 1) | {"loss.stray_weight": "1"}),
      # The compact network labels the scans again: a cascade would teach itself its own errors.
      Stage(
        _length(12000, 0.002, 0.6, 6) | {"patches.shares": "0.29,0.01,0.1,0.09,0.28,0.23"},
        teacher=3,
      ),
      Stage(_GRAFT | _MINED | _length(7000, 0.002, 0, 7) | _ALL_INK | _WHOLE, teacher=3),
      Stage(_MINED | _length(11000, 0.002, 0.9, 8) | _ALL_INK | _WHOLE, teacher=3),
      Stage(_MINED | _length(11000, 0.0012, 0.9, 9) | _EDGES, teacher=3),
    ),
    # The seventh stage opens fewer notes, and the eighth leaves less line.
    blend=0.5,
  ),
  "scale": dataclasses.replace(
    _COMPACT_OPEN, model="scale", stages=(Stage({}), Stage(_length(5000, 0.003, 0.7, 1)))
  ),
  "finder_open": dataclasses.replace(
    _COMPACT_OPEN,
    model="finder_open",
    stages=(
      Stage(_length(3500, 0.004, 0, 0)),
      Stage(_length(6000, 0.003, 0, 1)),
      Stage(_length(6000, 0.003, 0.9, 2)),
      Stage(_length(8000, 0.003, 0.7, 3) | _MINED | {"patches.shares": "0,0,0.36,0.53,0.11"}),
    ),
  ),
  "finder": Plan(
    model="finder",
    init="finder_open",
    teacher="runs/default/stage-3",
    sources=dataclasses.replace(_REAL, symbols=(), scans=("real/train", "mensural/train")),
    terms=_NON_COMMERCIAL,
    stages=(
      Stage(_length(11000, 0.003, 0.7, 1) | _MINED | _MOSTLY_GENERATED),
      Stage(_length(12000, 0.002, 0.85, 2) | _MINED | _MORE_WORKSHEETS),
    ),
  ),
  "manuscript": Plan(
    model="manuscript", init="compact_open", sources=_CHANT, terms=_UNCLEAR, stages=(Stage({}),)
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
