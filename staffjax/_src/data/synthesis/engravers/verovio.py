"""Verovio lays out MEI or MusicXML, and resvg paints it."""

import collections
import functools
import pathlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from staffjax._src.data.synthesis.chance import Rng, pick
from staffjax._src.data.synthesis.engravers import layout
from staffjax._src.data.synthesis.engravers.layout import SVG, Layout, RefusedError, numbers
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import import_extra

_FONTS = ("Leipzig", "Bravura", "Gootville", "Leland", "Petaluma")
# Verovio's staff spacing in page units; its SVG coordinates are ten times finer.
_SPACING = 18
_OWN_THICKNESS = 0.075


def lay_out(
  rng: Rng, music: str, height: int, width: int, spacing: float, **options: float
) -> Layout:
  """`options` are Verovio's, and replace the random ones."""
  scale = spacing / _SPACING
  toolkit = _toolkit()
  toolkit.setOptions({
    "font": pick(rng, _FONTS), "condense": "none",
    "pageHeight": round(height / scale), "pageWidth": round(width / scale),
    "pageMarginTop": 10, "pageMarginBottom": 0, "pageMarginLeft": 40, "pageMarginRight": 10,
    "header": "none", "footer": "none", "smuflTextFont": "none", "xmlIdSeed": 1,
    "spacingStaff": int(rng.integers(4, 13)), "spacingSystem": int(rng.integers(2, 10)),
    "spacingLinear": rng.uniform(0.1, 0.26), "spacingNonLinear": rng.uniform(0.5, 0.6),
    "stemWidth": rng.uniform(0.1, 0.4), "barLineWidth": rng.uniform(0.1, 0.55),
    "ledgerLineThickness": rng.uniform(0.12, 0.48), "hairpinThickness": rng.uniform(0.1, 0.35),
    "slurMidpointThickness": rng.uniform(0.3, 0.8), "tieMidpointThickness": rng.uniform(0.3, 0.7),
    "lyricLineThickness": rng.uniform(0.1, 0.35), "beamMaxSlope": pick(rng, (0, 3, 10, 10)),
    **options,
  })  # fmt: skip
  if not toolkit.loadData(music):
    raise RefusedError("Verovio did not accept it")
  root = ElementTree.fromstring(toolkit.renderToSVG(1))
  staves = _take_staves(root, scale / 10, _OWN_THICKNESS * spacing)
  systems = sum(group.get("class") == "system" for group in root.iter(f"{SVG}g"))
  _colour(root, height, width, scale)
  symbols, text = layout.paint_svg(root)
  return Layout(symbols=symbols, text=text, staves=staves, per_system=len(staves) // (systems or 1))


@functools.cache
def _toolkit() -> Any:
  verovio = import_extra("verovio", "synth")
  verovio.enableLog(verovio.LOG_OFF)
  toolkit = verovio.toolkit(False)
  # Verovio's default resource path is set per thread.
  toolkit.setResourcePath(str(pathlib.Path(verovio.__file__ or "").parent / "data"))
  return toolkit


def _take_staves(root: ElementTree.Element, scale: float, thickness: float) -> list[Staff]:
  """Cuts the staff lines out of the SVG, and joins the pieces of each staff across measures."""
  margin = next(g for g in root.iter(f"{SVG}g") if g.get("class") == "page-margin")
  origin = np.array(numbers(margin.attrib["transform"]))
  extents: dict[tuple[float, ...], list[float]] = collections.defaultdict(list)
  for group in root.iter(f"{SVG}g"):
    if "staff" in group.get("class", "").split():
      paths = group.findall(f"{SVG}path")
      ends = [numbers(path.attrib["d"]) for path in paths]
      if ends:
        extents[tuple(sorted({end[1] for end in ends}))] += [x for end in ends for x in end[::2]]
      for path in paths:
        group.remove(path)
  return [
    Staff(
      lines=tuple((np.array([[min(xs), y], [max(xs), y]]) + origin) * scale - 0.5 for y in rows),
      spacing=(rows[-1] - rows[0]) / max(len(rows) - 1, 1) * scale,
      thickness=thickness,
    )
    for rows, xs in sorted(extents.items())
  ]


def _colour(root: ElementTree.Element, height: int, width: int, scale: float) -> None:
  inner = root.find(f"{SVG}svg")
  assert inner is not None
  for element in root.iter():
    for key in ("font-family", "color"):
      element.attrib.pop(key, None)
    if element.get("class") in ("syl", "dir", "label"):
      for text in element.iter(f"{SVG}text"):
        text.set("fill", layout.TEXT_COLOUR)
  root.attrib.update(width=str(width), height=str(height), fill=layout.SYMBOL_COLOUR)
  inner.set("viewBox", f"0 0 {width * 10 / scale} {height * 10 / scale}")
  inner.set("color", layout.SYMBOL_COLOUR)
