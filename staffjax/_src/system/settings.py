"""Typed settings, which are frozen dataclasses, from JSON and from `KEY=VALUE` text."""

import dataclasses
import inspect
import math
import re
import typing
from collections.abc import Iterator
from typing import Any

import msgspec

# The metadata of a field that is neither written to a file nor read from one.
UNSTORED = {"stored": False}


def to_json(settings: Any) -> dict[str, Any]:
  values = {name: getattr(settings, name) for name in _hints(type(settings))}
  return {k: to_json(v) if dataclasses.is_dataclass(v) else v for k, v in values.items()}


def from_json(kind: Any, value: Any) -> Any:
  """`value` as the type `kind`. Raises ValueError if it is something else."""
  settings = msgspec.convert(value, kind)
  _refuse_unknown(settings, value)
  return settings


def override(settings: Any, changes: dict[str, str]) -> Any:
  """A copy with the values at dotted keys replaced. Lists are separated by commas."""
  hints = _hints(type(settings))
  replaced: dict[str, Any] = {}
  nested: dict[str, dict[str, str]] = {}
  for key, text in changes.items():
    name, _, rest = key.partition(".")
    if name not in hints:
      raise ValueError(f"no setting {name!r}; there are {', '.join(hints)}")
    if bool(rest) != dataclasses.is_dataclass(getattr(settings, name)):
      raise ValueError(f"{name!r} is {'one setting' if rest else 'a group of settings'}")
    if rest:
      nested.setdefault(name, {})[rest] = text
    else:
      replaced[name] = _parse(name, hints[name], text)
  for name, inner in nested.items():
    try:
      replaced[name] = override(getattr(settings, name), inner)
    except ValueError as error:
      # An error that begins with a setting's name gets its whole key.
      named = str(error).partition(" ")[0].partition(".")[0] in _hints(
        type(getattr(settings, name))
      )
      raise ValueError(f"{name}{'.' if named else ': '}{error}") from error
  return dataclasses.replace(settings, **replaced)


def flatten(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
  """Nested dictionaries as one, with dotted keys and lists for tuples."""
  flat = {}
  for name, value in content.items():
    if isinstance(value, dict):
      flat.update(flatten(value, f"{prefix}{name}."))
    else:
      flat[prefix + name] = list(value) if isinstance(value, tuple) else value
  return flat


def described(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
  """Each setting's dotted key, its value, and what its class says of it under "Attributes:"."""
  meanings: dict[str, str] = {}
  for kind in reversed(type(settings).__mro__):
    listed = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:")[2]
    meanings |= dict(re.findall(r"^  (\w+): (.*(?:\n    .*)*)", listed, re.MULTILINE))
  for name in _hints(type(settings)):
    if dataclasses.is_dataclass(value := getattr(settings, name)):
      yield from described(value, f"{prefix}{name}.")
    else:
      yield prefix + name, value, " ".join(meanings.get(name, "").split())


def as_text(value: Any) -> str:
  """A setting's value as `override` reads it."""
  return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _hints(kind: Any) -> dict[str, Any]:
  hints = typing.get_type_hints(kind)
  return {f.name: hints[f.name] for f in dataclasses.fields(kind) if f.metadata != UNSTORED}


def _refuse_unknown(settings: Any, value: Any) -> None:
  """msgspec passes over a key that a dataclass lacks, which would hide a typing error."""
  if dataclasses.is_dataclass(settings):
    known = _hints(type(settings))
    for name, item in value.items():
      if name not in known:
        raise ValueError(f"no setting {name!r}; there are {', '.join(known)}")
      _refuse_unknown(getattr(settings, name), item)
  elif isinstance(settings, tuple):
    for pair in zip(settings, value, strict=True):
      _refuse_unknown(*pair)


def _parse(name: str, kind: Any, text: str) -> Any:
  if typing.get_origin(kind) is tuple:
    items = [item.strip() for item in text.strip("()[]").split(",")]
    return tuple(_parse(name, typing.get_args(kind)[0], item) for item in items if item)
  try:
    value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
  except (KeyError, ValueError):
    value = None
  if value is None or (kind is float and not math.isfinite(value)):
    raise ValueError(f"{name} takes a value of type {kind.__name__}, not {text!r}")
  return value
