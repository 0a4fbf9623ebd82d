"""The stages by which the shipped cascades and compact networks were made."""

import dataclasses

from staffjax._src.networks.folder import Model
from staffjax._src.training.plans import (
  CHANT,
  ENGRAVER_MIX,
  MINED,
  NON_COMMERCIAL,
  OPEN_TERMS,
  REAL,
  SCORES,
  UNCLEAR,
  Plan,
  Stage,
  length,
)
from staffjax._src.training.tasks.mixture import weighted

_STEADY = {"optimiser.decay": "0"}
_PRINT_FIRST = {**weighted(generated=0.45, engraved=0.55), "patches.written": "0"}


def _pages(generated: int, engraved: int) -> dict[str, str]:
  """A small pool, mostly from the quicker engravers."""
  engravers = ",".join(ENGRAVER_MIX)
  counts = {"patches.generated": str(generated), "patches.engraved": str(engraved)}
  return counts | {"patches.engravers": engravers}


_COMPACT_OPEN = Plan(
  model="compact_open",
  sources=SCORES,
  terms=OPEN_TERMS,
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
  Stage(config, "compact_default", dataclasses.replace(REAL, scans=("real/train",)))
  for config in (
    _STEADY | {"steps": "7000", "validation.every": "3500", "seed": "3"},
    # Handwriting is the slowest to learn, so it gains a larger share.
    {
      "seed": "4",
      **weighted(bilevel=0.35, gray=0.03, generated=0.17, written=0.03, engraved=0.33, scans=0.09),
      "validation.every": "10000",
    },
    # With symbols whole, a gentler stage attends to the edges of strokes.
    length(12000, 0.0012, 0.9, 5)
    | {
      **weighted(bilevel=0.42, gray=0.02, generated=0.14, written=0.02, engraved=0.33, scans=0.07),
      "patches.coarse": "0.09",
    }
    | {"loss.edge_weight": "0.6", "loss.cells": "0.16"}
    | {"loss.spine_weight": "2", "loss.hidden_spine_weight": "6"},
  )
)
# A cascade starts from the perceptrons of the compact network that the stages before it made.
_GRAFT = {"graft": "true"}
_NARROW = {"network.junction": "192,160,160"}
_ALL_INK = {
  **weighted(bilevel=0.28, gray=0.01, generated=0.12, written=0.1, engraved=0.27, scans=0.22),
  "loss.junction_cells": "0.08",
}
# With symbols whole, a stage attends to the edges of strokes, and to scraps of line.
_EDGES = {
  **weighted(bilevel=0.4, gray=0.01, generated=0.08, written=0.06, engraved=0.27, scans=0.18),
  "loss.junction_cells": "0.08",
  "loss.edge_weight": "0.6",
  "loss.spine_weight": "2",
  "loss.hidden_spine_weight": "11",
  "loss.bare_weight": "2.5",
}
_WHOLE = {"loss.hidden_spine_weight": "24", "loss.bare_weight": "2"}


def _blended(model: Model, start: Model) -> Model:
  """The mean of two stages: the seventh opens fewer notes, and the eighth leaves less line."""
  weights = {name: (start.weights[name] + array) / 2 for name, array in model.weights.items()}
  scores = {"validation before the blend": model.about["scores"]["validation"]}
  return dataclasses.replace(
    model, weights=weights, about={**model.about, "blend": 0.5, "scores": scores}
  )


PLANS = {
  "compact_open": _COMPACT_OPEN,
  "open": dataclasses.replace(
    _COMPACT_OPEN,
    model="cascade_open",
    stages=(*_COMPACT_OPEN.stages, Stage(_GRAFT | length(10000, 0.0025, 0.6, 3) | _WHOLE)),
  ),
  "cascade": Plan(
    model="cascade",
    init="compact_open",
    sources=REAL,
    terms=NON_COMMERCIAL,
    stages=(
      *_COMPACT_DEFAULT,
      Stage(_GRAFT | _NARROW | length(5000, 0.002, 0, 1) | {"loss.stray_weight": "1"}),
      # The compact network labels the scans again: a cascade would teach itself its own errors.
      Stage(
        length(12000, 0.002, 0.6, 6)
        | weighted(bilevel=0.29, gray=0.01, generated=0.1, written=0.09, engraved=0.28, scans=0.23),
        teacher=3,
      ),
      Stage(_GRAFT | MINED | length(7000, 0.002, 0, 7) | _ALL_INK | _WHOLE, teacher=3),
      Stage(MINED | length(11000, 0.002, 0.9, 8) | _ALL_INK | _WHOLE, teacher=3),
      Stage(MINED | length(11000, 0.0012, 0.9, 9) | _EDGES, teacher=3),
    ),
    finish=_blended,
  ),
  "manuscript": Plan(
    model="manuscript", init="compact_open", sources=CHANT, terms=UNCLEAR, stages=(Stage({}),)
  ),
}
