"""Symbol F against the threshold on the SAE's output.

  python -m experiments.sae_threshold --test=icdar2013 --method=runs/sae --setting=full

The full setting takes every page; the small one at most five of each kind.
"""

import functools
from typing import Any

import numpy as np
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import Example
from staffjax._src.evaluation import metrics
from staffjax._src.methods.registry import load_method
from staffjax._src.pages import labels as label

_TEST = flags.DEFINE_string("test", None, "Pages to score.", required=True)
_METHOD = flags.DEFINE_string("method", "sae", "A network with one output.")
_THRESHOLDS = [n / 10 for n in range(1, 10)]


def main(run: study.Study) -> None:
  method = load_method(_METHOD.value)

  def measure(example: Example) -> list[float]:
    truth = example.load()
    probabilities = method.separate(truth.page, probabilities=True).probabilities
    assert probabilities is not None
    symbol = probabilities[..., label.SYMBOL]
    chosen = ((symbol > 255 * threshold) * np.uint8(label.SYMBOL) for threshold in _THRESHOLDS)
    return [metrics.score(labels, truth.labels)["symbol_f"] for labels in chosen]

  examples, curves = open_dataset(_TEST.value), {}
  for group in dict.fromkeys(example.group for example in examples):
    pages = [e for e in examples if e.group == group][: None if run.full else 5]
    found = [
      run.once(f"{method.fingerprint} {e.name}", functools.partial(measure, e)) for e in pages
    ]
    curves[group or "symbol F"] = np.mean(found, axis=0).tolist()

  def draw(axes: Any) -> None:
    for name, curve in curves.items():
      axes.plot(_THRESHOLDS, curve, "o-", label=name)
    axes.set(xlabel="threshold", ylabel="symbol F")
    axes.legend()

  rows = [
    {"threshold": str(t), **{n: c[i] for n, c in curves.items()}} for i, t in enumerate(_THRESHOLDS)
  ]
  run.finish(rows, draw)


if __name__ == "__main__":
  study.run(main)
