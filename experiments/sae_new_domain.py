"""An SAE on a new kind of page: from scratch, unchanged and fine-tuned, in five folds.

  python -m experiments.sae_new_domain --train=icdar2013 --new=early-music --setting=full

Without --new, the new pages are generated mensural prints.
"""

import functools

import numpy as np
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import Example
from staffjax._src.synthesis.dataset import damaged_page
from staffjax._src.synthesis.generator import Generator
from staffjax._src.system.errors import UsageError

_TRAIN = flags.DEFINE_string("train", None, "Pages of the first domain.", required=True)
_NEW = flags.DEFINE_string("new", None, "At least five bilevel pages of the new domain.")
_FOLDS = 5
_WAYS = ("from scratch", "unchanged", "fine-tuned")


def main(run: study.Study) -> None:
  pages = open_dataset(_NEW.value, pages="bilevel") if _NEW.value else _generated(10)
  if len(pages) < _FOLDS:
    raise UsageError(f"{_NEW.value}: five folds need five pages. Give more.")
  source = run.fit(run.sae(), open_dataset(_TRAIN.value, split="train", pages="bilevel"))
  recipe = run.sae() if run.full else run.sae(steps=80)

  def measure(fold: int) -> study.Row:
    test = pages[fold::_FOLDS]
    train = [page for page in pages if page not in test]
    models = (run.fit(recipe, train), source, run.fit(recipe, train, init=source))
    return {w: study.scores(m, test)["symbol_f"] for w, m in zip(_WAYS, models, strict=True)}

  rows = [
    {"fold": str(fold + 1), **run.once(f"fold {fold + 1}", functools.partial(measure, fold))}
    for fold in range(_FOLDS)
  ]
  rows.append({"fold": "mean", **{way: float(np.mean([r[way] for r in rows])) for way in _WAYS}})
  run.finish(rows, lambda axes: study.bars(axes, rows, "fold", _WAYS, "symbol F"))


def _generated(count: int) -> list[Example]:
  generator = Generator(seed=2, kinds=["mensural"], spacing=(18, 24), size=(900, 1300))
  pages = [functools.partial(damaged_page, generator, n, ["bilevel"]) for n in range(count)]
  return [
    Example(name=f"mensural-{n}", files=(), load=functools.cache(p)) for n, p in enumerate(pages)
  ]


if __name__ == "__main__":
  study.run(main)
