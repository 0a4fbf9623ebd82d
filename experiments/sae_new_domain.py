"""An SAE on a new kind of page, bilevel and gray, in five folds: Tables 7 and 8.

  python -m experiments.sae_new_domain --train=icdar2013 --new=early-music --setting=full

It is trained from scratch, left unchanged, and fine-tuned. The classical methods stand in for the
paper's three baselines. Each difference and p is against the fine-tuned SAE on the same pages.
Without --new, the new pages are generated mensural prints.
"""

import functools
import itertools

from absl import flags

import staffjax
from experiments import study

_TRAIN = flags.DEFINE_string("train", None, "Pages of the first domain.", required=True)
_NEW = flags.DEFINE_string("new", None, "At least five pages of the new domain, in each form.")
_FORMS = flags.DEFINE_list("form", "bilevel,gray", "The kinds of page.")
_FOLDS, _SMALL_STEPS = 5, 120
_MENSURAL = ("--count=10", "--seed=2", "--kinds=mensural", "--spacing=18,24", "--size=1300,900")
_WAYS = ("fine-tuned", "from scratch", "unchanged", *study.CLASSICAL)


def main(run: study.Study) -> None:
  def new_pages(form: str) -> study.Pages:
    if _NEW.value:
      pages = staffjax.open_dataset(_NEW.value, pages=form)
    else:
      pages = run.generated(*_MENSURAL, f"--looks={form}")
    if len(pages) < _FOLDS:
      raise staffjax.StaffjaxError(f"{_NEW.value}: five folds need five pages. Give more.")
    return pages

  def method(form: str, way: str, train: study.Pages) -> study.Method:
    model = None
    if way in ("unchanged", "fine-tuned"):
      model = run.fit_sae(form, staffjax.open_dataset(_TRAIN.value, split="train", pages=form))
    if way in ("from scratch", "fine-tuned"):
      short = {} if run.full else {"steps": _SMALL_STEPS}
      model = run.fit_sae(form, train, model, (), **short)
    return model or way

  rows: list[study.Row] = [{"method": way} for way in _WAYS]
  for form in _FORMS.value:
    pages = new_pages(form)
    found: list[list[staffjax.Scores]] = [[] for _ in _WAYS]
    for (way, scores), fold in itertools.product(zip(_WAYS, found, strict=True), range(_FOLDS)):
      test = pages[fold::_FOLDS]
      fit = functools.partial(method, form, way, [page for page in pages if page not in test])
      scores += run.page_scores(f"{form}, {way}, {fold}", fit, test)
    for row, scores in zip(rows, found, strict=True):
      row |= study.against(found[0], scores, "symbol_f", form)
  run.finish(rows, lambda axes: study.bars(axes, rows, "method", _FORMS.value, "symbol F"))


if __name__ == "__main__":
  study.run(main)
