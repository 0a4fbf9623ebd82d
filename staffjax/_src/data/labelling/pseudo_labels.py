"""Pseudo-labels for real pages: what is certain once a model has found their ink and staves.

Bare stretches of line are staff, and ink that is clear of every line is symbol, whatever the model
took it for. Junctions and faint marks stay unlabelled, unless the page has boxes that settle them.
"""

import collections
import dataclasses
import functools
import pathlib
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.datasets.folders import is_picture
from staffjax._src.data.labelling import box_labels
from staffjax._src.data.labelling.darkness import FAINT, darkness_of, is_rim
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.staves.staff import Polyline, Staff
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json

# A larger photograph is halved: its patches would be shrunk anyway.
_MOST_PIXELS = 22e6


def pseudo_labelled(folder: str, teacher: Model) -> list[Example]:
  """One example for each picture in the folder and those within it.

  A folder with `images/` may also have `boxes/`, and `staves/` to use in place of the teacher's.
  """
  root, pages = pathlib.Path(folder), scans_in(folder)
  # A line that the finder misses must not be taught as symbol.
  method = NetworkMethod(teacher, gated=False)

  def load(example: Example) -> LabelledPage:
    given = example.load()
    result = method.separate(given.page)
    staves = _given_staves(root, example.name) or tuple(result.staves)
    labels = certain_labels(given.page, result.labels > 0, staves)
    if given.boxes:
      labels = box_labels.with_boxes(labels, given.page, result.labels, staves, given.boxes)
    return dataclasses.replace(given, labels=labels, staves=staves, from_lines=True)

  return [
    dataclasses.replace(
      page,
      files=(*page.files, *_staves_files(root, page.name)),
      load=functools.partial(load, page),
      variant=f"labelled by {method.fingerprint}",
    )
    for page in pages
  ]


def scans_in(folder: str) -> list[Example]:
  """The pictures in the folder and those within it, with no labels but perhaps with boxes."""
  root = pathlib.Path(folder)
  if (root / "boxes").is_dir():
    pages = open_dataset(root)
  else:
    files = sorted(path for path in root.rglob("*") if is_picture(path.name))
    pages = [Example(name=p.stem, files=(p,), load=functools.partial(_bare, p)) for p in files]
  if not pages:
    raise InputError(f"{folder}: no pictures here. Give a folder of scans.")
  return pages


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
    darkness = darkness_of(page, staves)
    # The model's word that a faint mark is paper is the very fault to be mended.
    unsure = (darkness > FAINT) & ~is_rim(darkness)
    labels[~ink & (unsure | ((lined > bare) & (darkness > FAINT / 2)))] = label.UNLABELLED
    labels[ink & is_rim(darkness)] = label.UNLABELLED
  return labels


def _bare(path: pathlib.Path) -> LabelledPage:
  page = read_page(path, 0)
  if not page.bilevel and page.gray.size > _MOST_PIXELS:
    halved = cv2.resize(page.pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    page = Page.of(halved, name=page.name)
  return LabelledPage(page=page, labels=np.full(page.shape, label.UNLABELLED, np.uint8))


def _staves_files(root: pathlib.Path, name: str) -> tuple[pathlib.Path, ...]:
  return root / "staves" / f"{name}.json", root / "staves" / f"{name}.staves.json"


def _given_staves(root: pathlib.Path, name: str) -> tuple[Staff, ...]:
  for path in _staves_files(root, name):
    if path.is_file():
      try:
        return staves_from_json(read_json(path))
      except ValueError as error:
        raise InputError(f"{path}: {error}.") from error
  return ()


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
