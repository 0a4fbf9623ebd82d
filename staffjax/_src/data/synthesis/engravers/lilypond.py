"""LilyPond lays out MusicXML as PDF, with the staff lines in a colour of their own.

Its SVG would be simpler to read, but takes five times as long to write.
"""

import ctypes
import pathlib
import tempfile
from typing import Any

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.engravers import layout
from staffjax._src.data.synthesis.engravers.excerpts import Excerpt
from staffjax._src.data.synthesis.engravers.layout import Layout, RefusedError, Rule

# The font has a design, and a weight of line, for each of these staff heights in points.
_SIZES = (13, 16, 18, 20, 20, 20, 23, 26)
_BLUE = (0, 0, 255)


def program() -> str:
  return layout.find_program(("lilypond",), "lilypond")


def lay_out(rng: Rng, music: Excerpt, height: int, width: int, spacing: float) -> Layout:
  import pypdfium2

  converter = layout.find_program(("musicxml2ly",), "lilypond")
  with tempfile.TemporaryDirectory(prefix="staffjax-") as name:
    folder = pathlib.Path(name)
    (folder / "music.xml").write_text(music.xml, encoding="utf-8")
    (folder / "page.ly").write_text(_preamble(rng, height / spacing, width / spacing))
    layout.run_program([converter, "--output=music.ly", "music.xml"], folder)
    layout.run_program([program(), "-dno-point-and-click", "page.ly"], folder)
    if not (folder / "page.pdf").is_file():
      raise RefusedError("LilyPond wrote no page")
    content = (folder / "page.pdf").read_bytes()

  with pypdfium2.PdfDocument(content) as document:
    page = document[0]
    scale = width / page.get_width()
    rules = _take_rules(page, scale)
    # PDFium snaps rectangles to whole pixels, which matters less at twice the size.
    picture = page.render(scale=2 * scale, rev_byteorder=True).to_numpy()
    canvas = np.full((2 * height, 2 * width, 3), 255, np.uint8)
    part = picture[: 2 * height, : 2 * width, :3]
    canvas[: part.shape[0], : part.shape[1]] = part
  red, green, _ = cv2.split(cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA))
  staves = layout.staves_of(rules, spacing)
  return Layout(
    symbols=~green, text=cv2.subtract(green, red), staves=staves, per_system=music.staves
  )


def _take_rules(page: Any, scale: float) -> list[Rule]:
  """Finds the blue strokes, and hides them."""
  from pypdfium2 import raw

  rules = []
  for path in page.get_objects(filter=[raw.FPDF_PAGEOBJ_PATH]):
    colour, weight = [ctypes.c_uint() for _ in range(4)], ctypes.c_float()
    raw.FPDFPageObj_GetStrokeColor(path, *colour)
    fills, strokes = ctypes.c_int(), ctypes.c_int()
    raw.FPDFPath_GetDrawMode(path, fills, strokes)
    if fills.value or tuple(part.value for part in colour[:3]) != _BLUE:
      continue
    raw.FPDFPageObj_GetStrokeWidth(path, weight)
    matrix, points = path.get_matrix(), []
    for index in range(raw.FPDFPath_CountSegments(path)):
      x, y = ctypes.c_float(), ctypes.c_float()
      raw.FPDFPathSegment_GetPoint(raw.FPDFPath_GetPathSegment(path, index), x, y)
      points.append(matrix.on_point(x.value, y.value))
    thickness = weight.value * abs(matrix.a) * scale
    for (one, row), (other, _) in zip(points[::2], points[1::2], strict=True):
      left, right = sorted((one * scale, other * scale))
      top = (page.get_height() - row) * scale
      rules.append((left - thickness / 2, right + thickness / 2, top, thickness))
    raw.FPDFPath_SetDrawMode(path, raw.FPDF_FILLMODE_NONE, False)
  return rules


def _preamble(rng: Rng, height: float, width: float) -> str:
  """The page's size is in staff spacings."""
  size = pick(rng, _SIZES)
  point = size / 4
  overrides = ["StaffSymbol.color = #blue"]
  overrides += [
    f"{words}.color = #green" for words in ("LyricText", "TextScript", "InstrumentName")
  ]
  if chance(rng, 0.35):
    overrides += [
      f"StaffSymbol.thickness = #{rng.uniform(0.7, 1.5):.2f}",
      f"Stem.thickness = #{rng.uniform(0.9, 1.5):.2f}",
      f"Slur.thickness = #{rng.uniform(0.8, 2):.2f}",
      f"NoteHead.style = #'{pick(rng, ('default', 'default', 'baroque', 'petrucci'))}",
    ]
  if chance(rng, 0.15):
    # Half or whole notes' heads, on every note.
    overrides.append(f"NoteHead.duration-log = #{pick(rng, (0, 1, 1))}")
  overrides += ["Fingering.staff-padding = #'()", "Fingering.add-stem-support = ##f"]
  settings = " ".join(f"\\override {override}" for override in overrides)
  settings += f" fingeringOrientations = #'({pick(rng, ('left', 'left', 'up down'))})"
  return rf"""#(set-global-staff-size {size})
\paper {{
  paper-width = {width * point}\pt  paper-height = {height * point}\pt
  left-margin = {3 * point}\pt  right-margin = {point}\pt  indent = {8 * point}\pt
  top-margin = {point}\pt  bottom-margin = {point}\pt
  page-breaking = #ly:minimal-breaking  tagline = ##f  print-page-number = ##f
}}
\layout {{ \context {{ \Score {settings} }} }}
\include "music.ly"
"""
