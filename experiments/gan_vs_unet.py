"""Does the adversarial loss help? The same generator, data, seed and steps, with and without it.

  python -m experiments.gan_vs_unet --train=icdar2013 --test=icdar2013 --setting=full

The full setting trains both at the published size. The small one scores the shipped pair, whose
recipes differ in the loss alone.
"""

import functools

from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.methods.registry import load_model
from staffjax._src.system.errors import UsageError
from staffjax._src.training.recipes import named_recipe

_TRAIN = flags.DEFINE_string("train", None, "Pages to train on, in the full setting.")
_TEST = flags.DEFINE_list("test", None, "Datasets to score.", required=True)


def main(run: study.Study) -> None:
  if run.full and not _TRAIN.value:
    raise UsageError("the full setting trains. Give --train=DIR.")

  def measure(name: str, folder: str, group: str) -> float:
    form = group or "bilevel"
    if run.full:
      recipe = named_recipe(name if form == "bilevel" else f"{name}_gray")
      model = run.fit(recipe, open_dataset(_TRAIN.value or "", split="train", pages=form))
    else:
      model = load_model(name)
    return study.scores(model, open_dataset(folder, pages=form))["symbol_f"]

  rows = []
  for folder in _TEST.value:
    for group in dict.fromkeys(example.group for example in open_dataset(folder)):
      row: study.Row = {"set": f"{folder} {group}".strip()}
      for name in ("gan", "unet"):
        row[name] = run.once(
          f"{name} on {row['set']}", functools.partial(measure, name, folder, group)
        )
      rows.append(row)
  run.finish(rows, lambda axes: study.bars(axes, rows, "set", ["gan", "unet"], "symbol F"))


if __name__ == "__main__":
  study.run(main)
