"""Checks of the public functions' arguments. Each raises `UsageError`, or returns a plain value."""

import functools
import inspect
import math
import numbers
import os
import types
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

from staffjax._src.system.errors import UsageError

T = TypeVar("T")
P = ParamSpec("P")
Check = Callable[[str, Any], Any]


def checked(**checks: Check) -> Callable[[Callable[P, T]], Callable[P, T]]:
  """A decorator that passes the named arguments through their checks, unless they are defaults."""

  def decorate(function: Callable[P, T]) -> Callable[P, T]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*positional: P.args, **named: P.kwargs) -> T:
      bound = signature.bind(*positional, **named)
      for name, value in bound.arguments.items():
        if name in checks and value is not signature.parameters[name].default:
          bound.arguments[name] = checks[name](name, value)
      return function(*bound.args, **bound.kwargs)

    return call

  return decorate


def one(kinds: type | types.UnionType, wanted: str) -> Check:
  def check(name: str, value: object) -> object:
    if not isinstance(value, kinds):
      raise wrong(name, value, wanted)
    return value

  return check


def several(kinds: type | types.UnionType, wanted: str) -> Check:
  """The check takes none, one or many, and returns a list."""

  def check(name: str, value: Any) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    items = [] if value is None else [*value] if many else [value]
    if not all(isinstance(item, kinds) for item in items):
      raise wrong(name, value, wanted)
    return items

  return check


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


def number(name: str, value: object, least: float = -math.inf) -> float:
  if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
    raise wrong(name, value, "a finite number")
  if float(value) < least:
    raise wrong(name, value, f"a number of {least:g} or more")
  return float(value)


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


def output_folder(value: object) -> str:
  # Shells leave the tilde in --out=~/results alone.
  return os.path.expanduser(path("out", value, "a folder, or a bucket's address"))  # noqa: PTH111


PATH = one(str | os.PathLike, "a path")
PATHS = several(str | os.PathLike, "one or more paths")
NAMES = several(str, "one or more names")
FUNCTION = one(Callable, "a function or a module")  # type: ignore[arg-type]
WHOLE = functools.partial(whole, least=0)
COLOURS = several(numbers.Integral, "numbers such as 0xFF0000")
