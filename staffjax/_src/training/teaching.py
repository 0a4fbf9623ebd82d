"""Model-labels what is certain on an unlabelled scan, once its staves are traced.

Bare stretches of line are staff, and ink that is clear of every line is symbol, whatever the model
took it for. Junctions stay unlabelled: only exact labels may teach those.
"""

import collections
import functools
import pathlib
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.datasets.folders import is_picture
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.io.read import read_page
from staffjax._src.models.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Mask, Page
from staffjax._src.staves.staff import Polyline, Staff
from staffjax._src.system.errors import InputError

# Levelled pixels darker than this are not certain paper, even where the model sees no ink.
_DARK = 170


def taught_examples(folder: str, teacher: Model) -> list[Example]:
  """One for each picture in the folder and those within it."""
  files = sorted(p for p in pathlib.Path(folder).rglob("*") if is_picture(p.name))
  if not files:
    raise InputError(f"{folder}: no pictures here. Give a folder of scans.")
  method = NetworkMethod(teacher)

  def load(path: pathlib.Path) -> LabelledPage:
    page = read_page(path, 0)
    result = method.separate(page)
    labels = certain_labels(page, result.labels > 0, result.staves)
    return LabelledPage(page=page, labels=labels, staves=tuple(result.staves), from_lines=True)

  taught = f"taught by {teacher.digest()}"
  return [
    Example(name=path.stem, files=(path,), load=functools.partial(load, path), variant=taught)
    for path in files
  ]


def certain_labels(page: Page, ink: Mask, staves: Sequence[Staff]) -> label.Labels:
  """`ink` is all that a model takes for staff or symbol."""
  bare, lined, trusted, suspect = (np.zeros(page.shape, np.uint8) for _ in range(4))
  counts = collections.Counter(len(staff.lines) for staff in staves)
  for staff in staves:
    # A staff with fewer lines than most has probably lost one, which would pass for a symbol.
    whole = len(staff.lines) >= max(4, counts.most_common(1)[0][0])
    spacing = staff.spacing or 20
    cv2.fillPoly(trusted if whole else suspect, [_surroundings(staff, spacing)], 1)
    for line in staff.lines:
      _mark_line(line, ink, spacing, bare, lined)

  labels = np.where(ink, np.uint8(label.UNLABELLED), np.uint8(label.BACKGROUND))
  labels[ink & (trusted > (lined | suspect))] = label.SYMBOL
  labels[ink & (bare > suspect)] = label.STAFF
  if not page.bilevel:
    rim = cv2.dilate(ink.view(np.uint8), np.ones((3, 3), np.uint8))
    labels[~ink & ((rim | lined > 0) | (levelled(page, colour=False) < _DARK))] = label.UNLABELLED
  return labels


def _surroundings(staff: Staff, spacing: float) -> np.ndarray:
  """Further off there may be a staff that was not traced."""
  reach = np.array([0, 3.3 * spacing])
  return np.concatenate([staff.lines[0] - reach, staff.lines[-1][::-1] + reach]).astype(np.int32)


def _mark_line(
  line: Polyline, ink: Mask, spacing: float, bare: np.ndarray, lined: np.ndarray
) -> None:
  """Sets `lined` wherever the line's ink may be, and `bare` where nothing else is near."""
  height, width = ink.shape
  ends = round(line[0, 0] - 2 * spacing), round(line[-1, 0] + 2 * spacing)
  xs = np.arange(max(0, ends[0]), min(width, ends[1] + 1))
  reach = max(2, round(0.42 * spacing))
  offsets = np.arange(-reach, reach + 1)[:, None]
  rows = np.clip(np.interp(xs, *line.T).round().astype(int) + offsets, 0, height - 1)
  strip = ink[rows, xs]
  depth = strip.sum(0)
  if not depth.any():
    return
  thickness = float(np.quantile(depth[depth > 0], 0.4))
  band = np.abs(offsets) <= thickness / 2 + 1.5
  crowded = (depth > 1.25 * thickness + 0.8) | (strip & ~band).any(0)
  crowded |= (xs < line[0, 0]) | (xs > line[-1, 0])
  alone = np.convolve(crowded, np.ones(round(0.7 * spacing) | 1), "full")
  alone = alone[round(0.7 * spacing) // 2 :][: len(xs)] == 0
  columns = np.broadcast_to(xs, rows.shape)
  for plane, where in ((lined, np.broadcast_to(band, rows.shape)), (bare, band & alone)):
    plane[rows[where], columns[where]] = 1
