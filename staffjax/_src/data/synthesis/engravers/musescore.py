"""MuseScore 3 lays out MusicXML as SVG, in which the staff lines have a class of their own."""

import pathlib
import tempfile
from xml.etree import ElementTree

from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.engravers import layout
from staffjax._src.data.synthesis.engravers.excerpts import Excerpt
from staffjax._src.data.synthesis.engravers.layout import Layout, RefusedError, Rule

_FONTS = (*["Emmentaler"] * 4, "Bravura", "Bravura", "Gonville", "Gonville", "MuseJazz")
_WORDS = ("Lyrics", "Text", "StaffText", "SystemText", "Tempo", "InstrumentName")
_SPACING_MM = 1.764
# In staff spacings. Half of the pages keep MuseScore's own.
_WEIGHTS = {
  "staffLineWidth": (0.07, 0.17),
  "stemWidth": (0.07, 0.17),
  "barWidth": (0.09, 0.26),
  "ledgerLineWidth": (0.08, 0.22),
  "ledgerLineLength": (0.25, 0.6),
  "beamWidth": (0.36, 0.56),
  "slurEndWidth": (0.04, 0.12),
  "slurMidWidth": (0.1, 0.28),
  "hairpinWidth": (0.07, 0.17),
}


def program() -> str:
  return layout.find_program(("musescore3", "mscore3"), "musescore3")


def lay_out(rng: Rng, music: Excerpt, height: int, width: int, spacing: float) -> Layout:
  with tempfile.TemporaryDirectory(prefix="staffjax-") as name:
    folder = pathlib.Path(name)
    (folder / "music.musicxml").write_text(music.xml, encoding="utf-8")
    # Importing resets any style given on the command line, so the style goes into the import.
    document = _convert(folder, "music.musicxml", "music.mscx", "music.mscx")
    _restyle(document, _style(rng, height / spacing, width / spacing))
    ElementTree.ElementTree(document).write(folder / "styled.mscx", encoding="utf-8")
    root = _convert(folder, "styled.mscx", "page.svg", "page-*.svg")

  scale = width / layout.numbers(root.attrib["viewBox"])[2]
  root.attrib.update(
    width=str(width), height=str(height), viewBox=f"0 0 {width / scale} {height / scale}"
  )
  rules: list[Rule] = []
  for element in list(root):
    kind = element.get("class")
    if kind == "StaffLines":
      left, y, right, _ = (scale * n for n in layout.numbers(element.attrib["points"]))
      rules.append((left, right, y, scale * float(element.attrib["stroke-width"])))
    if kind in ("StaffLines", "Page"):
      root.remove(element)
    for key, unset in (("fill", "black"), ("stroke", "none")):
      if element.get(key, unset) != "none":
        element.set(key, layout.TEXT_COLOUR if kind in _WORDS else layout.SYMBOL_COLOUR)
  symbols, text = layout.paint_svg(root)
  staves = layout.staves_of(rules, spacing)
  return Layout(symbols=symbols, text=text, staves=staves, per_system=music.staves)


def _convert(folder: pathlib.Path, source: str, target: str, written: str) -> ElementTree.Element:
  # With a folder of its own for settings, the user's preferences change nothing.
  layout.run_program([program(), "-c", str(folder), "-s", "-m", "-f", "-o", target, source], folder)
  files = sorted(folder.glob(written))
  if not files:
    raise RefusedError(f"MuseScore did not write {target}")
  return ElementTree.parse(files[0]).getroot()


def _restyle(document: ElementTree.Element, values: dict[str, object]) -> None:
  for staff in document.iter("Staff"):
    staff[:] = [child for child in staff if child.tag != "VBox"]
  for style in document.iter("Style"):
    style.clear()
    for name, value in values.items():
      ElementTree.SubElement(style, name).text = str(value)


def _style(rng: Rng, height: float, width: float) -> dict[str, object]:
  """The page's size is in staff spacings."""
  inch = _SPACING_MM / 25.4
  values: dict[str, object] = {
    "pageWidth": width * inch,
    "pageHeight": height * inch,
    "pagePrintableWidth": (width - 4) * inch,
    **{f"page{leaf}LeftMargin": 3 * inch for leaf in ("Even", "Odd")},
    **{f"page{leaf}{end}Margin": inch for leaf in ("Even", "Odd") for end in ("Top", "Bottom")},
    "Spatium": _SPACING_MM,
    "musicalSymbolFont": pick(rng, _FONTS),
    "measureSpacing": rng.uniform(1.0, 1.3),
    "staffUpperBorder": 4,
    "staffLowerBorder": 3,
    "staffDistance": rng.uniform(4, 7),
    "akkoladeDistance": rng.uniform(4, 7),
    "minSystemDistance": rng.uniform(5, 9),
    "showFooter": 0,
    "lastSystemFillLimit": 0,
  }
  if chance(rng, 0.5):
    values |= {name: rng.uniform(*limits) for name, limits in _WEIGHTS.items()}
    values["beamNoSlope"] = int(chance(rng, 0.15))
  return values
