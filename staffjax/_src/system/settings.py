"""Typed settings, which are frozen dataclasses, from JSON and from `KEY=VALUE` text."""

import dataclasses
import math
import typing
from typing import Any

# The metadata of a field that is neither written to a file nor read from one.
UNSTORED = {"stored": False}


def to_json(settings: Any) -> dict[str, Any]:
  values = {name: getattr(settings, name) for name in _hints(type(settings))}
  return {k: to_json(v) if dataclasses.is_dataclass(v) else v for k, v in values.items()}


def from_json(kind: Any, value: Any) -> Any:
  """`value` as the type `kind`. Raises ValueError or TypeError if it is something else."""
  if dataclasses.is_dataclass(kind) and isinstance(kind, type):
    hints = _hints(kind)
    return kind(**{name: from_json(hints[name], item) for name, item in dict(value).items()})
  if typing.get_origin(kind) is tuple and isinstance(value, list | tuple):
    return tuple(from_json(typing.get_args(kind)[0], item) for item in value)
  if kind is float and type(value) is int:
    return float(value)
  if type(value) is not kind:
    raise ValueError(f"expected {kind.__name__}, found {value!r}")
  return value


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
    replaced[name] = override(getattr(settings, name), inner)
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


def as_text(value: Any) -> str:
  """A setting's value as `override` reads it."""
  return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _hints(kind: Any) -> dict[str, Any]:
  hints = typing.get_type_hints(kind)
  return {f.name: hints[f.name] for f in dataclasses.fields(kind) if f.metadata != UNSTORED}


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
