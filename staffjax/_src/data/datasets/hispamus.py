"""The HISPAMUS annotations as boxes, and the rule that tells which white notes are closed."""

import dataclasses
from typing import Any

import cv2
import numpy as np

from staffjax._src.data.datasets.boxes import Box, LabelledStaff, LabelledSymbol
from staffjax._src.pages.page import Gray

WHITE_NOTES = ("note.whole", "note.half_up", "note.half_down")
# A hole is lighter than its rim by this share of the paper's gray, over a square of this share of
# the note's width. All these were chosen on the training book.
_DEPTH, _SIDE = 0.12, 0.08
# A hole higher than this share of the note's width is more than half of its head.
_WHOLE_HEAD = 0.55
_SURROUND = 4  # pixels


def labelled_staves(annotation: dict[str, Any], gray: Gray, scale: float) -> list[LabelledStaff]:
  """The staves of one `.JPG.json`, on `gray`, which is its photograph at `scale`."""

  def box(entry: dict[str, Any]) -> Box:
    corners = entry["bounding_box"]
    left, top, right, bottom = (round(scale * corners[k]) for k in ("fromX", "fromY", "toX", "toY"))
    return left, top, right, bottom

  def symbol(entry: dict[str, Any]) -> LabelledSymbol:
    # "straff" is the source's spelling.
    kind, position = entry["agnostic_symbol_type"], entry["position_in_straff"]
    found = LabelledSymbol(box=box(entry), kind=kind, position=position)
    return dataclasses.replace(
      found, closed=is_closed(gray, found) if kind in WHITE_NOTES else None
    )

  return [
    LabelledStaff(
      box=box(region),
      symbols=tuple(symbol(s) for s in region.get("symbols", ()) if "bounding_box" in s),
    )
    for page in annotation["pages"]
    for region in page.get("regions", ())
    if region["type"] in ("staff", "empty_staff")
  ]


def is_closed(gray: Gray, note: LabelledSymbol) -> bool:
  """Whether a white note encloses paper: one hole in a space, or two on a line, which halves it.

  The rule cannot tell a stroke that lies on a line from a gap that only the line closes.
  """
  left, top, right, bottom = np.maximum(np.add(note.box, np.array([-1, -1, 1, 1]) * _SURROUND), 0)
  crop = gray[top:bottom, left:right]
  if min(crop.shape) < 3:
    return False
  holes = crop - _flooded(crop) > _DEPTH * np.percentile(crop, 80)
  stats = cv2.connectedComponentsWithStats(holes.view(np.uint8), connectivity=4)[2]
  width = note.box[2] - note.box[0]
  heights = stats[1:, cv2.CC_STAT_HEIGHT][stats[1:, cv2.CC_STAT_AREA] >= (_SIDE * width) ** 2]
  if note.step % 2 or not 0 <= note.step <= 8:
    return len(heights) > 0
  # A line that is much paler than the note does not halve the hole.
  return len(heights) > 1 or bool((heights > _WHOLE_HEAD * width).any())


def _flooded(gray: Gray) -> Gray:
  """Morphological reconstruction from the edge: each light spot is lowered to its rim's level."""
  level, cross = gray.copy(), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
  level[1:-1, 1:-1] = 0
  while not np.array_equal(level, risen := np.minimum(cv2.dilate(level, cross), gray)):
    level = risen
  return level
