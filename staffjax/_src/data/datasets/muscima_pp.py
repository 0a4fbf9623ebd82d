"""MUSCIMA++ 2.0. A page is painted from the masks of its objects."""

import dataclasses
import functools
import pathlib
from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.io import limits
from staffjax._src.pages.page import Mask, Page
from staffjax._src.system.errors import InputError

_FOLDERS = ("", "annotations", "data/annotations", "v2.0/data/annotations")
# Their masks repeat the lines, or cover paper.
_NOT_INK = {"staff", "staffSpace"}
_BOX = ("Top", "Left", "Height", "Width")
_MARGIN = 100


def muscima_pp_examples(root: pathlib.Path) -> list[Example]:
  for folder in _FOLDERS:
    files = [path for path in sorted((root / folder).glob("[!.]*.xml")) if _is_mung(path)]
    if files:
      return [Example(name=f.stem, files=(f,), load=functools.partial(_load, f)) for f in files]
  return []


def _is_mung(path: pathlib.Path) -> bool:
  with path.open("rb") as file:
    return b"<Nodes" in file.read(4096).replace(b"\0", b"")


@dataclasses.dataclass(frozen=True)
class Node:
  """One object: its class, its box, and its mask as MuNG's runs."""

  kind: str
  top: int
  left: int
  height: int
  width: int
  runs: str

  def mask(self) -> Mask:
    values, counts = np.array(self.runs.replace(":", " ").split(), int).reshape(-1, 2).T
    if counts.sum() != self.height * self.width:
      raise ValueError("a mask does not fill its box")
    return np.repeat(values > 0, counts).reshape(self.height, self.width)


def read_nodes(xml: bytes) -> list[Node]:
  nodes = []
  for node in ElementTree.fromstring(xml).findall("Node"):
    top, left, height, width = (int(node.findtext(key, "")) for key in _BOX)
    kind, runs = node.findtext("ClassName", "").strip(), node.findtext("Mask", "None").strip()
    nodes.append(Node(kind, top, left, height, width, runs))
  if not nodes or any(min(n.top, n.left, n.height, n.width) < 0 for n in nodes):
    raise ValueError("it has no objects, or one lies off the page")
  return nodes


def page_shape(nodes: Sequence[Node], margin: int) -> tuple[int, int]:
  """A page's height and width. MuNG stores none, so it ends `margin` past the furthest box."""
  bottom, right = max(n.top + n.height for n in nodes), max(n.left + n.width for n in nodes)
  return bottom + margin, right + margin


def paint(nodes: Sequence[Node], margin: int, name: str = "the page") -> label.Labels:
  """A page's labels from its objects. Where a symbol and a line overlap, the symbol wins."""
  height, width = page_shape(nodes, margin)
  limits.check_size(name, width, height)
  labels = np.zeros((height, width), np.uint8)
  for node in nodes:
    if node.kind not in _NOT_INK and node.runs != "None":
      area = labels[node.top : node.top + node.height, node.left : node.left + node.width]
      value = np.uint8(label.STAFF if node.kind == "staffLine" else label.SYMBOL)
      np.maximum(area, node.mask() * value, out=area)
  return labels


def _load(path: pathlib.Path) -> LabelledPage:
  try:
    labels = paint(read_nodes(path.read_bytes()), _MARGIN, str(path))
  except (ElementTree.ParseError, ValueError, OverflowError) as error:
    raise InputError(f"{path}: not a valid MuNG file ({error}). Get it again.") from error
  page = Page.of((labels == label.BACKGROUND) * np.uint8(255), name=path.name)
  return LabelledPage(page=page, labels=labels)
