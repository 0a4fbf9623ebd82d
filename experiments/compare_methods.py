"""All methods side by side, by ICDAR subset where there are any, with Wilcoxon signed-rank tests.

  python -m experiments.compare_methods --test=icdar2013 --setting=full

The small setting takes at most 14 pages of each set. Each p is for symbol F, against the first
method on the same pages.
"""

import collections
import functools

from absl import flags

import staffjax
from experiments import study

_TEST = flags.DEFINE_list("test", None, "Datasets to score.", required=True)
_METHODS = flags.DEFINE_list(
  "method", [*study.NETWORKS, *study.CLASSICAL], "Names, folders or workdirs."
)


def measure(method: staffjax.Remover, pages: study.Pages) -> study.Row:
  found = staffjax.evaluate(method, [staffjax.Example.of(p.name, *p.read()) for p in pages])
  return {
    "damaged": found.sets[0].damaged,
    "symbol F": found.sets[0].symbol_f,
    "pages": [page.symbol_f for page in found.pages],
  }


def main(run: study.Study) -> None:
  sets = collections.defaultdict(list)
  for folder in _TEST.value:
    for example in staffjax.open_dataset(folder):
      for subset in dict.fromkeys(("", example.subset)):
        sets[" ".join(filter(None, (folder, example.group, subset)))].append(example)

  rows = []
  first: dict[str, list[float]] = {}
  for name in _METHODS.value:
    method = staffjax.load(name)
    for title, examples in sets.items():
      found = run.once(
        f"{name} {method.fingerprint} on {title}",
        functools.partial(measure, method, examples[: None if run.full else 14]),
      )
      pages = found.pop("pages")
      p = study.wilcoxon(first.setdefault(title, pages), pages)
      rows.append({"set, method": f"{title}, {name}", **found, "p": p})
  rows.sort(key=lambda row: list(sets).index(row["set, method"].rpartition(", ")[0]))
  run.finish(rows, lambda axes: study.bars(axes, rows, "set, method", ["damaged"], "% of symbols"))


if __name__ == "__main__":
  study.run(main)
