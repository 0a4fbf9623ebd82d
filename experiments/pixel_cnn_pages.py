"""The pixel classifier, leaving one page out at a time, against binarising and then removing lines.

  python -m experiments.pixel_cnn_pages --data=book/train,book/test --setting=full

Text counts as symbol. Each p is Wilcoxon's, for the pages' mean F1 against the classifier's. The
small setting scales each page to a staff spacing of 20 pixels, keeps its middle and trains a narrow
network briefly.

The paper's line removers, LRDE and INESC, are methods of other papers, which staffjax does not
implement. Its own three classical methods stand in for them, after each of the paper's thresholds
and after their own. The paper tunes its baselines on each book, and these are not tuned. It also
keeps to one book at a time, so give one book as --data to follow it.
"""

import functools
import itertools

import cv2
import numpy as np
from absl import flags

import staffjax
from experiments import study

_DATA = flags.DEFINE_list("data", None, "Datasets of colour pages.", required=True)
_LINES = flags.DEFINE_integer("staff_lines", 4, "Lines in a staff.")
_COLUMNS = ["background", "staff", "symbol", "mean"]
_SMALL = {
  "patches.generated": 0,
  "patches.size": 72,
  "patches.spacing": "",
  "reading.spacing": "",
  "network.filters": 12,
  "validation.generated": 0,
  "steps": 200,
}


def main(run: study.Study) -> None:
  pages = [example for folder in _DATA.value for example in staffjax.open_dataset(folder)]
  recipe, config = ("pixel_cnn", {}) if run.full else ("pixel_cnn_narrow", _SMALL)
  if not run.full:
    pages = [_shrunk(page) for page in pages]

  def measure(name: str, page: staffjax.Example) -> list[float | None]:
    binarize, _, remover = name.partition(" + ")
    if remover:
      method = staffjax.load(
        remover, binarize=None if binarize == "own" else binarize, staff_lines=_LINES.value
      )
    else:
      method = staffjax.load(run.fit(recipe, config, [p for p in pages if p is not page]).model)
    found = study.scores(method, [page])
    return [*(found.f1.get(layer, 0.0) for layer in _COLUMNS[:3]), found.macro_f1]

  baselines = map(
    " + ".join, itertools.product(("sauvola", "wolf", "blist", "own"), study.CLASSICAL)
  )
  found = {
    name: np.array(
      [
        run.once(f"{name} on page {number}", functools.partial(measure, name, page))
        for number, page in enumerate(pages)
      ]
    )
    for name in ("pixel_cnn", *baselines)
  }
  rows = [
    {
      "method": name,
      **dict(zip(_COLUMNS, scores.mean(0).tolist(), strict=True)),
      "p": study.wilcoxon(found["pixel_cnn"][:, -1].tolist(), scores[:, -1].tolist()),
    }
    for name, scores in found.items()
  ]
  run.finish(rows, lambda axes: study.bars(axes, rows, "method", _COLUMNS, "F1"))


def _shrunk(page: staffjax.Example) -> staffjax.Example:
  image, labels = page.read()
  spacings = [staff.spacing for staff in staffjax.remove_staff(image).staves if staff.spacing]
  zoom = 20 / float(np.median(spacings or [20]))
  image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
  labels = cv2.resize(labels, image.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
  middle = tuple(slice(max(0, n // 2 - 380), n // 2 + 380) for n in labels.shape)
  return staffjax.Example.of(page.name, image[middle], labels[middle])


if __name__ == "__main__":
  study.run(main)
