"""Checks of the public functions' arguments. Each raises `UsageError`, or returns a plain value."""

import math
import numbers
import os
from typing import TypeVar

from staffjax._src.system.errors import UsageError

T = TypeVar("T")


def wrong(name: str, value: object, wanted: str) -> UsageError:
  shown = " ".join(repr(value).split())
  return UsageError(
    f"{name} is {shown if len(shown) <= 80 else shown[:77] + '...'}. Give {wanted}."
  )


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
  counts = isinstance(value, numbers.Integral) and not isinstance(value, bool)
  if not (counts and least <= int(value) <= most):  # type: ignore[call-overload]
    end = f" to {most}" if most < math.inf else ""
    raise wrong(name, value, f"a whole number from {least}{end}")
  return int(value)  # type: ignore[call-overload]


def whole_or_none(name: str, value: object, least: int, most: float = math.inf) -> int | None:
  return None if value is None else whole(name, value, least, most)


def positive_or_none(name: str, value: object) -> float | None:
  if value is None:
    return None
  if (
    isinstance(value, bool)
    or not isinstance(value, numbers.Real)
    or not 0 < float(value) < math.inf
  ):
    raise wrong(name, value, "a number above 0")
  return float(value)


def switch(name: str, value: object) -> bool:
  """Refuses text and collections, since "no" and "false" would count as true."""
  if value is not None and hasattr(value, "__len__"):
    raise wrong(name, value, "True or False")
  return bool(value)


def text(name: str, value: T) -> T:
  if not isinstance(value, str):
    raise wrong(name, value, "text")
  return value


def path(name: str, value: object, wanted: str = "a path") -> str:
  given = os.fspath(value) if isinstance(value, str | os.PathLike) else None
  if not isinstance(given, str) or not given or "\0" in given:
    raise wrong(name, value, wanted)
  return given
