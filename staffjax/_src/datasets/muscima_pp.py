"""MUSCIMA++ 2.0. A page is painted from the masks of its objects."""

import functools
import pathlib
from xml.etree import ElementTree

import numpy as np

from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.io import limits
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask, Page
from staffjax._src.system.errors import InputError

_FOLDERS = ("", "annotations", "data/annotations", "v2.0/data/annotations")
# Their masks repeat the lines, or cover paper.
_NOT_INK = {"staff", "staffSpace"}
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


def _load(path: pathlib.Path) -> LabelledPage:
  try:
    nodes = ElementTree.parse(path).findall("Node")
    boxes = np.array(
      [
        [int(node.findtext(key, "")) for key in ("Top", "Left", "Height", "Width")]
        for node in nodes
      ]
    )
    if not len(boxes) or boxes.min() < 0:
      raise ValueError("it has no objects, or one lies off the page")
    height, width = (int(n) + _MARGIN for n in (boxes[:, :2] + boxes[:, 2:]).max(axis=0))
    limits.check_size(str(path), width, height)
    labels = np.zeros((height, width), np.uint8)
    for node, (top, left, rows, columns) in zip(nodes, boxes, strict=True):
      kind, runs = node.findtext("ClassName", "").strip(), node.findtext("Mask", "None").strip()
      if kind not in _NOT_INK and runs != "None":
        area = labels[top : top + rows, left : left + columns]
        value = np.uint8(label.STAFF if kind == "staffLine" else label.SYMBOL)
        np.maximum(area, _mask(runs, rows, columns) * value, out=area)
  except (ElementTree.ParseError, ValueError, OverflowError) as error:
    raise InputError(f"{path}: not a valid MuNG file ({error}). Get it again.") from error
  page = Page.of((labels == label.BACKGROUND) * np.uint8(255), name=path.name)
  return LabelledPage(page=page, labels=labels)


def _mask(runs: str, rows: int, columns: int) -> Mask:
  values, counts = np.array(runs.replace(":", " ").split(), int).reshape(-1, 2).T
  if counts.sum() != rows * columns:
    raise ValueError("a mask does not fill its box")
  return np.repeat(values > 0, counts).reshape(rows, columns)
