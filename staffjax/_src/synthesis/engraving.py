"""Printed music: Verovio lays it out, resvg paints it without staff lines, and we rule those."""

import collections
import functools
import pathlib
import re
from typing import Any
from xml.etree import ElementTree

import cv2
import numpy as np

from staffjax._src.staves.staff import Staff
from staffjax._src.synthesis import lettering, music
from staffjax._src.synthesis.chance import Rng, chance, clouds, pick
from staffjax._src.synthesis.drawing import Drawing, Plane
from staffjax._src.synthesis.ruling import Ruling, rule_staves
from staffjax._src.system.errors import import_extra

_SVG = "{http://www.w3.org/2000/svg}"
_MUSIC_FONTS = ("Leipzig", "Bravura", "Gootville", "Leland", "Petaluma")
_TEXT_FONTS = ("STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "STIXGeneralBolIta")
# Verovio's staff spacing in page units; its SVG coordinates are ten times finer.
_SPACING = 18


def engrave(
  rng: Rng, height: int, width: int, spacing: float, texture: str, flush: bool = False
) -> Drawing:
  scale = spacing / _SPACING
  root = ElementTree.fromstring(_lay_out(rng, height / scale, width / scale, texture))
  staves = _take_staves(root, scale / 10)
  symbols, text = _paint(root, height, width, scale)
  # A system taller than the page runs off it.
  staves = [staff for staff in staves if staff.lines[0][0, 1] < height]

  by_hand = chance(rng, 0.25)
  if by_hand:
    symbols = _unsteady(rng, symbols, spacing)
  lines = np.zeros_like(symbols)
  ruled = rule_staves(rng, lines, staves, Ruling.draw(rng, spacing, by_hand), spacing)
  if flush and not by_hand:
    symbols = cv2.max(symbols, _shared_with(symbols, lines, spacing))
  if texture == "tablature" and chance(rng, 0.4):
    # Modern tablature clears the line behind each fret number.
    behind = cv2.dilate(cv2.max(symbols, text), np.ones((5, round(spacing * 0.3) | 1), np.uint8))
    lines[behind > 0] = 0
  planes = cv2.merge([lines, symbols, text, np.zeros_like(text)])
  return Drawing(planes=planes, spacing=spacing, staves=ruled)


def _shared_with(symbols: Plane, lines: Plane, spacing: float) -> Plane:
  """The lines, through their whole thickness, in each column where a symbol reaches into them.

  Verovio ends heads, beams and barlines at a line's centre. With thick lines that teaches a network
  to shave them, and to cut open a hollow head or a slur whose rim runs along the line.
  """
  shared = cv2.inRange(cv2.min(symbols, lines), 64, 255)
  inked = cv2.inRange(lines, 1, 255)
  for _ in range(round(spacing / 2)):
    shared = cv2.dilate(shared, np.ones((3, 1), np.uint8)) & inked
  return lines & shared


@functools.cache
def _toolkit() -> Any:
  verovio = import_extra("verovio", "synth")
  verovio.enableLog(verovio.LOG_OFF)
  toolkit = verovio.toolkit(False)
  # Verovio's default resource path is set per thread.
  toolkit.setResourcePath(str(pathlib.Path(verovio.__file__ or "").parent / "data"))
  return toolkit


def _lay_out(rng: Rng, height: float, width: float, texture: str) -> str:
  toolkit = _toolkit()
  toolkit.setOptions({
    "font": pick(rng, _MUSIC_FONTS),
    "pageHeight": round(height), "pageWidth": round(width),
    "pageMarginTop": 10, "pageMarginBottom": 0, "pageMarginLeft": 40, "pageMarginRight": 10,
    "header": "none", "footer": "none", "smuflTextFont": "none", "xmlIdSeed": 1,
    "spacingStaff": int(rng.integers(4, 13)), "spacingSystem": int(rng.integers(2, 10)),
    "spacingLinear": rng.uniform(0.1, 0.26),
    "spacingNonLinear": 0.42 if texture == "mensural" else rng.uniform(0.5, 0.6),
    "stemWidth": rng.uniform(0.1, 0.4), "barLineWidth": rng.uniform(0.1, 0.55),
    "ledgerLineThickness": rng.uniform(0.12, 0.48), "hairpinThickness": rng.uniform(0.15, 0.35),
    "slurMidpointThickness": rng.uniform(0.3, 0.8), "tieMidpointThickness": rng.uniform(0.3, 0.7),
    "lyricLineThickness": rng.uniform(0.15, 0.35), "beamMaxSlope": pick(rng, (0, 3, 10, 10)),
  })  # fmt: skip
  if not toolkit.loadData(music.compose(rng, texture)):
    raise RuntimeError(f"Verovio did not accept generated {texture} music")
  return toolkit.renderToSVG(1)


def _take_staves(root: ElementTree.Element, scale: float) -> list[Staff]:
  """Cuts the staff lines out of the SVG, and joins the pieces of each staff across measures."""
  margin = next(g for g in root.iter(f"{_SVG}g") if g.get("class") == "page-margin")
  origin = np.array(_numbers(margin.attrib["transform"]))
  extents: dict[tuple[float, ...], list[float]] = collections.defaultdict(list)
  for group in root.iter(f"{_SVG}g"):
    if "staff" in group.get("class", "").split():
      paths = group.findall(f"{_SVG}path")
      ends = [_numbers(path.attrib["d"]) for path in paths]
      if ends:
        extents[tuple(sorted({end[1] for end in ends}))] += [x for end in ends for x in end[::2]]
      for path in paths:
        group.remove(path)
  return [
    Staff(
      lines=tuple((np.array([[min(xs), y], [max(xs), y]]) + origin) * scale - 0.5 for y in rows),
      spacing=(rows[-1] - rows[0]) / max(len(rows) - 1, 1) * scale,
      thickness=1.0,
    )
    for rows, xs in sorted(extents.items())
  ]


def _paint(root: ElementTree.Element, height: int, width: int, scale: float) -> tuple[Plane, Plane]:
  """One pass paints symbols red and words green, which splits them exactly."""
  inner = root.find(f"{_SVG}svg")
  assert inner is not None
  root.attrib.update(width=str(width), height=str(height), fill="#f00")
  inner.set("viewBox", f"0 0 {width * 10 / scale} {height * 10 / scale}")
  inner.set("color", "#f00")
  for element in root.iter():
    element.attrib.pop("font-family", None)
    if element.get("class") in ("syl", "dir", "label"):
      for text in element.iter(f"{_SVG}text"):
        text.set("fill", "#0f0")
  ElementTree.register_namespace("", _SVG[1:-1])
  png = import_extra("resvg_py", "synth").svg_to_bytes(
    svg_string=ElementTree.tostring(root, encoding="unicode"),
    background="#000",
    skip_system_fonts=True,
    font_files=[lettering.font_file(name) for name in _TEXT_FONTS],
    font_family="STIXGeneral",
  )
  _, green, red = cv2.split(cv2.imdecode(np.frombuffer(bytes(png), np.uint8), cv2.IMREAD_COLOR))
  return red, green


def _unsteady(rng: Rng, plane: Plane, spacing: float) -> Plane:
  """Bends type a little, so that it looks written or cut in wood."""
  ys, xs = np.indices(plane.shape, np.float32)
  amount = rng.uniform(0.03, 0.09) * spacing
  xs += amount * clouds(rng, plane.shape, 1.3 * spacing)
  ys += amount * clouds(rng, plane.shape, 1.3 * spacing)
  return cv2.remap(plane, xs, ys, cv2.INTER_LINEAR)


def _numbers(text: str) -> list[float]:
  return [float(number) for number in re.findall(r"-?[\d.]+", text)]
