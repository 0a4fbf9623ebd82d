"""The plain layout: images/ beside any of labels/, staves/ and boxes/, matched by stem.

An expected.json, with masks in keep/, makes its pages ones that pass or fail.
"""

import functools
import pathlib
from collections.abc import Sequence

import msgspec
import numpy as np

from staffjax._src.data.datasets.boxes import read_boxes
from staffjax._src.data.datasets.example import Example, Expectation, LabelledPage
from staffjax._src.data.datasets.folders import by_stem
from staffjax._src.data.datasets.line_labels import labels_from_lines
from staffjax._src.data.datasets.masks import open_picture, read_labels, require_size
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.labels import UNLABELLED
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json


class _Expected(msgspec.Struct):
  lines: tuple[int, ...]


def plain_examples(folder: pathlib.Path, colours: Sequence[int]) -> list[Example]:
  if not any((folder / part).is_dir() for part in ("labels", "staves", "boxes")):
    return []
  images, labels = by_stem(folder / "images"), by_stem(folder / "labels")
  expected, keeps = _read_expected(folder / "expected.json"), by_stem(folder / "keep")
  examples = []
  for stem in sorted(images.keys() | labels.keys()):
    paths = (folder / part / f"{stem}.json" for part in ("staves", "boxes"))
    staves, boxes = (path if path.is_file() else None for path in paths)
    image = images.get(stem, folder / "images" / f"{stem}.png")
    files = (image, labels.get(stem), staves, boxes, keeps.get(stem))
    load = functools.partial(_load, *files, expected.get(stem), colours)
    variant = f"lines {expected[stem].lines}" if stem in expected else ""
    examples.append(
      Example(name=stem, files=tuple(filter(None, files)), load=load, variant=variant)
    )
  return examples


def _load(
  image: pathlib.Path,
  labels_file: pathlib.Path | None,
  staves_file: pathlib.Path | None,
  boxes_file: pathlib.Path | None,
  keep_file: pathlib.Path | None,
  listed: _Expected | None,
  colours: Sequence[int],
) -> LabelledPage:
  page = read_page(image)
  staves = _read_staves(staves_file, page) if staves_file else None
  boxes = read_boxes(boxes_file, page.shape) if boxes_file else None
  if labels_file:
    labels = read_labels(labels_file, colours)
    require_size(labels_file, labels.shape, page)
    expected = Expectation(lines=listed.lines, keep=_read_keep(keep_file, page)) if listed else None
    return LabelledPage(page=page, labels=labels, staves=staves, boxes=boxes, expected=expected)
  if staves is not None:
    labels = labels_from_lines(page, staves)
    return LabelledPage(page=page, labels=labels, staves=staves, from_lines=True, boxes=boxes)
  if boxes is None:
    raise InputError(f"{image}: it has no labels. Add labels/{image.stem}.png, or take it out.")
  return LabelledPage(page=page, labels=np.full(page.shape, UNLABELLED, np.uint8), boxes=boxes)


def _read_expected(path: pathlib.Path) -> dict[str, _Expected]:
  try:
    return msgspec.convert(read_json(path), dict[str, _Expected]) if path.is_file() else {}
  except msgspec.ValidationError as error:
    raise InputError(f'{path}: {error}. Give each page as "NAME": {{"lines": [5, 5]}}.') from error


def _read_keep(path: pathlib.Path | None, page: Page) -> Mask | None:
  if path is None:
    return None
  keep = np.asarray(open_picture(path, str(path)).convert("L")) > 0
  require_size(path, keep.shape, page)
  return keep


def _read_staves(path: pathlib.Path, page: Page) -> tuple[Staff, ...]:
  content = read_json(path)
  try:
    staves = staves_from_json(content)
  except ValueError as error:
    raise InputError(f"{path}: {error}. See docs/staves.md for the format.") from error
  height, width = page.shape
  require_size(path, (content.get("height", height), content.get("width", width)), page)
  return staves
