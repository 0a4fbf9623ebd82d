"""Removes the staff lines from music score images and leaves the symbols whole.

    result = staffjax.remove_staff("page.png")
    result.symbols  # bool array, True on ink

The names in `__all__` are the public API. All that is under `_src` may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from staffjax._src.legacy import pickles as _pickles
from staffjax._src.system import forks as _forks  # noqa: F401 - it must see every fork.
from staffjax._src.system import version as _version

if TYPE_CHECKING:
  from staffjax import nn
  from staffjax._src.apps.archive.result import Result
  from staffjax._src.apps.archive.running.tally import Tally
  from staffjax._src.apps.benchmark.api import Speed, benchmark
  from staffjax._src.apps.comparison.api import Comparison, compare
  from staffjax._src.apps.comparison.difference import Difference
  from staffjax._src.apps.evaluation import Evaluation, Scores, evaluate, score
  from staffjax._src.apps.remover import Remover, load, remove_staff
  from staffjax._src.apps.training import train
  from staffjax._src.data.datasets.dataset import open_dataset
  from staffjax._src.data.datasets.example import Example
  from staffjax._src.data.synthesis.dataset import deform
  from staffjax._src.pages.doubt.places import Place
  from staffjax._src.pages.io.read import count_pages
  from staffjax._src.pages.staves.staff import Staff
  from staffjax._src.pages.straightening.components import SymbolBox
  from staffjax._src.pages.straightening.strip import Strip
  from staffjax._src.pipeline.sliding import sliding_window
  from staffjax._src.system.errors import StaffjaxError
  from staffjax._src.training.api import Training

__version__ = _version.VERSION
__all__ = [
  "Comparison",
  "Difference",
  "Evaluation",
  "Example",
  "Place",
  "Remover",
  "Result",
  "Scores",
  "Speed",
  "Staff",
  "StaffjaxError",
  "Strip",
  "SymbolBox",
  "Tally",
  "Training",
  "benchmark",
  "compare",
  "count_pages",
  "deform",
  "evaluate",
  "load",
  "nn",
  "open_dataset",
  "remove_staff",
  "score",
  "sliding_window",
  "train",
]

_HOMES = {
  "apps.archive.running.tally": ("Tally",),
  "apps.benchmark.api": ("Speed", "benchmark"),
  "apps.comparison.api": ("Comparison", "compare"),
  "apps.comparison.difference": ("Difference",),
  "data.datasets.dataset": ("open_dataset",),
  "data.datasets.example": ("Example",),
  "pages.doubt.places": ("Place",),
  "apps.evaluation": ("Evaluation", "Scores", "evaluate", "score"),
  "pipeline.sliding": ("sliding_window",),
  "pages.io.read": ("count_pages",),
  "apps.remover": ("Remover", "load", "remove_staff"),
  "apps.archive.result": ("Result",),
  "pages.staves.staff": ("Staff",),
  "pages.straightening.components": ("SymbolBox",),
  "pages.straightening.strip": ("Strip",),
  "data.synthesis.dataset": ("deform",),
  "system.errors": ("StaffjaxError",),
  "training.api": ("Training",),
  "apps.training": ("train",),
}

_pickles.install()


def __getattr__(name: str) -> Any:
  # Lazy, so that `staffjax --help` does not wait for NumPy, OpenCV and JAX.
  if name == "nn":
    return importlib.import_module("staffjax.nn")
  for home, names in _HOMES.items():
    if name in names:
      return getattr(importlib.import_module(f"staffjax._src.{home}"), name)
  raise AttributeError(f"module 'staffjax' has no attribute {name!r}")


def __dir__() -> list[str]:
  return [*__all__, "__version__"]
