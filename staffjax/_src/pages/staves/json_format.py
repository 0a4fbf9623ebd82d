"""The staves file: staff geometry as JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from staffjax._src.pages.staves.geometry import line_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff

VERSION = 1


def staves_to_json(
  staves: Sequence[Staff],
  width: int,
  height: int,
  *,
  systems: Sequence[Sequence[int]] | None = None,
  strips: Sequence[dict[str, Any]] | None = None,
) -> dict[str, Any]:
  """The content of a staves file, rounded to a hundredth of a pixel.

  `systems` and `strips` are left out if they are not known, which an empty list would not say.
  """
  content = {
    "version": VERSION,
    "width": int(width),
    "height": int(height),
    "staves": [
      {
        "lines": [_rounded(line) for line in staff.lines],
        "ends": _rounded(staff.ends),
        "spacing": _rounded(staff.spacing),
        "thickness": _rounded(staff.thickness),
        "confidence": _rounded(staff.confidence),
      }
      for staff in staves
    ],
  }
  if systems is not None:
    content["systems"] = [{"staves": [int(index) for index in system]} for system in systems]
  if strips is not None:
    content["strips"] = list(strips)
  return content


def staves_from_json(content: Any) -> tuple[Staff, ...]:
  """Reads a parsed staves file. If missing, spacing is measured, and thickness and confidence 1.

  Raises:
    ValueError: The content is not a staves file. The message says which part is wrong.
  """
  if not isinstance(content, dict) or not isinstance(content.get("staves"), list):
    raise ValueError('expected an object with a list named "staves"')
  if (version := content.get("version", VERSION)) != VERSION:
    raise ValueError(f"the format version is {version!r}, but this staffjax reads {VERSION}")
  return tuple(_staff(entry, f"staff {n}") for n, entry in enumerate(content["staves"], 1))


def _rounded(values: Any) -> Any:
  return np.asarray(values, np.float64).round(2).tolist()


def _staff(entry: Any, where: str) -> Staff:
  if not isinstance(entry, dict) or not isinstance(entry.get("lines"), list) or not entry["lines"]:
    raise ValueError(f'{where}: expected an object with a list named "lines" that is not empty')
  lines = tuple(_line(line, f"{where}, line {n}") for n, line in enumerate(entry["lines"], 1))
  spacing = entry["spacing"] if "spacing" in entry else line_spacing(lines)
  return Staff(
    lines=lines,
    spacing=_size(spacing, f"{where}, spacing"),
    thickness=_size(entry.get("thickness", 1), f"{where}, thickness"),
    confidence=_share(entry.get("confidence", 1), f"{where}, confidence"),
  )


def _line(points: Any, where: str) -> Polyline:
  problem = f"{where}: expected two or more [x, y] points of finite numbers"
  try:
    line = np.array(points, np.float64)
  except (TypeError, ValueError, OverflowError) as error:
    raise ValueError(problem) from error
  if line.ndim != 2 or line.shape[1] != 2 or len(line) < 2 or not np.isfinite(line).all():
    raise ValueError(problem)
  return line


def _share(value: Any, where: str) -> float:
  if not isinstance(value, int | float) or not 0 <= value <= 1:
    raise ValueError(f"{where}: expected a number from 0 to 1, found {value!r}")
  return float(value)


def _size(value: Any, where: str) -> float:
  if not isinstance(value, int | float) or not 0 <= value < math.inf:
    raise ValueError(f"{where}: expected a number of pixels, found {value!r}")
  return float(value)
