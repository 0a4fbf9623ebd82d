"""The recipes of the staff finders and the scale network, and how the shipped ones are made."""

import dataclasses

from staffjax._src.data.synthesis.generator import LAYOUT_MIX, TROUBLE_MIX, WIDE_MIX
from staffjax._src.networks.architectures import (
  Finder,
  Scale,
)
from staffjax._src.training.plans import (
  ENGRAVER_MIX,
  MINED,
  NON_COMMERCIAL,
  OPEN_TERMS,
  REAL,
  SCORES,
  Plan,
  Stage,
  length,
)
from staffjax._src.training.recipe import Optimiser, Recipe, Validation
from staffjax._src.training.tasks.labeller import Loss
from staffjax._src.training.tasks.mixture import Patches, Weights, weighted

replace = dataclasses.replace

FINDER_OPEN = Recipe(
  name="finder_open",
  network=Finder(),
  classes=(),
  loss=Loss(),
  patches=Patches(
    size=192,
    spacing=(4.2, 11.0),
    weights=Weights(generated=0.45, written=0.4, engraved=0.15),
    generated=400,
    written=500,
    written_kinds=LAYOUT_MIX,
    engraved=270,
    engravers=(*["musescore"] * 4, *["lilypond"] * 4, "verovio", "verovio"),
    kinds=WIDE_MIX,
  ),
  optimiser=Optimiser(rate=4e-3, average=200, decay=0.5),
  validation=Validation(every=1000, generated=24),
  steps=5000,
)
FINDER = replace(
  FINDER_OPEN,
  name="finder",
  patches=replace(
    FINDER_OPEN.patches,
    weights=Weights(
      bilevel=0.04, gray=0.2, generated=0.24, written=0.24, engraved=0.06, scans=0.22
    ),
  ),
  optimiser=replace(FINDER_OPEN.optimiser, rate=3e-3, decay=0.8),
  seed=1,
)
SCALE = replace(
  FINDER_OPEN,
  name="scale",
  network=Scale(),
  patches=replace(
    FINDER_OPEN.patches,
    spacing=(0.9, 30.0),
    weights=Weights(generated=0.55, written=0.3, engraved=0.15),
  ),
  validation=Validation(every=2000, generated=24),
  steps=2000,
  batch=32,
)


RECIPES = {recipe.name: recipe for recipe in (FINDER, FINDER_OPEN, SCALE)}

_MOSTLY_GENERATED = weighted(
  bilevel=0.04, gray=0.12, generated=0.25, written=0.38, engraved=0.06, scans=0.15
)
_MORE_WORKSHEETS = {
  **weighted(bilevel=0.02, gray=0.09, generated=0.2, written=0.52, engraved=0.04, scans=0.13),
  "patches.written": "800",
  "patches.written_kinds": ",".join([*LAYOUT_MIX, *["worksheet"] * 17]),
}
_TROUBLE = {
  **weighted(bilevel=0.02, gray=0.12, generated=0.18, written=0.52, engraved=0.06, scans=0.1),
  "patches.generated": "260",
  "patches.written": "720",
  "patches.written_kinds": ",".join([*LAYOUT_MIX, *["worksheet"] * 10, *TROUBLE_MIX * 2]),
  "patches.engraved": "260",
  "patches.engravers": ",".join(ENGRAVER_MIX),
}
_FINDER_SOURCES = dataclasses.replace(REAL, symbols=(), scans=("real/train", "mensural/train"))
# Old handwriting with no music on it.
_WITH_LETTERS = dataclasses.replace(_FINDER_SOURCES, data=(*REAL.data, "dibco/train"))
PLANS = {
  "scale": Plan(
    sources=SCORES,
    terms=OPEN_TERMS,
    model="scale",
    stages=(Stage({}), Stage(length(5000, 0.003, 0.7, 1))),
  ),
  "finder_open": Plan(
    sources=SCORES,
    terms=OPEN_TERMS,
    model="finder_open",
    stages=(
      Stage(length(3500, 0.004, 0, 0)),
      Stage(length(6000, 0.003, 0, 1)),
      Stage(length(6000, 0.003, 0.9, 2)),
      Stage(
        length(8000, 0.003, 0.7, 3) | MINED | weighted(generated=0.36, written=0.53, engraved=0.11)
      ),
    ),
  ),
  "finder": Plan(
    model="finder",
    init="finder_open",
    teacher="runs/cascade/stage-3",
    sources=_FINDER_SOURCES,
    terms=NON_COMMERCIAL,
    stages=(
      Stage(length(11000, 0.003, 0.7, 1) | MINED | _MOSTLY_GENERATED),
      Stage(length(12000, 0.002, 0.85, 2) | MINED | _MORE_WORKSHEETS),
      Stage(
        length(10000, 0.0015, 0.85, 3) | MINED | _TROUBLE, sources=_WITH_LETTERS, teacher="cascade"
      ),
    ),
  ),
}
