"""Does the doubt score put bad results first?

  python -m benchmarks.doubt_ranking --method=default,lth [--data=DIR]

Ranks generated pages, or a labelled dataset, by doubt and compares that with the true error rate,
and with the harm: the symbol ink that is lost by over a pixel, and the line that is left clear of
the symbols, as a share of all ink. The score's weights were chosen on other generated pages.
Takes a few minutes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from absl import app, flags
from scipy import stats

from benchmarks.hard_kinds import left_and_lost
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.data.synthesis.damage import damage_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pipeline.registry import load_method
from staffjax._src.training.evaluation.metrics import score

_METHODS = flags.DEFINE_list("method", "default,lth", "The methods whose results are ranked.")
_DATA = flags.DEFINE_multi_string("data", [], "Labelled datasets, in place of generated pages.")
_PAGES = flags.DEFINE_integer("pages", 80, "How many pages to generate.", lower_bound=5)
_SEED = flags.DEFINE_integer("seed", 7001, "Their seed.")
_LOOKS = ("bilevel", "gray", "bilevel", "colour")


def labelled_pages() -> Iterator[LabelledPage]:
  if _DATA.value:
    yield from (example.load() for folder in _DATA.value for example in open_dataset(folder))
    return
  generator = Generator(seed=_SEED.value, spacing=(12, 20), size=(700, 1100))
  for number in range(_PAGES.value):
    rng = np.random.default_rng([_SEED.value, number, 1])
    yield damage_page(rng, generator.draw(number), _LOOKS[number % len(_LOOKS)])


def table_row(doubts: np.ndarray, errors: np.ndarray, harms: np.ndarray) -> str:
  by_doubt = errors[np.argsort(-doubts, kind="stable")]
  fifth = max(1, len(errors) // 5)
  worst = by_doubt >= np.sort(errors)[-fifth]
  return (
    f"{len(errors)} | {stats.spearmanr(doubts, errors).statistic:.2f} | "
    f"{stats.spearmanr(doubts, harms).statistic:.2f} | "
    f"{np.median(by_doubt[:fifth]):.1f}% | {np.median(by_doubt[-fifth:]):.1f}% | "
    f"{worst[: 2 * fifth].sum()} of {worst.sum()}"
  )


def main(argv: Sequence[str]) -> None:
  methods = [load_method(name) for name in _METHODS.value]
  measured: list[list[tuple[float, float, float, bool]]] = [[] for _ in methods]
  for truth in labelled_pages():
    for method, rows in zip(methods, measured, strict=True):
      result = method.separate(truth.page)
      error = score(result.labels, truth.labels)["error_rate"]
      harm = sum(left_and_lost(result, truth)) / max(int(np.count_nonzero(truth.labels)), 1)
      rows.append((result.doubt, error, harm, truth.page.bilevel))
  print(
    "| Method | Pages | Count | Rank correlation with error | With harm "
    "| Median error, most doubted fifth "
    "| Least doubted fifth | Worst fifth found in the first two fifths |"
  )
  print("| --- " * 8 + "|")
  for method, rows in zip(methods, measured, strict=True):
    doubts, errors, harms, bilevel = map(np.array, zip(*rows, strict=True))
    # Bilevel pages are the easier ones, so a ranking of all could do well on that alone.
    for name, chosen in (("all", bilevel | True), ("bilevel", bilevel), ("gray, colour", ~bilevel)):
      if name == "all" or 5 <= chosen.sum() < len(chosen):
        row = table_row(doubts[chosen], errors[chosen], harms[chosen])
        print(f"| {method.name} | {name} | {row} |")


if __name__ == "__main__":
  app.run(main)
