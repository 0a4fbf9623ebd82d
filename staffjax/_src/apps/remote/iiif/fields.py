"""Reads JSON-LD as it is found: any value may be missing, a list, or of the wrong type."""

import contextlib
import urllib.parse
from typing import Any

Node = dict[str, Any]


def listed(value: Any) -> list[Any]:
  return value if isinstance(value, list) else [] if value is None else [value]


def nodes(value: Any) -> list[Node]:
  """A bare address stands for a node with that id."""
  items = ({"id": item} if isinstance(item, str) else item for item in listed(value))
  return [item for item in items if isinstance(item, dict)]


def first(value: Any) -> Node:
  return next(iter(nodes(value)), {})


def strings(value: Any) -> list[str]:
  return [item for item in listed(value) if isinstance(item, str)]


def kind(node: Node) -> str:
  """The type in lower case, without its prefix: "canvas" for "sc:Canvas"."""
  return next(iter(strings(node.get("type") or node.get("@type"))), "").split(":")[-1].lower()


def address(node: Node, base: str) -> str:
  text = next(iter(strings(node.get("id") or node.get("@id"))), "").strip()
  with contextlib.suppress(ValueError):
    return text and urllib.parse.urljoin(base, text)
  return text


def count(value: Any) -> int:
  """A size in pixels, or 0 if there is none."""
  try:
    return max(0, int(float(value)))
  except (TypeError, ValueError, OverflowError):
    return 0


def number(text: str) -> float:
  try:
    return float(text)
  except ValueError:
    return 0.0


def size(node: Node) -> tuple[int, int]:
  return count(node.get("width")), count(node.get("height"))


def label(value: Any, depth: int = 3) -> str:
  """Plain text from a string, a list of translations or a language map."""
  if isinstance(value, dict) and depth:
    key = next((key for key in ("@value", "none", "en", *value) if value.get(key)), None)
    return label(value.get(key), depth - 1)
  if isinstance(value, list) and depth:
    texts = strings(value)
    return "; ".join(texts)[:500] if texts else label(next(iter(value), None), depth - 1)
  return str(value)[:500] if isinstance(value, str | int | float) else ""
