"""OMMR4all books, which mark the centre of each staff line in units of the page's height."""

import functools
import pathlib
from typing import Any

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.datasets.folders import image_files
from staffjax._src.data.datasets.line_labels import labels_from_lines
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json

_PATTERNS = (
  "[!.]*.pcgts.json",
  "pcgts.json",
  "*/pcgts.json",
  "pages/*/pcgts.json",
  "*/pages/*/pcgts.json",
)
# Lines are drawn on the straightened picture, so the original comes last.
_PICTURES = ("color_highres_preproc", "color_deskewed", "color_norm_x2", "color_original")


def ommr4all_examples(root: pathlib.Path) -> list[Example]:
  examples = []
  for path in next(filter(None, (sorted(root.glob(pattern)) for pattern in _PATTERNS)), []):
    stem = path.name.removesuffix("pcgts.json").rstrip(".")
    beside = {p.stem: p for f in (path.parent / "images", path.parent) for p in image_files(f)}
    image = next((beside[s] for s in ([stem] if stem else _PICTURES) if s in beside), None)
    if image is None:
      raise InputError(f"{path}: its picture is missing. Put {stem or _PICTURES[1]}.jpg beside it.")
    name = stem or "_".join(path.parent.relative_to(root).parts) or path.parent.name
    load = functools.partial(_load, image, path)
    examples.append(Example(name=name, files=(image, path), load=load))
  return examples


def _load(image: pathlib.Path, path: pathlib.Path) -> LabelledPage:
  page, content = read_page(image), read_json(path)
  height, width = page.shape
  try:
    described = content["page"]
    aspect = float(described.get("imageWidth", width)) / float(described.get("imageHeight", height))
    found = staff_lines(described, height)
    staves = staves_from_json({"staves": [{"lines": lines} for lines in found]})
  except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError) as error:
    raise InputError(f"{path}: not an OMMR4all page ({error!r}). Export it again.") from error
  if abs(aspect * height / width - 1) > 0.01:
    raise InputError(
      f"{path}: it describes a picture of another shape than {image.name}. "
      "Put the picture that the lines were drawn on beside it."
    )
  labels = labels_from_lines(page, staves)
  return LabelledPage(page=page, labels=labels, staves=staves, from_lines=True)


def staff_lines(page: dict[str, Any], height: int) -> list[list[list[list[float]]]]:
  """The points of each line of each staff, in the pixels of a picture `height` high."""
  music = [block for block in page["blocks"] if block["type"] == "music"]
  return [lines for block in music for staff in block["lines"] if (lines := _lines(staff, height))]


def _lines(staff: dict[str, Any], height: int) -> list[list[list[float]]]:
  lines = [
    [[float(n) * height for n in point.split(",")] for point in line["coords"].split()]
    for line in staff.get("staffLines", ())
  ]
  return sorted((line for line in lines if len(line) > 1), key=lambda line: line[0][1])
