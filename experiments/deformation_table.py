"""Table 1 of Timofte and Van Gool, error rate by deformation, for every method.

  python -m experiments.deformation_table --test=CvcMuscima-Distortions --setting=full

CVC-MUSCIMA brings its own deformations. Other labelled pages are put through staffjax's. The small
setting takes three pages for each deformation. --ablation adds the paper's one ablation, which
takes its mean error rate from 1.7 to 3.1.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from absl import flags

from experiments import study
from experiments.deformed_pages import Case, cases_of, spread
from staffjax._src.classical.method import ClassicalMethod
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import LabelledPage
from staffjax._src.evaluation.metrics import score
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method
from staffjax._src.result import Method

# The paper's own method on the test half of CVC-MUSCIMA.
PUBLISHED = {
  "ideal": 1.34,
  "curvature": 1.34,
  "interrupted": 0.84,
  "kanungo": 2.59,
  "rotated": 1.65,
  "staffline-thickness-variation-v1": 1.85,
  "staffline-thickness-variation-v2": 1.90,
  "staffline-y-variation-v1": 1.51,
  "staffline-y-variation-v2": 1.40,
  "thickness-ratio": 4.05,
  "typeset-emulation": 1.34,
  "whitespeckles": 1.39,
}
_SMALL = 3

_TEST = flags.DEFINE_string("test", None, "CVC-MUSCIMA, or pages with labels.", required=True)
_METHODS = flags.DEFINE_list("method", [*NETWORKS, *CLASSICAL], "Names, folders or workdirs.")
_ABLATION = flags.DEFINE_bool("ablation", False, "Add stave_dp without accurate staff detection.")


def error_rate(method: Method, load: Callable[[], LabelledPage]) -> float:
  truth = load()
  return score(method.separate(truth.page).labels, truth.labels)["error_rate"]


def error_rates(run: study.Study, case: Case, methods: Sequence[Method]) -> list[float]:
  load = functools.cache(case.load)
  page = f"{case.example.files[0]} under {case.deformation}"
  return [
    run.once(f"{m.name} {m.fingerprint} on {page}", functools.partial(error_rate, m, load))
    for m in methods
  ]


def main(run: study.Study) -> None:
  examples = open_dataset(_TEST.value)
  methods = [load_method(name) for name in _METHODS.value]
  columns = [method.name for method in methods]
  if _ABLATION.value:
    methods.append(ClassicalMethod("stave_dp", accurate_lines=False))
    columns.append("stave_dp, ablated")
  means = {}
  for deformation, published in PUBLISHED.items():
    every = cases_of(examples, deformation)
    cases = every if run.full else spread(every, _SMALL)
    if cases:
      rates = [error_rates(run, case, methods) for case in cases]
      means[deformation] = [*np.mean(rates, axis=0).tolist(), published]
  means["mean"] = np.mean(list(means.values()), axis=0).tolist()
  columns.append("stave_dp, published")
  rows = [{"deformation": name, **dict(zip(columns, r, strict=True))} for name, r in means.items()]
  run.finish(rows, lambda axes: study.bars(axes, rows, "deformation", columns, "error rate, %"))


if __name__ == "__main__":
  study.run(main)
