"""The pixel classifier, leaving one page out at a time, against binarising and then removing lines.

  python -m experiments.pixel_cnn_pages --data=book/train,book/test --setting=full

Text counts as symbol. The small setting scales each page to a staff spacing of 20 pixels, keeps
its middle and trains a narrow network briefly. Line removal takes --staff_lines.
"""

import dataclasses
import functools
import itertools

import cv2
import numpy as np
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.methods.registry import CLASSICAL, load_method
from staffjax._src.pages.labels import CLASSES
from staffjax._src.pages.page import Page
from staffjax._src.training.corpus import staff_spacing
from staffjax._src.training.recipes import named_recipe

_DATA = flags.DEFINE_list("data", None, "Datasets of colour pages.", required=True)
_LINES = flags.DEFINE_integer("staff_lines", 4, "Lines in a staff.")
_KEYS = {f"f1/{name}": name for name in CLASSES[:3]} | {"macro_f1": "mean"}
_SMALL = {
  "patches.generated": "0",
  "patches.size": "72",
  "patches.spacing": "",
  "reading.spacing": "",
  "network.filters": "12",
  "validation.generated": "0",
  "steps": "200",
}


def main(run: study.Study) -> None:
  pages = [example for folder in _DATA.value for example in open_dataset(folder)]
  recipe = named_recipe("pixel_cnn") if run.full else named_recipe("pixel_cnn_narrow", _SMALL)
  if not run.full:
    pages = [_shrunk(page) for page in pages]

  def left_out(page: Example) -> dict[str, float]:
    return study.scores(run.fit(recipe, [other for other in pages if other is not page]), [page])

  folds = [run.once(f"without {p.files[0]}", functools.partial(left_out, p)) for p in pages]
  found = {"pixel_cnn": {key: float(np.mean([f[key] for f in folds if key in f])) for key in _KEYS}}
  for binarize, name in itertools.product(("sauvola", "wolf", "blist"), CLASSICAL):
    method = load_method(name, binarize=binarize, staff_lines=_LINES.value)
    title = f"{binarize} + {name}"
    found[title] = run.once(title, functools.partial(study.scores, method, pages))
  rows = [{"method": name, **{v: f[k] for k, v in _KEYS.items()}} for name, f in found.items()]
  run.finish(rows, lambda axes: study.bars(axes, rows, "method", list(_KEYS.values()), "F1"))


def _shrunk(example: Example) -> Example:
  @functools.cache
  def load() -> LabelledPage:
    truth = example.load()
    zoom = 20 / (staff_spacing(truth) or 20)
    pixels = cv2.resize(truth.page.pixels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    labels = cv2.resize(truth.labels, pixels.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    middle = tuple(slice(max(0, n // 2 - 380), n // 2 + 380) for n in labels.shape)
    return LabelledPage(page=Page.of(pixels[middle]), labels=labels[middle])

  return dataclasses.replace(example, load=load, variant="shrunk")


if __name__ == "__main__":
  study.run(main)
