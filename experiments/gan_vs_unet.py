"""Does the adversarial loss help? One generator under three losses, at equal steps, over seeds.

  python -m experiments.gan_vs_unet --train=icdar2013 --test=icdar2013 --setting=full

"L2 alone" is the control: the GAN's own recipe, with its discriminator never switched on. A seed
fixes the first weights and the patches for all three. The small setting trains a narrow generator
on bilevel patches, and scores bilevel pages.
"""

import functools
import itertools

import numpy as np
from absl import flags

import staffjax
from experiments import study

_TRAIN = flags.DEFINE_string("train", None, "Pages to train on.", required=True)
_TEST = flags.DEFINE_list("test", None, "Datasets to score.", required=True)
_FORM = flags.DEFINE_enum("form", "bilevel", ["bilevel", "gray"], "In the full setting.")
_SEEDS = flags.DEFINE_integer("seeds", 3, "Runs for each loss.", lower_bound=1)
_STEPS = flags.DEFINE_integer("steps", 1500, "Of a run in the small setting.", lower_bound=1)

_LOSSES = {
  "cross-entropy": ("unet", {}),
  "L2 alone": ("gan", {"loss.pretrain": 1}),
  "L2 and discriminator": ("gan", {}),
}
_SMALL = {
  "network.filters": "16,16,24,32,32,32",
  "loss.discriminator": "8,8,16,16",
  "loss.discriminator_hidden": 32,
  "patches.size": 128,
  "patches.augment": True,
  "patches.bilevel_share": 1,
  "batch": 8,
  "optimiser.decay": 0.3,
}


def main(run: study.Study) -> None:
  form = _FORM.value if run.full else "bilevel"
  train = staffjax.open_dataset(_TRAIN.value, split="train", pages=form)
  small = {} if run.full else _SMALL | {"steps": _STEPS.value, "validation.every": _STEPS.value}

  def measure(loss: str, seed: int, folder: str) -> study.Row:
    recipe, config = _LOSSES[loss]
    recipe += "_gray" * (form == "gray")
    model = run.fit(recipe, small | config | {"seed": seed}, train).model
    found = study.scores(model, staffjax.open_dataset(folder, pages=form))
    return {"symbol F": found.symbol_f, "damaged": found.damaged}

  rows = []
  for folder, loss in itertools.product(_TEST.value, _LOSSES):
    runs = [
      run.once(f"{loss}, seed {seed}, on {folder}", functools.partial(measure, loss, seed, folder))
      for seed in range(_SEEDS.value)
    ]
    row: study.Row = {"set, loss": f"{folder}, {loss}"}
    for key in runs[0]:
      values = [found[key] for found in runs if found[key] is not None]
      if values:
        row |= {
          key: float(np.mean(values)),
          f"least {key}": min(values),
          f"most {key}": max(values),
        }
    rows.append(row)
  spread = ["least symbol F", "symbol F", "most symbol F"]
  run.finish(rows, lambda axes: study.bars(axes, rows, "set, loss", spread, "symbol F"))


if __name__ == "__main__":
  study.run(main)
