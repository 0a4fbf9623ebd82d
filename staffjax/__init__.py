"""Removes the staff lines from music score images and leaves the symbols whole.

    result = staffjax.remove_staff("page.png")
    result.symbols  # bool array, True on ink

The names in `__all__` are the public API. Modules that start with an underscore may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
  from staffjax._core.errors import StaffjaxError
  from staffjax._methods.remover import Remover, load, remove_staff
  from staffjax._result import Result
  from staffjax._staves.staff import Staff

__version__ = "0.1.0"
__all__ = ["Remover", "Result", "Staff", "StaffjaxError", "load", "remove_staff"]

_HOMES = {
  "Remover": "_methods.remover",
  "Result": "_result",
  "Staff": "_staves.staff",
  "StaffjaxError": "_core.errors",
  "load": "_methods.remover",
  "remove_staff": "_methods.remover",
}


def __getattr__(name: str) -> Any:
  # Lazy, so that `staffjax --help` does not wait for NumPy, OpenCV and JAX.
  if name not in _HOMES:
    raise AttributeError(f"module 'staffjax' has no attribute {name!r}")
  return getattr(importlib.import_module(f"staffjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
  return [*__all__, "__version__"]
