"""A page's worth of measures from a MusicXML score, stripped of its layout."""

import dataclasses
import functools
import math
import pathlib
import zipfile
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from staffjax._src.data.synthesis.chance import Rng, chance
from staffjax._src.system.errors import InputError

_SUFFIXES = (".mxl", ".musicxml", ".xml")
# What holds from one measure to the next, in the order that MusicXML wants.
_LASTING = ("divisions", "key", "time", "staves", "clef")
_LAYOUT = {"print", "defaults", "credit", "work", "identification", "movement-title", "sound"}
_PLACING = ("default-x", "default-y", "relative-x", "relative-y", "width", "color")
_VALUES = ("256th", "128th", "64th", "32nd", "16th", "eighth", "quarter", "half", "whole", "breve")


@dataclasses.dataclass(frozen=True)
class Excerpt:
  """MusicXML, and the staves in each of its systems."""

  xml: str
  staves: int


@functools.cache
def score_files(folder: str) -> list[pathlib.Path]:
  files = sorted(path for path in pathlib.Path(folder).rglob("*") if path.suffix in _SUFFIXES)
  if not files:
    raise InputError(f"{folder}: no scores here. Give a folder of .mxl or .musicxml files.")
  return files


def excerpt(rng: Rng, path: pathlib.Path, measures: float) -> Excerpt:
  """`measures` counts those of every staff."""
  root = _read(path)
  parts = root.findall("part")
  staves = sum(int(part.findtext(".//staves") or 1) for part in parts)
  count = math.ceil(measures / staves)
  start = int(rng.integers(max(1, len(parts[0]) - count + 1)))
  for part in parts:
    _cut(part, start, count)
  for element in root.iter():
    element[:] = [child for child in element if child.tag not in (*_LAYOUT, "staff-details")]
    for key in _PLACING:
      element.attrib.pop(key, None)
  if chance(rng, 0.25):
    _double_values(root)
  if chance(rng, 0.12):
    _hollow_heads(root)
  if chance(rng, 0.3):
    _add_fingering(rng, root)
  xml = ElementTree.tostring(root, encoding="unicode")
  return Excerpt(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}', staves)


def _read(path: pathlib.Path) -> Element:
  try:
    if path.suffix == ".mxl":
      with zipfile.ZipFile(path) as archive:
        container = ElementTree.fromstring(archive.read("META-INF/container.xml"))
        name = next(container.iter("rootfile")).attrib["full-path"]
        root = ElementTree.fromstring(archive.read(name))
    else:
      root = ElementTree.parse(path).getroot()
  except (zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError) as error:
    raise InputError(f"{path}: not MusicXML ({error}). Export it again, or take it out.") from error
  if root.find("part/measure") is None:
    raise InputError(f"{path}: no measures in partwise MusicXML. Export it again, or take it out.")
  return root


def _cut(part: Element, start: int, count: int) -> None:
  """Keeps these measures, and opens the first with the clefs, key and metre then in force."""
  kept = part[start : start + count]
  if kept:
    own = kept[0].find("attributes")
    earlier = [a for measure in part[:start] for a in measure.findall("attributes")]
    leading = own is not None and all(e.tag != "note" for e in kept[0][: list(kept[0]).index(own)])
    if own is not None and leading:
      earlier.append(own)
      kept[0].remove(own)
    state = {(e.tag, e.get("number", "1")): e for a in earlier for e in a if e.tag in _LASTING}
    opening = Element("attributes")
    opening.extend(state[key] for key in sorted(state, key=lambda k: (_LASTING.index(k[0]), k[1])))
    kept[0].insert(0, opening)
  part[:] = kept


def _double_values(root: Element) -> None:
  """As older music is written. Hollow heads are the symbols most easily cut."""
  types, metres = [*root.iter("type"), *root.iter("normal-type")], list(root.iter("beat-type"))
  if {t.text for t in types} - set(_VALUES[:-1]) or {m.text for m in metres} - {"2", "4", "8"}:
    return
  for element in (*root.iter("duration"), *root.iter("offset")):
    element.text = str(2 * round(float(element.text or 0)))
  for element in metres:
    element.text = str(int(element.text or 4) // 2)
  for element in types:
    element.text = _VALUES[_VALUES.index(element.text or "") + 1]
  for note in root.iter("note"):
    beams = note.findall("beam")
    if beams:
      note.remove(beams[-1])


def _hollow_heads(root: Element) -> None:
  """Chords and runs of hollow heads, which real music has too few of to learn from."""
  for note in root.iter("note"):
    if note.find("pitch") is not None and note.find("notehead") is None:
      head = Element("notehead", filled="no")
      head.text = "normal"
      _insert_before(note, head, ("staff", "beam", "notations", "lyric"))


def _add_fingering(rng: Rng, root: Element) -> None:
  """Songs and quartets have none, but keyboard and guitar music has it all over the staff."""
  share = rng.uniform(0.1, 0.6)
  for note in list(root.iter("note")):
    if note.find("pitch") is not None and chance(rng, share):
      notations = Element("notations")
      finger = ElementTree.SubElement(ElementTree.SubElement(notations, "technical"), "fingering")
      finger.text = str(rng.integers(6))
      _insert_before(note, notations, ("lyric",))


def _insert_before(parent: Element, child: Element, tags: tuple[str, ...]) -> None:
  parent.insert(next((n for n, e in enumerate(parent) if e.tag in tags), len(parent)), child)
