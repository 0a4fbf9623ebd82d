"""The recipes of the line and ink networks. Each is one run from random weights."""

import dataclasses

from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.folder import Reading
from staffjax._src.pages import labels as label
from staffjax._src.training.corpus import Sources
from staffjax._src.training.plans import (
  CHANT,
  ENGRAVER_MIX,
  NON_COMMERCIAL,
  OPEN_TERMS,
  SCORES,
  UNCLEAR,
  Plan,
  Stage,
)
from staffjax._src.training.recipe import Optimiser, Recipe, Validation
from staffjax._src.training.tasks.line_ink.settings import Loss, Patches, Weights

DEFAULT = Recipe(
  name="default",
  network=LineInk(),
  reading=Reading(finder="finder"),
  patches=Patches(
    line=Weights(
      labelled=0.24,
      masks=0.01,
      generated=0.11,
      written=0.11,
      borrowed=0.06,
      engraved=0.29,
      scans=0.07,
      boxed=0.11,
    ),
    ink=Weights(
      labelled=0.07, masks=0.34, generated=0.1, written=0.12, engraved=0.13, scans=0.06, boxed=0.18
    ),
    bold_masks=True,
    generated=260,
    written=260,
    borrowed=120,
    engraved=260,
    engravers=ENGRAVER_MIX,
  ),
  loss=Loss(),
  optimiser=Optimiser(rate=3e-3, warmup=100, decay=0.7, average=300),
  validation=Validation(every=64000, generated=4, engraved=3, measure="wholeness"),
  steps=64000,
  batch=16,
)
DEFAULT_OPEN = dataclasses.replace(
  DEFAULT,
  name="default_open",
  reading=Reading(finder="finder_open"),
  validation=dataclasses.replace(DEFAULT.validation, every=15000),
  steps=20000,
)
# Its labels are brush strokes, whose middles are no hairlines.
DEFAULT_MANUSCRIPT = dataclasses.replace(
  DEFAULT,
  name="default_manuscript",
  classes=label.CLASSES,
  reading=Reading(spacing=(16.0, 20.0)),
  patches=Patches(
    line=Weights(labelled=0.6, generated=0.4),
    ink=Weights(labelled=0.75, generated=0.25),
    generated=260,
    bands=4,
    spacing=(14.0, 23.0),
    bilevel_share=0.15,
    coarse=0.0,
  ),
  loss=Loss(faint_spine_weight=1.0, faint_rim_weight=1.0, solid_weight=1.0, stray_weight=1.0),
  optimiser=Optimiser(rate=3e-3, warmup=50, decay=0.8, average=200),
  validation=Validation(every=12000, measure="macro_f1"),
  steps=12000,
)

# What `finetune` and `adapt` mean for a run that starts from these networks.
_OWN_PAGES = Weights(labelled=1.0, masks=1.0)
FINETUNE = dataclasses.replace(
  DEFAULT,
  name="finetune",
  classes=(),
  fit_to_data=True,
  patches=Patches(line=_OWN_PAGES, ink=_OWN_PAGES, spacing=(), coarse=0.0, bilevel_share=1.0),
  optimiser=Optimiser(rate=2e-3, decay=0.9, warmup=20),
  validation=Validation(every=400, share=0.1, measure="macro_f1"),
  steps=1200,
)
# Generated pages keep what the book's scans cannot teach. The ink network is left as it is, since
# on its own labels it learns to drop hairlines.
_OWN_SCANS = Weights(generated=0.1, written=0.25, scans=0.65, boxed=0.65)
ADAPT = dataclasses.replace(
  DEFAULT,
  name="adapt",
  patches=Patches(line=_OWN_SCANS, ink=_OWN_SCANS, size=32, generated=24, written=40, relined=0.6),
  loss=Loss(ink_weight=0.0),
  optimiser=Optimiser(rate=8e-4, decay=0.9, weight_decay=0.0, average=100),
  validation=Validation(every=1000, generated=2, measure="wholeness"),
  steps=1000,
)

RECIPES = {recipe.name: recipe for recipe in (DEFAULT, DEFAULT_OPEN, DEFAULT_MANUSCRIPT)}
_ALL_DATA = Sources(
  data=("handwritten/train", "dibco/train"),
  val=("handwritten/val",),
  symbols=("handwritten/train", "handwritten/train", "chant-shapes"),
  paper="paper",
  scores="scores/train",
  scans=("real/train", "mensural/train", "debussy/train", "chant-staves/train"),
)
PLANS = {
  "default": Plan(
    model="default", teacher="cascade", sources=_ALL_DATA, terms=NON_COMMERCIAL, stages=(Stage({}),)
  ),
  "default_open": Plan(model="open", sources=SCORES, terms=OPEN_TERMS, stages=(Stage({}),)),
  "default_manuscript": Plan(
    model="default_manuscript", init="open", sources=CHANT, terms=UNCLEAR, stages=(Stage({}),)
  ),
}
