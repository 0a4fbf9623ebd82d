"""The SAE's grid over depth, window, filters and kernel.

  python -m experiments.sae_grid --train=icdar2013 --test=icdar2013 --setting=full

The full setting trains all 300 combinations. The small one changes one setting at a time.
"""

import functools
import itertools

from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset

_TRAIN = flags.DEFINE_string("train", None, "Pages to train on.", required=True)
_TEST = flags.DEFINE_string("test", None, "Pages to score.", required=True)
_FORM = flags.DEFINE_enum("form", "bilevel", ["bilevel", "gray"], "The kind of page.")

_FULL = itertools.product((1, 2, 3), (64, 128, 256, 384, 512), (16, 32, 64, 96), (3, 5, 7, 9, 11))
_SMALL = [
  (3, 128, 12, 5),
  (1, 128, 12, 5),
  (2, 128, 12, 5),
  (3, 64, 12, 5),
  (3, 128, 6, 5),
  (3, 128, 12, 3),
]


def main(run: study.Study) -> None:
  train = open_dataset(_TRAIN.value, split="train", pages=_FORM.value)
  test = open_dataset(_TEST.value, pages=_FORM.value)

  def measure(depth: int, window: int, filters: int, kernel: int) -> study.Row:
    recipe = run.sae(
      _FORM.value,
      network__depth=depth,
      network__filters=filters,
      network__kernel=kernel,
      patches__size=window,
    )
    model = run.fit(recipe, train)
    return {
      "depth, window, filters, kernel": f"{depth}, {window}, {filters}, {kernel}",
      "weights": sum(array.size for array in model.weights.values()),
      "symbol F": study.scores(model, test)["symbol_f"],
    }

  grid = _FULL if run.full else _SMALL
  rows = [run.once(f"grid point {point}", functools.partial(measure, *point)) for point in grid]
  best = sorted(rows, key=lambda row: -row["symbol F"])[:20]
  run.finish(rows, lambda axes: study.bars(axes, best, next(iter(best[0])), ["symbol F"], "%"))


if __name__ == "__main__":
  study.run(main)
