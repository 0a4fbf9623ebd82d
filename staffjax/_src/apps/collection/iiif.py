"""A IIIF Presentation 3 manifest, with a canvas for each page and an annotation for each staff."""

import contextlib
import json
import pathlib
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import cv2
import numpy as np

from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.collection.leaves import Leaf
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.staves.geometry import nominal_spacing, outline
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import atomic_write

FOLDER = "iiif"
_CONTEXT = "http://iiif.io/api/presentation/3/context.json"
_PICTURE_NAME = re.compile(r"[0-9a-f]{16}\.png")

Node = dict[str, Any]


class Manifest:
  """Writes each canvas as it comes, so a long run takes no more memory than a short one."""

  def __init__(self, folder: pathlib.Path, base: str, file: BinaryIO) -> None:
    self._folder, self._base, self._file = folder, base, file
    self.keys: dict[str, list[str]] = {}

  def add(self, leaf: Leaf, book: str) -> None:
    # From the name, so that a canvas keeps its address when pages are added.
    key = digest(leaf.record["name"])[:16]
    with atomic_write(self._folder / "pages" / f"{key}.png") as file:
      file.write(leaf.png)
    self._file.write(b",\n" * bool(self.keys) + json.dumps(_canvas(leaf, self._base, key)).encode())
    self.keys.setdefault(book, []).append(key)


@contextlib.contextmanager
def writing_manifest(folder: pathlib.Path, base: str, title: str) -> Iterator[Manifest]:
  """`folder` will be served at the address `base`. Several books become ranges."""
  head = {"@context": _CONTEXT, "id": f"{base}/manifest.json", "type": "Manifest"}
  with atomic_write(folder / "manifest.json") as file:
    file.write(json.dumps(head | {"label": _label(title)})[:-1].encode() + b', "items": [\n')
    yield (manifest := Manifest(folder, base, file))
    if not manifest.keys:
      raise InputError(f"{printable(folder)}: no page could be read, and a manifest needs one.")
    file.write(b"\n]")
    if len(manifest.keys) > 1:
      ranges = [_range(base, book, keys) for book, keys in manifest.keys.items()]
      file.write(b', "structures": ' + json.dumps(ranges).encode())
    file.write(b"}\n")
  used = {key for keys in manifest.keys.values() for key in keys}
  for path in (folder / "pages").iterdir():
    if _PICTURE_NAME.fullmatch(path.name) and path.stem not in used:
      path.unlink()


def _canvas(leaf: Leaf, base: str, key: str) -> Node:
  address, (width, height) = f"{base}/canvas/{key}", leaf.image().size
  size, source = {"width": width, "height": height}, leaf.record.get("canvas")
  picture = {"id": f"{base}/pages/{key}.png", "type": "Image", "format": "image/png", **size}
  painting = _annotation(f"{address}/picture", "painting", picture, address)
  canvas = {
    "id": address,
    "type": "Canvas",
    "label": _label((source and source["label"]) or leaf.record["name"]),
    **size,
    "items": [{"id": f"{address}/pictures", "type": "AnnotationPage", "items": [painting]}],
  }
  if leaf.staves:
    staves = [_staff(staff, n, address, (width, height)) for n, staff in enumerate(leaf.staves, 1)]
    canvas["annotations"] = [{"id": f"{address}/staves", "type": "AnnotationPage", "items": staves}]
  return canvas


def _staff(staff: Staff, number: int, canvas: str, size: tuple[int, int]) -> Node:
  """Its box for every viewer, and its outline for those that draw SVG."""
  # IIIF counts from the corner of the top left pixel, and staffjax from its centre.
  points = (outline(staff, nominal_spacing(staff) / 2) + 0.5).clip(0, size)
  left, top = np.floor(points.min(axis=0)).astype(int).tolist()
  right, bottom = np.ceil(points.max(axis=0)).astype(int).tolist()
  corners = cv2.approxPolyDP(points.astype(np.float32), 1.0, True)[:, 0]
  path = " L".join(f"{x:.0f},{y:.0f}" for x, y in corners)
  selectors = [
    {
      "type": "FragmentSelector",
      "conformsTo": "http://www.w3.org/TR/media-frags/",
      "value": f"xywh={left},{top},{right - left},{bottom - top}",
    },
    {
      "type": "SvgSelector",
      "value": f'<svg xmlns="http://www.w3.org/2000/svg"><path d="M{path} Z"/></svg>',
    },
  ]
  lines = "1 line" if len(staff.lines) == 1 else f"{len(staff.lines)} lines"
  body = {"type": "TextualBody", "value": f"Staff {number}, {lines}", "format": "text/plain"}
  target = {"type": "SpecificResource", "source": canvas, "selector": selectors}
  return _annotation(f"{canvas}/staff/{number}", "tagging", body | {"language": "en"}, target)


def _annotation(address: str, motivation: str, body: Node, target: Node | str) -> Node:
  kind = {"id": address, "type": "Annotation", "motivation": motivation}
  return kind | {"body": body, "target": target}


def _range(base: str, book: str, keys: list[str]) -> Node:
  canvases = [{"id": f"{base}/canvas/{key}", "type": "Canvas"} for key in keys]
  return {
    "id": f"{base}/range/{keys[0]}",
    "type": "Range",
    "label": _label(book),
    "items": canvases,
  }


def _label(text: str) -> Node:
  return {"none": [printable(text)]}
