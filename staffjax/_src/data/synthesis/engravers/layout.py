"""What every engraver hands back, and what they share on the way."""

import dataclasses
import os
import pathlib
import re
import shutil
import subprocess
from collections.abc import Sequence
from xml.etree import ElementTree

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.drawing import Plane
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import UsageError, import_extra

SVG = "{http://www.w3.org/2000/svg}"
# One pass paints symbols and words in these colours, which splits them exactly.
SYMBOL_COLOUR, TEXT_COLOUR = "#f00", "#0f0"
_TEXT_FONTS = ("STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "STIXGeneralBolIta")
_MOST_SECONDS = 300

# A staff line's left end, right end, row and thickness, in pixels from the page's corner.
Rule = tuple[float, float, float, float]


class RefusedError(Exception):
  """An engraver could not lay this music out."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
  """A page without its staff lines, and where the engraver had put them.

  Attributes:
    per_system: The staves in each system.
  """

  symbols: Plane
  text: Plane
  staves: list[Staff]
  per_system: int


def staves_of(rules: Sequence[Rule], spacing: float) -> list[Staff]:
  """Joins the rules of each row, and groups rows that are a spacing apart or less."""
  rows: dict[float, list[Rule]] = {}
  for rule in rules:
    rows.setdefault(round(rule[2], 1), []).append(rule)
  whole = np.array(
    [(min(r[0] for r in row), max(r[1] for r in row), *row[0][2:]) for row in rows.values()]
  ).reshape(-1, 4)
  whole = whole[np.argsort(whole[:, 2])]
  groups = np.split(whole, np.flatnonzero(np.diff(whole[:, 2]) > 1.8 * spacing) + 1)
  return [
    Staff(
      lines=tuple(np.array([[left, y], [right, y]]) - 0.5 for left, right, y, _ in group),
      spacing=float(np.ptp(group[:, 2])) / max(len(group) - 1, 1),
      thickness=float(group[0, 3]),
    )
    for group in groups
    if len(group)
  ]


def paint_svg(root: ElementTree.Element) -> tuple[Plane, Plane]:
  """The symbols and the words of a picture in the two colours."""
  ElementTree.register_namespace("", SVG[1:-1])
  png = import_extra("resvg_py", "synth").svg_to_bytes(
    svg_string=ElementTree.tostring(root, encoding="unicode"),
    background="#000",
    skip_system_fonts=True,
    font_files=[lettering.font_file(name) for name in _TEXT_FONTS],
    font_family="STIXGeneral",
  )
  _, green, red = cv2.split(cv2.imdecode(np.frombuffer(bytes(png), np.uint8), cv2.IMREAD_COLOR))
  return red, green


def numbers(text: str) -> list[float]:
  return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def find_program(names: Sequence[str], package: str) -> str:
  for name in names:
    if path := shutil.which(name):
      return path
  raise UsageError(
    f"the engraver {names[0]} is not installed. On Debian or Ubuntu: apt-get install {package}."
  )


def run_program(command: Sequence[str], folder: pathlib.Path) -> None:
  """Its exit status is not read: engravers complain of much that they still engrave."""
  try:
    subprocess.run(
      command,
      cwd=folder,
      env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
      stdin=subprocess.DEVNULL,
      capture_output=True,
      timeout=_MOST_SECONDS,
    )
  except subprocess.TimeoutExpired as error:
    raise RefusedError(f"{command[0]} took over {_MOST_SECONDS} s") from error
