"""Are the doubtful places few, and do they lie where symbols were damaged?

  python -m benchmarks.places --data=data/mensural/test,data/engraved/test/gray
  python -m benchmarks.places --fit --data=data/mensural/train,data/engraved/val/gray

A fault is a damaged symbol on a page with labels, and an opened white note on a page with boxes.
No other fault counts, so the share of the places that hold one is a lower bound.
"""

import collections
from collections.abc import Sequence
from typing import Any
from unittest import mock

import numpy as np
from absl import app, flags
from scipy import optimize, special

from benchmarks.faults import faults_of
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.pages.doubt import risks
from staffjax._src.pages.doubt.places import MOST_PLACES
from staffjax._src.pages.result import Method
from staffjax._src.pipeline.registry import load_method
from staffjax._src.system.tables import table

_METHOD = flags.DEFINE_string("method", "default", "The method whose places are checked.")
_DATA = flags.DEFINE_list("data", None, "Datasets with labels or boxes.", required=True)
_FIT = flags.DEFINE_bool("fit", False, "Print the weights that rank breaks best on these pages.")
_WEIGHT_DECAY = 0.15


def measure(method: Method, folder: str) -> dict[str, Any]:
  holding: list[bool] = []
  touched: list[bool] = []
  counts, on_sound = [], []
  for truth in (example.load() for example in open_dataset(folder)):
    result = method.separate(truth.page)
    faults = faults_of(result, truth)
    boxes = [place.box for place in result.places]
    counts.append(len(result.places))
    holding += [any(fault.meets(box) for fault in faults) for box in boxes]
    if len(faults) < MOST_PLACES:
      touched += [any(map(fault.meets, boxes)) for fault in faults]
    if not faults:
      on_sound.append(len(boxes))
  return {
    "set": folder,
    "places a page": np.mean(counts),
    "most": max(counts),
    "on a sound page": np.mean(on_sound) if on_sound else None,
    "% that hold a fault": 100 * sum(holding) / max(len(holding), 1),
    f"faults, on pages with under {MOST_PLACES}": len(touched),
    "% touched": 100 * sum(touched) / max(len(touched), 1),
  }


def fit(method: Method, folders: Sequence[str]) -> dict[str, list[float]]:
  """Logistic regression, for each kind of break."""
  rows: dict[str, list[np.ndarray]] = collections.defaultdict(list)
  for truth in (example.load() for folder in folders for example in open_dataset(folder)):
    with mock.patch.object(risks, "suspect_breaks", wraps=risks.suspect_breaks) as search:
      faults = faults_of(method.separate(truth.page), truth)
    for call in search.call_args_list:
      reach = np.array([-0.5, -0.5, 0.5, 0.5]) * call.args[-1]
      for kind, breaks in risks.suspect_breaks(*call.args).items():
        for middle, features in zip(breaks.middles, breaks.features, strict=True):
          box = tuple((np.tile(middle, 2) + reach).astype(int))
          rows[kind].append(np.r_[features, any(fault.meets(box) for fault in faults)])

  def loss(weights: np.ndarray, known: np.ndarray) -> float:
    margins = known[:, :-1] @ weights * (2 * known[:, -1] - 1)
    return _WEIGHT_DECAY * weights @ weights - special.log_expit(margins).sum()

  return {
    kind: optimize.minimize(loss, np.zeros(len(known[0]) - 1), np.array(known)).x.round(2).tolist()
    for kind, known in rows.items()
  }


def main(_: Sequence[str]) -> None:
  method = load_method(_METHOD.value)
  if _FIT.value:
    print(fit(method, _DATA.value))
  else:
    print(table([measure(method, folder) for folder in _DATA.value]))


if __name__ == "__main__":
  app.run(main)
