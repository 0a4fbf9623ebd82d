"""Removes the staff lines from music score images and leaves the symbols whole.

    result = staffjax.remove_staff("page.png")
    result.symbols  # bool array, True on ink

The names in `__all__` are the public API. All that is under `_src` may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from staffjax._src.system import forks as _forks  # noqa: F401 - it must see every fork.

if TYPE_CHECKING:
  from staffjax import nn
  from staffjax._src.archive.running.tally import Tally
  from staffjax._src.benchmark.api import Speed, benchmark
  from staffjax._src.datasets.dataset import open_dataset
  from staffjax._src.datasets.example import Example
  from staffjax._src.doubt.places import Place
  from staffjax._src.evaluation.api import Evaluation, Scores, evaluate, score
  from staffjax._src.inference.sliding import sliding_window
  from staffjax._src.io.read import count_pages
  from staffjax._src.methods.remover import Remover, load, remove_staff
  from staffjax._src.result import Result
  from staffjax._src.staves.staff import Staff
  from staffjax._src.straightening.components import SymbolBox
  from staffjax._src.straightening.strip import Strip
  from staffjax._src.synthesis.dataset import deform
  from staffjax._src.system.errors import StaffjaxError
  from staffjax._src.training.api import Training, train

__version__ = "0.3.0"
__all__ = [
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
  "archive.running.tally": ("Tally",),
  "benchmark.api": ("Speed", "benchmark"),
  "datasets.dataset": ("open_dataset",),
  "datasets.example": ("Example",),
  "doubt.places": ("Place",),
  "evaluation.api": ("Evaluation", "Scores", "evaluate", "score"),
  "inference.sliding": ("sliding_window",),
  "io.read": ("count_pages",),
  "methods.remover": ("Remover", "load", "remove_staff"),
  "result": ("Result",),
  "staves.staff": ("Staff",),
  "straightening.components": ("SymbolBox",),
  "straightening.strip": ("Strip",),
  "synthesis.dataset": ("deform",),
  "system.errors": ("StaffjaxError",),
  "training.api": ("Training", "train"),
}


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
