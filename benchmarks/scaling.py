"""Do time and memory grow with a page's area, and no faster? Linux only.

  python -m benchmarks.scaling

Each row is `staffjax remove` on one file, with a warm cache. Start-up is the same for every size,
so the last columns give the cost of each megapixel beyond the smallest page. Linear is constant.
"""

import pathlib
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from absl import app, flags

from benchmarks import commands
from benchmarks.camera import Camera, Photograph
from staffjax._src.apps.benchmark import workloads
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.data.synthesis.scanner import clean_scan
from staffjax._src.pages.page import Gray, Page
from staffjax._src.system.tables import table

_METHOD = flags.DEFINE_string("method", "default", "The method.")
_ROUNDS = flags.DEFINE_integer("rounds", 3, "The least of so many runs counts.", lower_bound=1)
_STEPS = flags.DEFINE_integer("steps", 4, "How many of the sizes.", lower_bound=2, upper_bound=4)

# Copies down and across.
_LARGER = ((1, 1), (2, 2), (2, 5), (4, 5))
_WIDER = ((1, 4), (1, 16), (1, 40), (1, 80))


def main(argv: Sequence[str]) -> None:
  usual = workloads.sample_pages("bilevel", count=1)[0].page.gray
  drawing = Generator(seed=1701, kinds=["piano"], spacing=(14, 14), size=(1000, 1000)).draw(0)
  tilted = clean_scan(Photograph(drawing, Camera(roll=5)).drawing)[0]
  rows = [*growth(usual, _LARGER, "symbols"), *growth(tilted, _WIDER, "flat")]
  print(table(rows))


def growth(page: Gray, copies: Sequence[tuple[int, int]], kind: str) -> Iterator[dict[str, Any]]:
  smallest = None
  with tempfile.TemporaryDirectory() as name:
    cache = {"STAFFJAX_CACHE": f"{name}/cache"}
    for number, repeats in enumerate(copies[: _STEPS.value]):
      large = np.tile(page, repeats)
      folder = workloads.write_pages([Page.of(large)], 1, pathlib.Path(name, str(number)))
      arguments = (*commands.remove(folder), f"--write={kind}", f"--method={_METHOD.value}")
      runs = [commands.cost(arguments, variables=cache) for _ in range(_ROUNDS.value + 1)][1:]
      seconds, peak = min(run.cpu_seconds for run in runs), min(run.peak_mb for run in runs)
      row = {"write": kind, "page": f"{large.shape[1]}×{len(large)}", "CPU s": seconds}
      row["peak MB"] = round(peak)
      now = np.array([large.size / 1e6, seconds, peak])
      if smallest is None:
        smallest = now
      else:
        megapixels, *added = now - smallest
        row["ms a megapixel"] = round(1000 * added[0] / megapixels)
        row["MB a megapixel"] = added[1] / megapixels
      yield row


if __name__ == "__main__":
  app.run(main)
