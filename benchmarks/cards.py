"""Scores a model that `staffjax train --stages` made, and writes it to checkpoints/ with its card.

  python -m benchmarks.cards --recipe=open --trained=runs/open

Without --trained, the shipped weights get a fresh card.
"""

import dataclasses
import pathlib
from collections.abc import Sequence
from typing import Any

from absl import app, flags, logging

import staffjax
from staffjax._src.data.datasets.public.credits import CREDITS
from staffjax._src.networks.architectures import Labeller
from staffjax._src.networks.folder import write_model
from staffjax._src.pipeline.registry import SHIPPED, load_model
from staffjax._src.system import settings
from staffjax._src.system.machine import keep_freed_memory
from staffjax._src.training.plans import BOOKS, Plan
from staffjax._src.training.recipes import plans

_RECIPE = flags.DEFINE_enum("recipe", None, list(plans()), "The model's recipe.", required=True)
_TRAINED = flags.DEFINE_string("trained", None, "Its workdir.")
_ROOT = flags.DEFINE_string("root", "data", "The folder that staffjax data built.")
_CHECKPOINTS = pathlib.Path(__file__).parents[1] / "checkpoints"

_TESTS = (
  *(f"engraved/test/{form}" for form in ("bilevel", "scan", "gray")),
  *("mensural/test", "handwritten/test", "icdar2013", "other-scores"),
)
_MEASURES = (
  *("pages", "notes_opened", "line_left_unboxed"),
  *("damaged", "symbol_f", "staff_f", "macro_f1"),
)
_ALL_PAPERS = (
  "Trained on augmented and generated pages, not on the paper's, and for a fixed number of steps.",
  "Patches are drawn mostly on the staves. Pages are levelled and scaled to a known staff size.",
  "Muon with weight decay, clipping and a falling rate, in place of the paper's optimiser.",
)
_BOTH_FORMS = "One set of weights for bilevel and gray pages, not one for each."
_INK_ALONE = "On bilevel patches the loss counts ink alone; the paper's counts every pixel."
_WINDOWS = "Pages are read in overlapping windows, not resized to 32 patches."
_DIFFERENCES = {
  "sae": (
    "16 filters in place of 96.",
    _INK_ALONE,
    "Patches of 128 pixels in batches of 8, then of 192 in batches of 4, in place of 256 and 8.",
    "The threshold on gray pages is 0.5, not 0.1.",
    "Pages are tiled with a halo, not cut into windows that do not overlap.",
  ),
  "sae_published": (
    _INK_ALONE,
    "Patches of 160 pixels in batches of 32, in place of 256 and 8. Products are in bfloat16.",
    "The weights are a moving average. The threshold on gray pages is 0.5, not 0.1.",
    "Pages are tiled with a halo, not cut into windows that do not overlap.",
  ),
  "unet": (
    "16 to 32 filters a layer; the paper gives no counts.",
    _INK_ALONE,
    "Patches of 128 pixels in batches of 8, then of 192 in batches of 4, in place of 256 and 32.",
    _WINDOWS,
  ),
  "gan": (
    "16 to 32 filters a layer, and 8 to 16 in the discriminator; the paper gives no counts.",
    _INK_ALONE,
    "The L2 term is a mean squared error, not a norm, so the adversarial term weighs far more.",
    "Starts from the first stage of unet, then has the L2 term alone for 40% of its steps.",
    "Patches of 192 pixels in batches of 4, in place of 256 and 32.",
    _WINDOWS,
  ),
  "pixel_cnn": (
    "16 filters in place of 64, and the first pooling keeps stride 1.",
    "Trained densely on patches of 88 pixels in batches of 8, not on 32 single windows, so the "
    "classes count by their area and not evenly.",
    "Staff spacings of 16 to 20 pixels, where the paper's pages have about 50.",
  ),
}


def main(argv: Sequence[str]) -> None:
  logging.set_verbosity(logging.WARNING)
  keep_freed_memory()
  plan, root = plans()[_RECIPE.value], pathlib.Path(_ROOT.value)
  source = _TRAINED.value or plan.model
  model, used = load_model(source), _sets_used(plan)
  tests = [f"{book}/test" for book in BOOKS] if "chant-layers" in used else _TESTS
  scores = _scores(source, root, tests) if isinstance(model.architecture, Labeller) else {}
  validation = {k: v for k, v in model.about["scores"].items() if k.startswith("validation")}
  # The card's command, settings and lineage stay those of the runs that were made.
  about: dict[str, Any] = model.about | {
    "remake": f"staffjax train --recipe={_RECIPE.value} --stages=all --workdir=runs/{plan.model}"
    + (f" --teacher={plan.teacher}" if plan.teacher not in ("", *SHIPPED) else ""),
    "credits": {name: str(CREDITS[name]) for name in used},
    "terms": plan.terms,
    "scores": validation | scores,
  }
  if plan.model in _DIFFERENCES:
    about["differs_from_paper"] = " ".join((*_DIFFERENCES[plan.model], _BOTH_FORMS, *_ALL_PAPERS))
  write_model(dataclasses.replace(model, about=about), _CHECKPOINTS / plan.model)
  print(plan.model, scores)


def _scores(source: str, root: pathlib.Path, tests: Sequence[str]) -> dict[str, dict[str, float]]:
  found = staffjax.evaluate(source, [root / test for test in tests])
  for failure in found.failures:
    logging.warning("Not on the card: %s", failure)
  return {
    row.set.removeprefix(f"{root}/"): {
      key: round(value, 2) for key in _MEASURES if (value := getattr(row, key)) is not None
    }
    for row in found.sets
  }


def _sets_used(plan: Plan) -> list[str]:
  sources = [settings.to_json(stage.sources or plan.sources) for stage in plan.stages]
  folders = ",".join(settings.as_text(v) for each in sources for v in each.values()).split(",")
  own = [folder.partition("/")[0] for folder in folders if folder]
  return list(dict.fromkeys(own + (_sets_used(plans()[plan.init]) if plan.init else [])))


if __name__ == "__main__":
  app.run(main)
