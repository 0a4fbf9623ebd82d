"""Table 1 of Timofte and Van Gool, error rate by deformation, for every method.

  python -m experiments.deformation_table --test=CvcMuscima-Distortions --setting=full

CVC-MUSCIMA brings its own deformations. Other labelled pages are put through staffjax's. The small
setting takes three pages for each deformation.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.evaluation.metrics import score
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method
from staffjax._src.result import Method
from staffjax._src.staves.trace import trace_staves
from staffjax._src.synthesis.damage import damage_page
from staffjax._src.synthesis.drawing import Drawing
from staffjax._src.system.errors import InputError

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


@dataclasses.dataclass(frozen=True)
class Case:
  """A page under a deformation. `seed` is None if the dataset holds it deformed already."""

  example: Example
  deformation: str
  seed: int | None

  def load(self) -> LabelledPage:
    truth = self.example.load()
    if self.seed is None:
      return truth
    spacings = [s.spacing for s in truth.staves or trace_staves(truth.labels) if s.spacing]
    if truth.from_lines or not spacings:
      raise InputError(
        f"{self.example.files[0]}: no staff pixels are labelled. Give pages with exact labels."
      )
    drawing = Drawing.from_labels(truth.labels, float(np.median(spacings)))
    rng = np.random.default_rng(self.seed)
    return damage_page(rng, drawing, look="clean", deformation=self.deformation)


def cases_of(examples: Sequence[Example], deformation: str) -> list[Case]:
  if any(example.subset in PUBLISHED for example in examples):
    return [Case(e, deformation, None) for e in examples if e.subset == deformation]
  return [Case(example, deformation, seed) for seed, example in enumerate(examples)]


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
  means = {}
  for deformation, published in PUBLISHED.items():
    cases = cases_of(examples, deformation)
    if not run.full:
      cases = cases[:: len(cases) // _SMALL or 1][:_SMALL]
    if cases:
      rates = [error_rates(run, case, methods) for case in cases]
      means[deformation] = [*np.mean(rates, axis=0).tolist(), published]
  means["mean"] = np.mean(list(means.values()), axis=0).tolist()
  columns = [*(method.name for method in methods), "stave_dp, published"]
  rows = [{"deformation": name, **dict(zip(columns, r, strict=True))} for name, r in means.items()]
  run.finish(rows, lambda axes: study.bars(axes, rows, "deformation", columns, "error rate, %"))


if __name__ == "__main__":
  study.run(main)
