"""Table 1 of Timofte and Van Gool, error rate by deformation, for every method.

  python -m experiments.deformation_table --test=CvcMuscima-Distortions --setting=full

CVC-MUSCIMA brings its own deformations. Other labelled pages are put through staffjax's. The small
setting takes three pages for each deformation. --ablation adds the paper's one ablation, which
takes its mean error rate from 1.7 to 3.1.
"""

import functools

import numpy as np
from absl import flags

import staffjax
from experiments import study
from experiments.deformed_pages import spread, under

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
_METHODS = flags.DEFINE_list(
  "method", [*study.NETWORKS, *study.CLASSICAL], "Names, folders or workdirs."
)
_ABLATION = flags.DEFINE_bool("ablation", False, "Add stave_dp without accurate staff detection.")


def error_rates(
  run: study.Study, page: staffjax.Example, methods: dict[str, staffjax.Remover]
) -> list[float]:
  read = functools.cache(page.read)

  def measure(method: staffjax.Remover) -> float | None:
    image, labels = read()
    return staffjax.score(method(image).labels, labels).error_rate

  return [
    run.once(
      f"{name} {method.fingerprint} on {page.name} under {page.subset}",
      functools.partial(measure, method),
    )
    for name, method in methods.items()
  ]


def main(run: study.Study) -> None:
  examples = staffjax.open_dataset(_TEST.value)
  methods = {name: staffjax.load(name) for name in _METHODS.value}
  if _ABLATION.value:
    methods["stave_dp, ablated"] = staffjax.load("stave_dp", accurate_lines=False)
  columns, means = list(methods), {}
  for deformation, published in PUBLISHED.items():
    every = under(deformation, examples)
    if pages := every if run.full else spread(every, _SMALL):
      rates = [error_rates(run, page, methods) for page in pages]
      means[deformation] = [*np.mean(rates, axis=0).tolist(), published]
  means["mean"] = np.mean(list(means.values()), axis=0).tolist()
  columns.append("stave_dp, published")
  rows = [{"deformation": name, **dict(zip(columns, r, strict=True))} for name, r in means.items()]
  run.finish(rows, lambda axes: study.bars(axes, rows, "deformation", columns, "error rate, %"))


if __name__ == "__main__":
  study.run(main)
