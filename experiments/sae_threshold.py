"""Symbol F against the threshold on the SAE's output.

  python -m experiments.sae_threshold --test=icdar2013 --method=runs/sae --setting=full

The full setting takes every page; the small one at most five of each kind.
"""

import functools
from typing import Any

import numpy as np
from absl import flags

import staffjax
from experiments import study

_TEST = flags.DEFINE_string("test", None, "Pages to score.", required=True)
_METHOD = flags.DEFINE_string("method", "sae", "A network with one output.")
_THRESHOLDS = [n / 10 for n in range(1, 10)]


def main(run: study.Study) -> None:
  method = staffjax.load(_METHOD.value)

  def measure(example: staffjax.Example) -> list[float | None]:
    image, labels = example.read()
    symbol = np.asarray(method(image, probabilities=True).probabilities)[..., 2]
    return [staffjax.score(2 * (symbol > 255 * t), labels).symbol_f for t in _THRESHOLDS]

  examples, curves = staffjax.open_dataset(_TEST.value), {}
  for group in dict.fromkeys(example.group for example in examples):
    pages = [e for e in examples if e.group == group][: None if run.full else 5]
    found = [
      run.once(f"{method.fingerprint} {group} {e.name}", functools.partial(measure, e))
      for e in pages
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
