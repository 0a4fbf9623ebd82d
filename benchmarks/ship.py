"""Trains the shipped models, measures them and writes them to checkpoints/.

  python -m benchmarks.ship --model=open,default

It runs in a folder whose data/ holds the public sets, as docs/models.md lays them out. A finished
workdir in runs/ is not trained again.
"""

import dataclasses
import pathlib
from collections.abc import Sequence
from typing import Any

from absl import app, flags, logging

from staffjax._src.cli import main as cli
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.evaluation import evaluate
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.methods.registry import NETWORKS, load_model
from staffjax._src.models.folder import write_model
from staffjax._src.system.machine import keep_freed_memory

_MODELS = flags.DEFINE_list("model", ["open", *sorted(set(NETWORKS) - {"open"})], "In order.")
_CHECKPOINTS = pathlib.Path(__file__).parents[1] / "checkpoints"

_BOOKS = [f"data/chant-layers/{name}" for name in ("CH-P_18", "F-Pn_Latin_15181", "NZ-Wt_MSR-03")]
_GENERAL = [
  "--data=data/handwritten/train,data/chant-staves/train",
  "--val=data/handwritten/val",
  "--symbols=data/handwritten/train,data/handwritten/train,data/chant-shapes",
  "--paper=data/paper",
]
_CHANT = [
  f"--data={','.join(f'{book}/train' for book in _BOOKS)}",
  "--symbols=data/chant-shapes",
  "--paper=data/paper",
]
# The narrow networks cannot hold all that their first run shows them. A second one keeps to fewer
# staff sizes, on larger patches.
_SECOND = [
  *_GENERAL,
  "--config.seed=1",
  "--config.steps=2500",
  "--config.validation.every=2500",
  "--config.optimiser.rate=0.003",
  "--config.batch=4",
  "--config.patches.size=192",
  "--config.patches.shares=0.72,0.02,0.2,0.06",
  "--config.patches.bilevel_share=0.65",
  "--config.patches.spacing=20,33",
  "--config.reading.spacing=21,32",
]
# By workdir. A model's last run ships.
_RUNS = {
  "open": ["--recipe=open"],
  "default": ["--recipe=default", *_GENERAL, "--init=open"],
  "default-2": [
    *("--recipe=default", *_GENERAL, "--init=runs/default", "--config.seed=2"),
    *("--config.steps=12000", "--config.optimiser.rate=0.002", "--config.patches.flush=true"),
  ],
  "manuscript": ["--recipe=manuscript", *_CHANT, "--init=runs/open"],
  "pixel_cnn": ["--recipe=pixel_cnn_narrow", *_CHANT],
  "sae": ["--recipe=sae_narrow", *_GENERAL],
  "unet": ["--recipe=unet_narrow", *_GENERAL],
  "sae-2": ["--recipe=sae_narrow", *_SECOND, "--init=runs/sae"],
  "unet-2": ["--recipe=unet_narrow", *_SECOND, "--init=runs/unet"],
  "gan-2": ["--recipe=gan_narrow", *_SECOND, "--init=runs/unet"],
  "sae-3": [
    *("--recipe=sae_narrow", *_SECOND, "--init=runs/sae-2", "--config.seed=2"),
    *("--config.steps=4000", "--config.validation.every=4000", "--config.patches.generated=200"),
    "--config.reading.threshold=0.3,0.5",
  ],
}
_CREDITS = {
  "handwritten": "MUSCIMA++ 2.0 (Hajič jr. and Pecina), made on CVC-MUSCIMA (Fornés, Dutta, Gordo "
  "and Lladós). CC BY-NC-SA 4.0.",
  "chant-staves": "Nevers and Assisi pages with staff lines labelled by the OMMR4all project, "
  "Würzburg (OMMR4all/datasets). No licence stated. Pixel labels are inferred from the lines.",
  "chant-layers": "Pages labelled in Pixel.js by people at DDMAL, McGill (DDMAL/mothra). No "
  "licence stated.",
  "chant-shapes": "Einsiedeln and Salzinnes masks labelled by people at DDMAL "
  "(DDMAL/e2e-omr-resources). No licence stated.",
  "paper": "Blank paper from DocCreator (LGPL-3.0) and Augraphy (MIT).",
}
_DIFFERENCES = {
  "sae": "16 filters in place of 96; patches of 128, then 192 pixels; Muon with a falling rate "
  "in place of Adadelta; threshold 0.5 on gray pages.",
  "unet": "16 to 32 filters a layer; patches of 128 pixels in batches of 8, then of 192 in "
  "batches of 4; Muon with a falling rate in place of Adam.",
  "gan": "16 to 32 filters a layer and a discriminator of 8 to 16; starts from the first run of "
  "unet; 192-pixel patches in batches of 4; Muon with a falling rate in place of Adam; the squared "
  "error alone for 40% of the run.",
  "pixel_cnn": "16 filters in place of 64; trained densely on 88-pixel patches with Muon, not on "
  "balanced windows with Adadelta; pages scaled to a staff spacing of 16 to 20.",
}
_SHARED_DIFFERENCE = (
  " One set of weights for every kind of page, trained on augmented and generated pages and not on "
  "the paper's."
)


def main(argv: Sequence[str]) -> int:
  logging.set_verbosity(logging.WARNING)
  keep_freed_memory()
  for name in _MODELS.value:
    run = max(run for run in _RUNS if run.partition("-")[0] == name)
    if status := _train(run):
      return status
    model = load_model(f"runs/{run}")
    used = _credits(run)
    tests = ["data/handwritten/test", "data/icdar2013", "data/other-scores"]
    if "chant-layers" in used:
      tests = [f"{book}/test" for book in _BOOKS]
    method = NetworkMethod(model)
    pages = [p for t in tests for p in evaluate.score_pages([method], open_dataset(t), name=t[5:])]
    scores = {
      row["set"]: {key: round(row[key], 2) for key in ("pages", "symbol_f", "staff_f", "macro_f1")}
      for row in evaluate.summarise(pages)
    }
    about: dict[str, Any] = model.about | {
      "credits": used,
      "terms": _terms(used),
      "scores": model.about["scores"] | scores,
    }
    if "init" in about:
      about["init"] = about["init"] | {"terms": _terms(_credits(_start(run)))}
    if name in _DIFFERENCES:
      about["differs_from_paper"] = _DIFFERENCES[name] + _SHARED_DIFFERENCE
    write_model(dataclasses.replace(model, about=about), _CHECKPOINTS / name)
    print(name, scores)
  return 0


def _train(run: str) -> int:
  """Trains the run that this one starts from first. Returns an exit status."""
  status = _train(_start(run)) if _start(run) else 0
  return status or cli.run(["train", *_RUNS[run], f"--workdir=runs/{run}", "--cache=cache"])


def _start(run: str) -> str:
  return next((flag.partition("/")[2] for flag in _RUNS[run] if flag.startswith("--init=")), "")


def _credits(run: str) -> dict[str, str]:
  command = " ".join(_RUNS.get(run, ()))
  return {key: text for key, text in _CREDITS.items() if f"data/{key}" in command}


def _terms(used: dict[str, str]) -> str:
  if not used:
    return "Apache-2.0, like the code. Trained on generated pages only, with no outside picture."
  if "handwritten" in used:
    return "Non-commercial: some training data is CC BY-NC-SA 4.0, and some states no licence."
  return "Some training data states no licence. Ask its makers before commercial use."


if __name__ == "__main__":
  app.run(main)
