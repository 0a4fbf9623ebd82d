"""Does the pixel classifier gain from retraining on its own errors, as its paper proposes?

  python -m experiments.pixel_cnn_retraining --train=book/train --test=book/test --setting=full

A first network goes on training in three ways: on all pixels, which is the control; on only the
training pixels that it got wrong, as the paper has it; and on those with as many right ones.
Each difference is against the control of the same seed, over the test pages.
"""

import functools
import pathlib

import numpy as np
from absl import flags

import staffjax
from experiments import pixel_cnn_setting, study

_TRAIN = flags.DEFINE_list("train", None, "Datasets of colour pages to train on.", required=True)
_TEST = flags.DEFINE_list("test", None, "Datasets to score.", required=True)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Runs of each way.", lower_bound=1)
# For each wrong pixel, how many right ones keep their label.
_RIGHT_PIXELS = {"errors only": 0, "errors and as many right": 1}
_WAYS = ("all pixels", "not retrained", *_RIGHT_PIXELS)
_SYMBOL, _UNLABELLED = 2, 255


def errors_of(model: staffjax.Remover, page: staffjax.Example, right: int) -> staffjax.Example:
  """The page, labelled only where the model is wrong, and at `right` times as many other pixels."""
  image, truth = page.read()
  labelled = truth != _UNLABELLED
  wrong = labelled & (np.minimum(model(image).labels, _SYMBOL) != np.minimum(truth, _SYMBOL))
  share = right * wrong.sum() / max((labelled & ~wrong).sum(), 1)
  kept = wrong | (np.random.default_rng(0).random(truth.shape) < share)
  labels = np.where(kept, truth, np.uint8(_UNLABELLED))
  return staffjax.Example.of(f"{page.name}, errors and {right}", image, labels)


def main(run: study.Study) -> None:
  train, test = (pixel_cnn_setting.pages_of(run, folders.value) for folders in (_TRAIN, _TEST))

  def model(way: str, seed: int) -> pathlib.Path:
    first, pages = pixel_cnn_setting.fit(run, train, train, seed=seed), train
    if way == "not retrained":
      return first
    if way in _RIGHT_PIXELS:
      remover = staffjax.load(first)
      pages = [errors_of(remover, page, _RIGHT_PIXELS[way]) for page in train]
    # Another seed, so that the control does not see the first run's patches again.
    return pixel_cnn_setting.fit(run, pages, train, first, seed=seed + _SEEDS.value)

  rows = []
  for seed in range(_SEEDS.value):
    names = {f"{seed}, {way}": functools.partial(model, way, seed) for way in _WAYS}
    found = [run.page_scores(name, fit, test) for name, fit in names.items()]
    for name, pages in zip(names, found, strict=True):
      rows.append({"seed, way": name, **study.against(found[0], pages, "macro_f1", "macro F1")})
  run.finish(rows, lambda axes: study.bars(axes, rows, "seed, way", ["macro F1"], "%"))


if __name__ == "__main__":
  study.run(main)
