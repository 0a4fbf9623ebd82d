"""Does the SAE gain from unlabelled pages of a new book, as its paper hopes?

  python -m experiments.sae_pretraining --book=early-music --setting=full

Half of the book's bilevel pages are scored. On the pictures of the other half, the SAE first learns
as a denoising auto-encoder: to give a page back from a copy with noise and holes. It is then
fine-tuned on the labels of a few of them. The controls learn from those labels alone, for as long
as the fine-tuning and, in the small setting, for as long as both. Each difference is against the
first control of the same seed. Without --book, the pages are generated mensural prints.
"""

import functools
import pathlib

import cv2
import numpy as np
from absl import flags

import staffjax
from experiments import study

_BOOK = flags.DEFINE_string("book", None, "Bilevel pages of one book, with labels.")
_LABELLED = flags.DEFINE_integer("labelled", 1, "Pages whose labels are used.", lower_bound=1)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Runs of each way.", lower_bound=1)
_STEPS = flags.DEFINE_integer("steps", 120, "Of a stage in the small setting.", lower_bound=1)
_MENSURAL = ("--count=16", "--seed=2", "--kinds=mensural", "--spacing=18,24", "--size=1300,900")
# The share of the pixels that are flipped, and of the squares of this side that are wiped.
_FLIPPED, _WIPED, _SIDE = 0.03, 0.2, 8
_SYMBOL = 2


def denoising_example(page: staffjax.Example, seed: int) -> staffjax.Example:
  """A damaged copy of the picture, whose "symbols" are all of its own ink. No label is used."""
  rng, image = np.random.default_rng(seed), page.read()[0]
  ink = np.atleast_3d(image)[..., 0] < 128
  squares = (rng.random(np.array(ink.shape) // _SIDE + 1) < _WIPED).view(np.uint8)
  wiped = cv2.resize(squares, ink.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0
  noisy = (ink & ~wiped) ^ (rng.random(ink.shape) < _FLIPPED)
  return staffjax.Example.of(f"{page.name}, noisy", ~noisy * np.uint8(255), ink * np.uint8(_SYMBOL))


def main(run: study.Study) -> None:
  if _BOOK.value:
    pages = staffjax.open_dataset(_BOOK.value, pages="bilevel")
  else:
    pages = run.generated(*_MENSURAL, "--looks=bilevel")
  train, test = pages[::2], pages[1::2]
  if len(test) < _LABELLED.value:
    raise staffjax.StaffjaxError(f"--labelled={_LABELLED.value} needs twice as many pages.")

  def fit(
    pages: study.Pages, seed: int, stages: int, init: pathlib.Path | None, **changes: object
  ) -> pathlib.Path:
    steps = stages * _STEPS.value
    length = {} if run.full else {"steps": steps, "validation__every": steps}
    return run.fit_sae("bilevel", pages, init, (), seed=seed, **length, **changes)

  def model(way: str, seed: int) -> pathlib.Path:
    init = None
    if way == "pre-trained":
      noisy = [denoising_example(page, number) for number, page in enumerate(train)]
      init = fit(noisy, seed, 1, None, loss__ink_only=False)
    return fit(train[: _LABELLED.value], seed, 2 if way == "twice as long" else 1, init)

  # The full setting trains until validation stops gaining, so more steps are no control.
  ways = ("from scratch", "pre-trained", *(() if run.full else ("twice as long",)))
  rows = []
  for seed in range(_SEEDS.value):
    names = {f"{seed}, {way}": functools.partial(model, way, seed) for way in ways}
    found = [run.page_scores(name, trained, test) for name, trained in names.items()]
    for name, scores in zip(names, found, strict=True):
      rows.append({"seed, way": name, **study.against(found[0], scores, "symbol_f", "symbol F")})
  run.finish(rows, lambda axes: study.bars(axes, rows, "seed, way", ["symbol F"], "%"))


if __name__ == "__main__":
  study.run(main)
