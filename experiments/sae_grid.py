"""The SAE's grid over depth, window, filters and kernel.

  python -m experiments.sae_grid --train=icdar2013 --test=icdar2013 --setting=full

The full setting trains all 300 combinations. The small one changes one setting at a time. They
train on four fifths of the training pages and are ranked on the rest, as in the paper, and only the
best sees the test pages.
"""

import functools
import itertools
import pathlib

import numpy as np
from absl import flags

import staffjax
from experiments import study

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
  form = _FORM.value
  pages = staffjax.open_dataset(_TRAIN.value, split="train", pages=form)
  if len(pages) < 5:
    raise staffjax.StaffjaxError(f"{_TRAIN.value}: a fifth must be set aside. Give five pages.")
  pages = [pages[index] for index in np.random.default_rng(0).permutation(len(pages))]
  validation, train = pages[: len(pages) // 5], pages[len(pages) // 5 :]

  def fit(depth: int, window: int, filters: int, kernel: int) -> pathlib.Path:
    shape = {"network__depth": depth, "network__filters": filters, "network__kernel": kernel}
    # An epoch covers as many pixels whatever the window, as when whole pages are cut up.
    epoch = {"patches_per_page": round(128 * (256 / window) ** 2)} if run.full else {}
    return run.fit_sae(form, train, None, validation, patches__size=window, **shape, **epoch)

  def measure(point: tuple[int, ...], pages: study.Pages) -> float | None:
    return study.scores(fit(*point), pages).symbol_f

  scores = {
    point: run.once(f"grid point {point}", functools.partial(measure, point, validation))
    for point in (_FULL if run.full else _SMALL)
  }
  ranked = sorted(scores, key=lambda point: -scores[point])
  name = "depth, window, filters, kernel"
  rows = [{name: ", ".join(map(str, point)), "validation F": scores[point]} for point in ranked]
  test = staffjax.open_dataset(_TEST.value, pages=form)
  rows[0]["test F"] = run.once(f"test of {ranked[0]}", functools.partial(measure, ranked[0], test))
  run.finish(rows, lambda axes: study.bars(axes, rows[:20], name, ["validation F"], "%"))


if __name__ == "__main__":
  study.run(main)
