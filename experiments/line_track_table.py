"""Table 2 of Gomez and Sujatha: LTH against ALTH on five pages whose lines vary in thickness.

  python -m experiments.line_track_table --test=CvcMuscima-Distortions

The paper does not say which five pages it took. Other labelled pages than CVC-MUSCIMA's are put
through staffjax's version of that deformation. The positive class is staff, as in the paper.
"""

import functools

import numpy as np
from absl import flags

import staffjax
from experiments import study
from experiments.deformed_pages import spread, under

_DEFORMATION = "staffline-thickness-variation-v1"
_MEASURES = {
  "ER": "error_rate",
  "precision": "staff_precision",
  "recall": "staff_recall",
  "f": "staff_f",
}
# The paper's five images, each with the measures above.
_PUBLISHED = {
  "lth": [
    (10.3, 97.7, 89.2, 93.3),
    (7.77, 98.62, 92.55, 95.4),
    (8.4, 98.5, 92.31, 95.3),
    (8.9, 98.2, 90.67, 94.3),
    (7.8, 98.3, 92.9, 95.5),
  ],
  "alth": [
    (6.6, 97.2, 93.3, 95.48),
    (4.7, 98.6, 95.79, 97.17),
    (4.3, 98.5, 96.3, 97.3),
    (5.6, 98.1, 94.4, 96.2),
    (4.8, 98.2, 96.06, 97.16),
  ],
}

_TEST = flags.DEFINE_string("test", None, "CVC-MUSCIMA, or pages with labels.", required=True)


def measure(method: str, page: staffjax.Example) -> list[float]:
  scores = study.scores(method, [page])
  return [getattr(scores, key) for key in _MEASURES.values()]


def main(run: study.Study) -> None:
  chosen = spread(under(_DEFORMATION, staffjax.open_dataset(_TEST.value)), 5)
  if not chosen:
    raise staffjax.StaffjaxError(
      f"{_TEST.value}: it has no {_DEFORMATION} pages. Give all of CVC-MUSCIMA."
    )
  rows = []
  for method, published in _PUBLISHED.items():
    pages = {
      page.name: run.once(
        f"{method} {staffjax.__version__} on {page.name}",
        functools.partial(measure, method, page),
      )
      for page in chosen
    }
    pages["mean"] = np.mean(list(pages.values()), axis=0).tolist()
    pages["published mean"] = np.mean(published, axis=0).tolist()
    for name, values in pages.items():
      rows.append({"page": f"{method}, {name}", **dict(zip(_MEASURES, values, strict=True))})
  run.finish(rows, lambda axes: study.bars(axes, rows, "page", ["precision", "recall", "f"], "%"))


if __name__ == "__main__":
  study.run(main)
