"""Symbol F against the number of pages that the SAE trains on.

  python -m experiments.sae_training_size --train=icdar2013 --test=icdar2013 --setting=full

A fifth of the training pages is set aside first, and validates every size.
"""

import functools
from typing import Any

import numpy as np
from absl import flags

import staffjax
from experiments import study

_TRAIN = flags.DEFINE_string("train", None, "Pages to train on.", required=True)
_TEST = flags.DEFINE_string("test", None, "Pages to score.", required=True)
_FORM = flags.DEFINE_enum("form", "bilevel", ["bilevel", "gray"], "The kind of page.")


def main(run: study.Study) -> None:
  train = staffjax.open_dataset(_TRAIN.value, split="train", pages=_FORM.value)
  test = staffjax.open_dataset(_TEST.value, pages=_FORM.value)
  shuffled = [train[index] for index in np.random.default_rng(0).permutation(len(train))]
  most = len(train) - len(train) // 5

  def measure(count: int) -> study.Row:
    model = run.fit_sae(_FORM.value, shuffled[:count], val=shuffled[most:])
    return {"pages": count, "symbol F": study.scores(model, test).symbol_f}

  sizes = (1, 5, 10, 25, 50, 100, 250, 500, 1000, 2000, 4000) if run.full else (1, 4, 16, 64)
  counts = sorted({min(size, most) for size in sizes})
  rows = [run.once(f"{count} pages", functools.partial(measure, count)) for count in counts]

  def draw(axes: Any) -> None:
    axes.semilogx(counts, [row["symbol F"] for row in rows], "o-")
    axes.set(xlabel="training pages", ylabel="symbol F")

  run.finish(rows, draw)


if __name__ == "__main__":
  study.run(main)
