"""Lets the pickles of 0.2.0 and 0.3.0 load, which name modules that have moved since."""

import functools
import importlib
import importlib.machinery
import sys
import types
from typing import Any

_ROOT = "staffjax._src."
# An old module or package, and the places where its names are now. The longest match counts.
_MOVED = {
  "archive": ("apps.archive",),
  "benchmark": ("apps.benchmark",),
  "datasets": ("data.datasets",),
  "doubt": ("pages.doubt",),
  "evaluation": ("training.evaluation",),
  "evaluation.api": ("apps.evaluation",),
  "methods": ("apps",),
  "models": ("networks", "legacy"),
  "result": ("apps.archive.result",),
  "staves": ("pages.staves",),
  "straightening": ("pages.straightening",),
}
# A result of 0.2.0 may hold its straightened page, which is dropped and made again.
_DROPPED = ("Sheet", "Layout", "FlatStaff", "Frame", "Curl")


class _Dropped:
  pass


class _MovedModules:
  """An import hook that comes last, and so sees only modules that do not exist."""

  def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
    if not name.startswith(_ROOT) or name.split(".")[2] not in _MOVED:
      return None
    return importlib.machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

  def create_module(self, spec: importlib.machinery.ModuleSpec) -> None:
    return None

  def exec_module(self, module: types.ModuleType) -> None:
    vars(module)["__getattr__"] = functools.partial(_find, module.__name__.removeprefix(_ROOT))


def _find(module: str, name: str) -> Any:
  if name in _DROPPED:
    return _Dropped
  old = max((old for old in _MOVED if f"{module}.".startswith(f"{old}.")), key=len)
  for new in () if name.startswith("__") else _MOVED[old]:
    try:
      return getattr(importlib.import_module(_ROOT + new + module.removeprefix(old)), name)
    except (AttributeError, ModuleNotFoundError):
      continue
  raise AttributeError(f"{_ROOT}{module} is a module of an earlier release, and has no {name}")


def install() -> None:
  sys.meta_path.append(_MovedModules())
