"""All methods side by side, by ICDAR subset where there are any, with Wilcoxon signed-rank tests.

  python -m experiments.compare_methods --test=icdar2013 --setting=full

The small setting takes at most 14 pages of each set. Each p is two-sided, against the first method
on the same pages; five pages cannot give less than 0.0625.
"""

import collections
import functools

import numpy as np
import scipy.stats
from absl import flags

from experiments import study
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method

_TEST = flags.DEFINE_list("test", None, "Datasets to score.", required=True)
_METHODS = flags.DEFINE_list("method", [*NETWORKS, *CLASSICAL], "Names, folders or workdirs.")


def main(run: study.Study) -> None:
  sets = collections.defaultdict(list)
  for folder in _TEST.value:
    for example in open_dataset(folder):
      for subset in dict.fromkeys(("", example.subset)):
        sets[" ".join(filter(None, (folder, example.group, subset)))].append(example)

  rows = []
  first: dict[str, list[float]] = {}
  for method in map(load_method, _METHODS.value):
    row: study.Row = {"method": method.name}
    for name, examples in sets.items():
      pages = [
        run.once(
          f"{method.name} {method.fingerprint} on {example.files[0]}",
          functools.partial(study.scores, method, [example]),
        )["symbol_f"]
        for example in examples[: None if run.full else 14]
      ]
      row[name] = float(np.mean(pages))
      if first.setdefault(name, pages) != pages:
        row[f"p, {name}"] = float(scipy.stats.wilcoxon(first[name], pages).pvalue)
    rows.append(row)
  run.finish(rows, lambda axes: study.bars(axes, rows, "method", list(sets), "symbol F"))


if __name__ == "__main__":
  study.run(main)
