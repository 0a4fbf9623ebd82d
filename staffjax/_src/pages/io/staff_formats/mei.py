"""MEI 5 as Rodan writes it for Neon: empty staves, each tied to a zone of the facsimile."""

import statistics
from xml.etree.ElementTree import Element

import numpy as np

from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.staff_formats.markup import add, serialise
from staffjax._src.pages.result import MethodResult

NAMESPACE = "http://www.music-encoding.org/ns/mei"


def encode(result: MethodResult) -> bytes:
  height, width = result.labels.shape
  staves = result.staves
  root = Element("mei", xmlns=NAMESPACE, meiversion="5.0")
  description = add(add(root, "meiHead"), "fileDesc")
  add(add(description, "titleStmt"), "title", printable(result._page.name))
  add(description, "pubStmt")

  music = add(root, "music")
  surface = add(add(music, "facsimile"), "surface", lrx=width, lry=height, **{"xml:id": "p"})
  score = add(add(add(music, "body"), "mdiv"), "score")
  lines = statistics.mode([len(staff.lines) for staff in staves] or [4])
  # Neon needs a clef to start from. This one is not read from the page.
  clef = {"clef.shape": "C", "clef.line": min(3, lines)}
  group = add(add(score, "scoreDef"), "staffGrp")
  add(group, "staffDef", n=1, lines=lines, notationtype="neume", **clef)
  layer = add(add(add(score, "section"), "staff", n=1), "layer", n=1)
  add(layer, "pb", facs="#p")

  for number, staff in enumerate(staves, 1):
    points = np.rint(np.concatenate(staff.lines)).clip(0, (width - 1, height - 1)).astype(int)
    (left, top), (right, bottom) = points.min(axis=0), points.max(axis=0)
    zone = add(
      surface, "zone", **{"xml:id": f"z{number}"}, ulx=left, uly=top, lrx=right, lry=bottom
    )
    if angle := round(staff.angle, 2):
      zone.set("rotate", f"{angle:g}")
    add(layer, "sb", **{"xml:id": f"s{number}"}, n=number, facs=f"#z{number}")
  # Neon drops the zone of a layer's last child, so that child must not be a staff.
  add(layer, "annot", f"Staves found by staffjax, method {printable(result.method)}.")
  return serialise(root)
