"""Does `Remover.map` keep up with `Remover.run`, which is the command?

  python -m benchmarks.streaming

All sides read the same files, are warm, and take turns.
"""

import pathlib
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence

from absl import app, flags

import staffjax
from staffjax._src.apps.benchmark.workloads import FORMS, sample_pages, write_pages
from staffjax._src.system.machine import keep_freed_memory

_METHOD = flags.DEFINE_string("method", "default", "The method to run.")
_PAGES = flags.DEFINE_integer("pages", 40, "Pages of 3500×2400 in a round.", lower_bound=2)
_ROUNDS = flags.DEFINE_integer("rounds", 3, "Rounds for each side.", lower_bound=1)

# Given the folders of scans and of outputs, it returns the pages that it did.
Side = Callable[[pathlib.Path, str], int]


def pages_a_second(side: Side, scans: pathlib.Path) -> float:
  with tempfile.TemporaryDirectory() as out:
    start = time.perf_counter()
    return side(scans, out) / (time.perf_counter() - start)


def main(argv: Sequence[str]) -> None:
  keep_freed_memory()  # As the command does.
  remover = staffjax.load(_METHOD.value)
  sides: dict[str, Side] = {
    "run": lambda scans, out: remover.run(scans, out).done,
    "map": lambda scans, out: sum(1 for _ in remover.map(scans)),
    "map and save": lambda scans, out: len([page.save(out) for page in remover.map(scans)]),
  }
  pages = [sample.page for form in FORMS for sample in sample_pages(form, count=1)]
  with tempfile.TemporaryDirectory() as folder:
    scans = write_pages(pages, _PAGES.value, pathlib.Path(folder, "scans"))
    pages_a_second(sides["run"], scans)
    rounds = [[pages_a_second(s, scans) for s in sides.values()] for _ in range(_ROUNDS.value)]
  rates = [statistics.median(side) for side in zip(*rounds, strict=True)]
  print(f"{_METHOD.value}, {_PAGES.value} pages, half bilevel and half gray")
  for name, rate in zip(sides, rates, strict=True):
    print(f"  {name}: {rate:.2f} pages/s, {rate / rates[0]:.0%}")


if __name__ == "__main__":
  app.run(main)
