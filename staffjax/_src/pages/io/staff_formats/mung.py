"""MuNG, the notation graph of MUSCIMA++ 2: staves, with the masks of their lines and spaces."""

import dataclasses
import itertools
import pathlib
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.staff_formats.markup import add, serialise
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import axes, nominal_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff


@dataclasses.dataclass(frozen=True, eq=False)
class _Patch:
  """A mask, and the place of its top left corner on the page."""

  top: int
  left: int
  mask: Mask

  def window(self, top: int = 0, left: int = 0) -> tuple[slice, slice]:
    """Where the mask lies in an array whose corner is at `top` and `left`."""
    (height, width), y, x = self.mask.shape, self.top - top, self.left - left
    return slice(y, y + height), slice(x, x + width)


def encode(result: MethodResult) -> bytes:
  document = printable(pathlib.PurePath(result._page.name).stem)
  root = Element("Nodes", dataset="staffjax", document=document)
  for staff in result.staves:
    lines = [_line(result.labels, staff, line) for line in staff.lines]
    parts = [("staffLine", line) for line in lines]
    parts += [("staffSpace", space) for space in _spaces(result.labels.shape, staff)]
    own = len(root)
    links = " ".join(str(own + 1 + index) for index in range(len(parts)))
    add(_node(root, "staff", _union(lines)), "Outlinks", links)
    for name, patch in parts:
      add(_node(root, name, patch), "Inlinks", own)
  return serialise(root)


def _line(labels: label.Labels, staff: Staff, line: Polyline) -> _Patch:
  """The staff pixels that are nearer to this line than to the next."""
  reach = axes(staff.angle)[1] * max(0.5, nominal_spacing(staff) / 2 - 1)
  band = _band(labels.shape, line - reach, line + reach)
  pixels = band.mask & (labels[band.window()] == label.STAFF)
  if not pixels.any():  # The line has faded, and only its neighbours show where it ran.
    return _band(labels.shape, line, line)
  x, y, width, height = cv2.boundingRect(pixels.view(np.uint8))
  return _Patch(band.top + y, band.left + x, pixels[y : y + height, x : x + width])


def _spaces(shape: tuple[int, ...], staff: Staff) -> list[_Patch]:
  """The bands between the lines, and one each above and below."""
  down = axes(staff.angle)[1] * nominal_spacing(staff)
  edges = [staff.lines[0] - down, *staff.lines, staff.lines[-1] + down]
  return [_band(shape, upper, lower) for upper, lower in itertools.pairwise(edges)]


def _band(shape: tuple[int, ...], upper: Polyline, lower: Polyline) -> _Patch:
  polygon = np.rint(np.r_[upper, lower[::-1]]).clip(0, (shape[1] - 1, shape[0] - 1))
  left, top, width, height = cv2.boundingRect(polygon.astype(np.int32))
  mask = np.zeros((height, width), np.uint8)
  cv2.fillPoly(mask, [polygon.astype(np.int32)], 1, offset=(-left, -top))
  return _Patch(top, left, mask.view(bool))


def _union(patches: Sequence[_Patch]) -> _Patch:
  corners = np.array([(patch.top, patch.left) for patch in patches])
  top, left = corners.min(axis=0).tolist()
  bottom, right = (corners + [patch.mask.shape for patch in patches]).max(axis=0)
  mask = np.zeros((bottom - top, right - left), bool)
  for patch in patches:
    mask[patch.window(top, left)] |= patch.mask
  return _Patch(top, left, mask)


def _node(root: Element, name: str, patch: _Patch) -> Element:
  height, width = patch.mask.shape
  fields = {"Id": len(root), "ClassName": name, "Top": patch.top, "Left": patch.left}
  fields |= {"Width": width, "Height": height, "Mask": _run_lengths(patch.mask)}
  node = add(root, "Node")
  for tag, value in fields.items():
    add(node, tag, value)
  return node


def _run_lengths(mask: Mask) -> str:
  """Row by row as `value:count`. The first run is of zeros, even if there are none."""
  flat = mask.ravel()
  changes = np.flatnonzero(np.diff(flat, prepend=False))
  counts = np.diff(changes, prepend=0, append=len(flat))
  return " ".join(f"{index % 2}:{count}" for index, count in enumerate(counts.tolist()))
