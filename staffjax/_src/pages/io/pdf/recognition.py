"""Tells a scan from a drawn page, and its images from the stamps and text that come with it."""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool

from staffjax._src.pages.io.pdf.content import Box, Part, area
from staffjax._src.pages.io.pdf.dictionaries import Size
from staffjax._src.pages.io.pdf.scans import Density, Layer, Scan

# Shares of the page.
_MIN_SCAN = 0.5  # Images on less are illustrations.
_MIN_LAYER = 0.25
_MAX_STAMP = 0.1

_MAX_WATERMARK_RUNS = 3  # So little text is a watermark, however large it is.
_MIN_STAFF_LINES = 4
_MAX_DENSITIES = 64
_GRID = 256


def find_scan(parts: list[Part], frame: Box, masks: dict[Size, Size]) -> Scan | None:
  """The images that cover most of the page, if any do."""
  groups = _by_density([Layer.of(part, masks) for part in parts if part.is_image])
  shares = [_cover((layer.part for layer in group), frame).mean() for group in groups]
  if not groups or len(groups) > _MAX_DENSITIES:
    return None
  base = groups[int(np.argmax(shares))]
  kept = [
    group
    for group, share in zip(groups, shares, strict=True)
    if group is base or share > _MIN_LAYER or _is_foreground(group[0], base[0])
  ]
  layers = sorted((layer for group in kept for layer in group), key=lambda each: each.part.order)
  if _cover((layer.part for layer in layers), frame).mean() <= _MIN_SCAN:
    return None

  own = {layer.part for layer in layers}
  opaque = _cover((layer.part for layer in base if not layer.part.is_blended), frame)
  hidden: list[Part] = []
  marks: list[Part] = []
  for part in parts:
    is_under = part.order < base[0].part.order
    if part in own or (is_under and part.is_white):
      continue
    covered = opaque[_cells(part.shown, frame)]
    is_mount = part.is_rectangle and 0 < np.count_nonzero(covered) == np.count_nonzero(opaque)
    (hidden if is_under and (covered.all() or is_mount) else marks).append(part)
  can_be_stacked = len(layers) == 1 or not any(layer.part.is_blended for layer in layers)
  is_straight = not any(layer.is_askew for layer in layers)
  return Scan(
    layers=layers,
    density=max(map(_density, kept), key=math.prod),
    is_whole_page=can_be_stacked and is_straight and _is_stamp(marks, frame),
    must_be_opaque=base if hidden else [],
  )


def _by_density(layers: list[Layer]) -> list[list[Layer]]:
  """Groups of one resolution, such as the bands of a scan, each in the order of painting."""
  groups: list[list[Layer]] = []
  for layer in sorted(layers, key=lambda layer: -math.prod(layer.size)):
    group = next((group for group in groups if layer.has_density(group[0].density)), None)
    if group:
      group.append(layer)
    elif len(groups) <= _MAX_DENSITIES:
      groups.append([layer])
  return [sorted(group, key=lambda layer: layer.part.order) for group in groups]


def _density(group: list[Layer]) -> Density:
  pixels = np.sum([layer.size for layer in group], axis=0)
  across, down = pixels / np.sum([layer.extent for layer in group], axis=0)
  return float(across), float(down)


def _is_foreground(layer: Layer, base: Layer) -> bool:
  """Whether it is ink that mixed raster content keeps apart from the paper, however little."""
  is_finer = math.prod(layer.density) > math.prod(base.density)
  return is_finer and (layer.has_finer_mask or layer.is_bilevel) and not base.is_bilevel


def _is_stamp(marks: list[Part], frame: Box) -> bool:
  """Whether the marks on a scan are too slight to be music."""
  if sum(mark.is_text for mark in marks) <= _MAX_WATERMARK_RUNS:
    marks = [mark for mark in marks if not mark.is_text]
  lines = sum(mark.is_path and _is_long_line(mark.shown, frame) for mark in marks)
  return lines < _MIN_STAFF_LINES and _cover(marks, frame).mean() <= _MAX_STAMP


def _is_long_line(box: Box, frame: Box) -> bool:
  thickness, length = sorted([box[2] - box[0], box[3] - box[1]])
  return length > max(20 * thickness, math.sqrt(area(frame)) / 4)


def _cover(parts: Iterable[Part], frame: Box) -> Bool[np.ndarray, "grid grid"]:
  """The cells of a coarse grid over the page that the parts' bounds touch."""
  covered = np.zeros((_GRID, _GRID), bool)
  for part in parts:
    covered[_cells(part.shown, frame)] = True
  return covered


def _cells(box: Box, frame: Box) -> tuple[slice, ...]:
  def span(axis: int) -> slice:
    start, length = frame[axis], frame[axis + 2] - frame[axis]
    first, last = (_GRID * (edge - start) / length for edge in box[axis::2])
    return slice(math.floor(first), math.ceil(last))

  return span(1), span(0)
