"""What fine-tuning on one page of a book gives, against eight regions of it and no fine-tuning.

  python -m experiments.own_book --books=chant-layers --init=open

Each folder in --books holds train/ and test/. The full setting gives the regions as many steps as
the whole page; the small one a quarter of them.
"""

import dataclasses
import functools
import pathlib

import numpy as np
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.methods.registry import load_model
from staffjax._src.pages.labels import CLASSES, UNLABELLED
from staffjax._src.synthesis.dataset import write_labelled
from staffjax._src.training.corpus import Sources
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.run import run_training

_BOOKS = flags.DEFINE_string("books", None, "A folder with a folder for each book.", required=True)
_INIT = flags.DEFINE_string("init", "", "The model to start from. Unset: the best fit.")
_WAYS = flags.DEFINE_list("ways", "none,page,regions", "What to fine-tune on.")
_CONFIG = flags.DEFINE_multi_string("config", [], "KEY=VALUE, to change the recipe.")
_KEYS = {f"f1/{name}": name for name in CLASSES} | {"macro_f1": "macro F1"}
_REGIONS, _SIDE = 8, 256


def main(run: study.Study) -> None:
  def measure(book: pathlib.Path, way: str) -> study.Row:
    model, data = _INIT.value or "manuscript", book / "train"
    recipe = named_recipe("finetune", dict(pair.partition("=")[::2] for pair in _CONFIG.value))
    if way == "regions":
      data = _regions(data, run.folder / f"{book.name}-painted")
      recipe = dataclasses.replace(recipe, steps=recipe.steps // (1 if run.full else 4))
    if way != "none":
      model = str(run.folder / f"{book.name}-{way}")
      run_training(recipe, Sources(data=(str(data),)), pathlib.Path(model), init=_INIT.value)
    found = study.scores(load_model(model), open_dataset(book / "test"))
    return {name: found.get(key) for key, name in _KEYS.items()}

  rows = []
  for way in _WAYS.value:
    books = {
      book.name: run.once(f"{book.name}, {way}", functools.partial(measure, book, way))
      for book in sorted(pathlib.Path(_BOOKS.value).glob("*/"))
    }
    books["mean"] = {k: float(np.mean([b[k] or 0 for b in books.values()])) for k in _KEYS.values()}
    rows += [{"book, fine-tuned on": f"{name}, {way}", **found} for name, found in books.items()]
  run.finish(
    rows, lambda axes: study.bars(axes, rows, next(iter(rows[0])), list(_KEYS.values()), "F1")
  )


def _regions(train: pathlib.Path, folder: pathlib.Path) -> pathlib.Path:
  """The first page, labelled only in squares drawn at random from those that hold every layer."""
  truth = open_dataset(train)[0].load()
  squares = [
    np.s_[top : top + _SIDE, left : left + _SIDE]
    for top in range(0, truth.labels.shape[0] - _SIDE + 1, _SIDE)
    for left in range(0, truth.labels.shape[1] - _SIDE + 1, _SIDE)
  ]
  shuffled = [squares[index] for index in np.random.default_rng(0).permutation(len(squares))]
  shuffled.sort(key=lambda square: -(np.bincount(truth.labels[square].ravel()) > 500).sum())
  labels = np.full_like(truth.labels, UNLABELLED)
  for square in shuffled[:_REGIONS]:
    labels[square] = truth.labels[square]
  write_labelled(dataclasses.replace(truth, labels=labels), folder, "page")
  return folder


if __name__ == "__main__":
  study.run(main)
