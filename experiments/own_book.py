"""What fine-tuning on one page of a book gives, against eight regions of it and no fine-tuning.

  python -m experiments.own_book --books=chant-layers --init=open

Each folder in --books holds train/ and test/. The full setting gives the regions as many steps as
the whole page; the small one a quarter of them.
"""

import functools
import pathlib

import numpy as np
from absl import flags

import staffjax
from experiments import study

_BOOKS = flags.DEFINE_string("books", None, "A folder with a folder for each book.", required=True)
_INIT = flags.DEFINE_string("init", "", "The model to start from. Unset: the best fit.")
_WAYS = flags.DEFINE_list("ways", "none,page,regions", "What to fine-tune on.")
_CONFIG = flags.DEFINE_multi_string("config", [], "KEY=VALUE, to change the recipe.")
_LAYERS = ("background", "staff", "symbol", "text")
_COLUMNS = [*_LAYERS, "macro F1"]
_REGIONS, _SIDE, _SHORT_STEPS = 8, 256, 300


def main(run: study.Study) -> None:
  def measure(book: pathlib.Path, way: str) -> study.Row:
    model, pages = _INIT.value or "manuscript", staffjax.open_dataset(book / "train")
    config = dict(pair.partition("=")[::2] for pair in _CONFIG.value)
    if way == "regions":
      pages, config = (
        [_regions(pages[0])],
        ({} if run.full else {"steps": str(_SHORT_STEPS)}) | config,
      )
    if way != "none":
      model = str(run.folder / f"{book.name}-{way}")
      staffjax.train("finetune", data=pages, workdir=model, config=config, init=_INIT.value)
    found = study.scores(model, staffjax.open_dataset(book / "test"))
    return {**{name: found.f1.get(name) for name in _LAYERS}, "macro F1": found.macro_f1}

  rows = []
  for way in _WAYS.value:
    books = {
      book.name: run.once(f"{book.name}, {way}", functools.partial(measure, book, way))
      for book in sorted(pathlib.Path(_BOOKS.value).glob("*/"))
    }
    books["mean"] = {k: float(np.mean([b[k] or 0 for b in books.values()])) for k in _COLUMNS}
    rows += [{"book, fine-tuned on": f"{name}, {way}", **found} for name, found in books.items()]
  run.finish(rows, lambda axes: study.bars(axes, rows, next(iter(rows[0])), _COLUMNS, "F1"))


def _regions(page: staffjax.Example) -> staffjax.Example:
  """The page, labelled only in squares drawn at random from those that hold every layer."""
  image, truth = page.read()
  squares = [
    np.s_[top : top + _SIDE, left : left + _SIDE]
    for top in range(0, truth.shape[0] - _SIDE + 1, _SIDE)
    for left in range(0, truth.shape[1] - _SIDE + 1, _SIDE)
  ]
  shuffled = [squares[index] for index in np.random.default_rng(0).permutation(len(squares))]
  shuffled.sort(key=lambda square: -(np.bincount(truth[square].ravel()) > 500).sum())
  labels = np.full_like(truth, 255)
  for square in shuffled[:_REGIONS]:
    labels[square] = truth[square]
  return staffjax.Example.of(page.name, image, labels)


if __name__ == "__main__":
  study.run(main)
