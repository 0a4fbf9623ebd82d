"""Do the doubtful places lie where symbols were damaged?

  python -m benchmarks.places --data=data/mensural/test,data/engraved/test/gray

On pages with labels it counts the damaged symbols, and on pages with boxes the opened notes.
"""

from collections.abc import Sequence

import numpy as np
from absl import app, flags

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import Result
from staffjax._src.pipeline.registry import load_method
from staffjax._src.training.evaluation import boxed, damage

_METHOD = flags.DEFINE_string("method", "default", "The method whose places are checked.")
_DATA = flags.DEFINE_list("data", None, "Datasets with labels or boxes.", required=True)


def covered(result: Result) -> Mask:
  mask = np.zeros(result.labels.shape, bool)
  for left, top, right, bottom in (place.box for place in result.places):
    mask[top:bottom, left:right] = True
  return mask


def found(result: Result, truth: LabelledPage, places: Mask) -> list[bool]:
  """For each damaged symbol, whether it touches a place."""
  if truth.boxes:
    opened = boxed.assess(result.symbols, result.staves, truth.boxes).opened
    return [bool(places[top:bottom, left:right].any()) for left, top, right, bottom in opened]
  if not (harm := damage.assess(result.labels, truth.labels)):
    return []
  return np.isin(np.flatnonzero(harm.damaged), harm.symbols[places]).tolist()


def main(argv: Sequence[str]) -> None:
  method = load_method(_METHOD.value)
  print("| Set | Damaged | Touch a place | Area of the places: mean; most | Places a page |")
  print("| --- " * 5 + "|")
  for folder in _DATA.value:
    hits, areas, counts = [], [], []
    for truth in (example.load() for example in open_dataset(folder)):
      result = method.separate(truth.page)
      places = covered(result)
      hits += found(result, truth, places)
      areas.append(places.mean())
      counts.append(len(result.places))
    print(
      f"| {folder} | {len(hits)} | {sum(hits) / max(len(hits), 1):.0%} "
      f"| {np.mean(areas):.1%}; {max(areas):.1%} | {np.median(counts):.0f} |",
      flush=True,
    )


if __name__ == "__main__":
  app.run(main)
