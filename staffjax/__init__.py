"""Removes the staff lines from music score images and leaves the symbols whole.

    result = staffjax.remove_staff("page.png")
    result.symbols  # bool array, True on ink

The names in `__all__` are the public API. All that is under `_src` may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
  from staffjax._src.methods.remover import Remover, load, remove_staff
  from staffjax._src.result import Result
  from staffjax._src.staves.staff import Staff
  from staffjax._src.straightening.strip import Strip
  from staffjax._src.system.errors import StaffjaxError

__version__ = "0.1.0"
__all__ = ["Remover", "Result", "Staff", "StaffjaxError", "Strip", "load", "remove_staff"]

_HOMES = {
  "Remover": "methods.remover",
  "Result": "result",
  "Staff": "staves.staff",
  "StaffjaxError": "system.errors",
  "Strip": "straightening.strip",
  "load": "methods.remover",
  "remove_staff": "methods.remover",
}


def __getattr__(name: str) -> Any:
  # Lazy, so that `staffjax --help` does not wait for NumPy, OpenCV and JAX.
  if name not in _HOMES:
    raise AttributeError(f"module 'staffjax' has no attribute {name!r}")
  return getattr(importlib.import_module(f"staffjax._src.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
  return [*__all__, "__version__"]
