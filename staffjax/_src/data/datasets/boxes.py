"""Bounding boxes of staves and their symbols, and the JSON file that holds them."""

import dataclasses
import math
import pathlib
import re
from collections.abc import Sequence
from typing import Any

from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json

VERSION = 1
_POSITION = re.compile(r"[LS]-?[0-9]{1,3}")

Box = tuple[int, int, int, int]
"""Left, top, right and bottom in page pixels. Right and bottom are outside the box."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class LabelledSymbol:
  """One symbol of a staff.

  Attributes:
    kind: Its class, such as "note.whole".
    position: Its line or space from the bottom: "L1" is the lowest line, "S1" the space above it.
    closed: For a white note, whether its head encloses paper in the picture. None for the rest.
  """

  box: Box
  kind: str
  position: str
  closed: bool | None = None

  @property
  def step(self) -> int:
    """The position in half spaces above the lowest line."""
    return 2 * (int(self.position[1:]) - 1) + (self.position[0] == "S")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LabelledStaff:
  """The box around one staff, its symbols, and how many lines it has."""

  box: Box
  symbols: tuple[LabelledSymbol, ...]
  lines: int = 5


def read_boxes(path: pathlib.Path, shape: tuple[int, int]) -> tuple[LabelledStaff, ...]:
  """The staves in a boxes file, with every box clipped to a page of `shape`."""
  content = read_json(path)
  if content.get("version", VERSION) != VERSION:
    raise InputError(f"{path}: boxes of version {content['version']!r}. Upgrade staffjax.")
  try:
    return tuple(_staff(entry, shape) for entry in _list(content, "staves"))
  except ValueError as error:
    raise InputError(f"{path}: {error}. See docs/datasets.md for the format.") from error


def boxes_to_json(staves: Sequence[LabelledStaff]) -> dict[str, Any]:
  def entry(symbol: LabelledSymbol) -> dict[str, Any]:
    closed = {} if symbol.closed is None else {"closed": symbol.closed}
    return {"class": symbol.kind, "position": symbol.position, "box": list(symbol.box), **closed}

  entries = [
    {"box": list(s.box), "lines": s.lines, "symbols": [entry(y) for y in s.symbols]} for s in staves
  ]
  return {"version": VERSION, "staves": entries}


def _list(holder: dict[str, Any], key: str) -> list[dict[str, Any]]:
  items = holder.get(key)
  if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
    raise ValueError(f'"{key}" must be a list of objects')
  return items


def _staff(entry: dict[str, Any], shape: tuple[int, int]) -> LabelledStaff:
  box, lines = _box(entry, shape), entry.get("lines", LabelledStaff.lines)
  if type(lines) is not int or lines < 1:
    raise ValueError(f'"lines" of the staff at {list(box)} must be a count, such as 5')
  symbols = tuple(_symbol(symbol, shape) for symbol in _list(entry, "symbols"))
  return LabelledStaff(box=box, symbols=symbols, lines=lines)


def _symbol(entry: dict[str, Any], shape: tuple[int, int]) -> LabelledSymbol:
  box = _box(entry, shape)
  kind, position, closed = entry.get("class"), entry.get("position"), entry.get("closed")
  if not isinstance(kind, str):
    raise ValueError(f'the symbol at {list(box)} has no "class"')
  if not isinstance(position, str) or not _POSITION.fullmatch(position):
    raise ValueError(f'the symbol at {list(box)} needs a "position" such as "L2" or "S3"')
  if not isinstance(closed, bool | None):
    raise ValueError(f'"closed" of the symbol at {list(box)} must be true or false')
  return LabelledSymbol(box=box, kind=kind, position=position, closed=closed)


def _box(entry: dict[str, Any], shape: tuple[int, int]) -> Box:
  box = entry.get("box")
  if not (isinstance(box, list) and len(box) == 4 and all(map(_is_number, box))):
    raise ValueError(f'a "box" must be [left, top, right, bottom], not {box!r:.60}')
  left, top, right, bottom = map(round, box)
  height, width = shape
  if left > right or top > bottom:
    raise ValueError(f"the box {box} ends before it begins")
  if left > width or top > height or right < 0 or bottom < 0:
    raise ValueError(f"the box {box} lies outside its page of {width}×{height}")
  return max(left, 0), max(top, 0), min(right, width), min(bottom, height)


def _is_number(value: object) -> bool:
  return type(value) is int or (type(value) is float and math.isfinite(value))
