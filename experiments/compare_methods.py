"""All methods side by side, by ICDAR subset where there are any, with Wilcoxon signed-rank tests.

  python -m experiments.compare_methods --test=icdar2013 --setting=full

The small setting takes at most 14 pages of each set. Each difference and p is against the first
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


def main(run: study.Study) -> None:
  sets = collections.defaultdict(list)
  for folder in _TEST.value:
    for example in staffjax.open_dataset(folder):
      for subset in dict.fromkeys(("", example.subset)):
        sets[" ".join(filter(None, (folder, example.group, subset)))].append(example)

  rows = []
  first: dict[str, list[staffjax.Scores]] = {}
  for name in _METHODS.value:
    fingerprint = staffjax.load(name).fingerprint
    for title, examples in sets.items():
      pages = run.page_scores(
        f"{name} {fingerprint} on {title}",
        functools.partial(staffjax.load, name),
        examples[: None if run.full else 14],
      )
      baseline = first.setdefault(title, pages)
      rows.append(
        {"set, method": f"{title}, {name}"}
        | study.against(baseline, pages, "damaged", "damaged")
        | study.against(baseline, pages, "symbol_f", "symbol F")
      )
  rows.sort(key=lambda row: list(sets).index(row["set, method"].rpartition(", ")[0]))
  run.finish(rows, lambda axes: study.bars(axes, rows, "set, method", ["damaged"], "% of symbols"))


if __name__ == "__main__":
  study.run(main)
