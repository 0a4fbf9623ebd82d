"""The recipes of the cascade and the compact network."""

import dataclasses

from staffjax._src.data.synthesis.generator import PEN_MIX, WIDE_MIX
from staffjax._src.legacy.architectures import Cascade, Compact
from staffjax._src.legacy.training.plans import PLANS as PLANS
from staffjax._src.legacy.training.settings import CellLoss
from staffjax._src.networks.folder import Reading
from staffjax._src.pages import labels as label
from staffjax._src.training.recipe import Optimiser, Recipe, Validation
from staffjax._src.training.tasks.mixture import Patches, Weights
from staffjax._src.training.tasks.published import CHANT_PATCHES, CHANT_READING

replace = dataclasses.replace

COMPACT = Compact(
  widths=(24, 40, 64),
  decoder=(0, 1),
  context=16,
  hidden=(64, 64),
  junction=(192, 160, 160),
  sure=0.02,
)
# The shipped cascades take their perceptrons from compact networks that these two recipes train.
COMPACT_OPEN = Recipe(
  name="compact_open",
  network=COMPACT,
  patches=Patches(
    weights=Weights(generated=0.37, written=0.15, engraved=0.48),
    generated=1200,
    written=150,
    engraved=600,
    engravers=(*["musescore"] * 4, *["lilypond"] * 4, "verovio", "verovio"),
    kinds=WIDE_MIX,
    junctions=0.5,
    coarse=0.12,
  ),
  loss=CellLoss(
    cells=0.125, gate_weight=1.0, spine_weight=3.0, hidden_spine_weight=8.0, gap_weight=2.0
  ),
  optimiser=Optimiser(average=500),
  validation=Validation(every=2500, generated=8, engraved=9, measure="wholeness"),
  steps=20000,
  batch=16,
)
COMPACT_DEFAULT = replace(
  COMPACT_OPEN,
  name="compact_default",
  patches=replace(
    COMPACT_OPEN.patches,
    weights=Weights(bilevel=0.27, gray=0.04, generated=0.2, written=0.04, engraved=0.35, scans=0.1),
    borrowed=120,
    written=0,
  ),
  seed=1,
)
OPEN = replace(
  COMPACT_OPEN,
  name="open",
  network=Cascade(),
  reading=Reading(finder="finder_open"),
  patches=replace(
    COMPACT_OPEN.patches,
    weights=Weights(generated=0.27, written=0.35, engraved=0.38),
    generated=400,
    written=300,
    written_kinds=PEN_MIX,
    engraved=270,
    bilevel_share=0.45,
    coarse=0.09,
  ),
  loss=replace(
    COMPACT_OPEN.loss,
    edge_weight=0.5,
    cells=0.2,
    junction_cells=0.07,
    gate_weight=0.5,
    hidden_spine_weight=12.0,
    faint_spine_weight=1.7,
    stray_weight=3.0,
  ),
)
CASCADE = replace(
  OPEN,
  name="cascade",
  reading=Reading(finder="finder"),
  patches=replace(
    OPEN.patches,
    weights=Weights(
      bilevel=0.24, gray=0.01, generated=0.12, written=0.11, engraved=0.3, scans=0.22
    ),
    borrowed=60,
    relined=0.35,
  ),
  seed=1,
)
# For a book with no labels. Generated pages keep what its scans cannot teach.
ADAPT = replace(
  OPEN,
  name="adapt",
  patches=replace(
    OPEN.patches,
    weights=Weights(generated=0.1, written=0.25, scans=0.65),
    generated=24,
    written=40,
    engraved=0,
    relined=0.6,
  ),
  loss=replace(OPEN.loss, hidden_spine_weight=24.0, bare_weight=2.0),
  optimiser=replace(OPEN.optimiser, rate=8e-4, decay=0.9, average=100),
  validation=replace(OPEN.validation, every=1000, generated=2),
  steps=1000,
)

MANUSCRIPT = Recipe(
  name="manuscript",
  network=replace(COMPACT, colour=True),
  classes=label.CLASSES,
  reading=CHANT_READING,
  patches=CHANT_PATCHES,
  loss=CellLoss(edge_weight=0.6, cells=0.35, junction_cells=0.06),
  optimiser=Optimiser(average=300),
  validation=Validation(every=2000, generated=6, measure="macro_f1"),
  steps=8000,
)
FINETUNE = Recipe(
  name="finetune",
  network=MANUSCRIPT.network,
  classes=(),
  fit_to_data=True,
  reading=CHANT_READING,
  patches=Patches(
    spacing=(),
    weights=Weights(bilevel=1.0, gray=1.0),
    bilevel_share=1.0,
    gentle=True,
    even_classes=True,
  ),
  loss=CellLoss(edge_weight=1.0, cells=0.4, junction_cells=0.06),
  optimiser=Optimiser(rate=2e-3, decay=0.9, warmup=20),
  validation=Validation(every=400, share=0.1, measure="macro_f1"),
  steps=1200,
)


RECIPES = {
  recipe.name: recipe
  for recipe in (CASCADE, OPEN, MANUSCRIPT, FINETUNE, ADAPT, COMPACT_DEFAULT, COMPACT_OPEN)
}
