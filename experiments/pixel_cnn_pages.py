"""The pixel classifier, leaving one page out at a time, against binarising and then removing lines.

  python -m experiments.pixel_cnn_pages --data=book/train,book/test --setting=full

Text counts as symbol. Each difference and p is for the pages' mean F1, against the classifier's.
The small setting shrinks and crops the pages, and trains a narrow network briefly.

The paper's line removers, LRDE and INESC, are methods of other papers, which staffjax does not
implement. Its own three classical methods stand in for them, after each of the paper's thresholds
and after their own. The paper tunes its baselines on each book, and these are not tuned. It also
keeps to one book at a time, so give one book as --data to follow it.
"""

import functools
import itertools

import numpy as np
from absl import flags

import staffjax
from experiments import pixel_cnn_setting, study

_DATA = flags.DEFINE_list("data", None, "Datasets of colour pages.", required=True)
_LINES = flags.DEFINE_integer("staff_lines", 4, "Lines in a staff.")
_LAYERS = ["background", "staff", "symbol"]


def main(run: study.Study) -> None:
  pages = pixel_cnn_setting.pages_of(run, _DATA.value)

  def method(name: str, left_out: staffjax.Example) -> study.Method:
    binarize, _, remover = name.partition(" + ")
    if not remover:
      others = [page for page in pages if page is not left_out]
      return pixel_cnn_setting.fit(run, others, others)
    threshold = None if binarize == "own" else binarize
    return staffjax.load(remover, binarize=threshold, staff_lines=_LINES.value)

  baselines = map(
    " + ".join, itertools.product(("sauvola", "wolf", "blist", "own"), study.CLASSICAL)
  )
  found = {
    name: [
      run.page_scores(f"{name} on page {n}", functools.partial(method, name, page), [page])[0]
      for n, page in enumerate(pages)
    ]
    for name in ("pixel_cnn", *baselines)
  }
  rows = [
    {
      "method": name,
      **{layer: float(np.mean([row.f1.get(layer, 0) for row in scores])) for layer in _LAYERS},
      **study.against(found["pixel_cnn"], scores, "macro_f1", "mean"),
    }
    for name, scores in found.items()
  ]
  run.finish(rows, lambda axes: study.bars(axes, rows, "method", [*_LAYERS, "mean"], "F1"))


if __name__ == "__main__":
  study.run(main)
