"""A page's doubt and places, from the networks' own estimates of where they are wrong."""

import collections
from collections.abc import Callable, Sequence

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages.doubt.places import Doubt, Place, staff_box
from staffjax._src.pages.staves.staff import Polyline, Staff

# For each block of a page, out of 255: the chance of each of these errors.
Risks = UInt8[np.ndarray, "rows columns 3"]
RISKS = ("symbols_lost", "line_left", "unclear_ink")

# Line that is left in does less harm than a cut symbol.
_HARM = np.array([1.0, 0.6, 1.0], np.float32)
# A block is part of a place from this risk on, and places cover at most this share of a page.
_LEAST, _MOST_AREA, _MOST_PLACES = 0.08, 0.025, 200
# A staff is doubted below this confidence.
_SURE = 0.75
# The errors on each hundred spacings of staff that make a doubt of one half, and a page stand out.
_HALF_DOUBT, _STANDS_OUT = 8.0, 3.0


def doubt_from_risks(
  risks: Risks,
  block: int,
  to_page: Callable[[Polyline], Polyline],
  staves: Sequence[Staff],
  shape: tuple[int, int],
) -> Doubt:
  """`to_page` takes points from the picture whose blocks of side `block` have the risks."""
  harm = np.ascontiguousarray(risks) * (_HARM / 255)
  worst = cv2.max(cv2.max(harm[..., 0], harm[..., 1]), harm[..., 2])
  rows, columns = np.nonzero(worst >= _LEAST)
  order = np.argsort(-worst[rows, columns], kind="stable")
  rows, columns = rows[order], columns[order]
  spacings = sum(np.ptp(staff.ends, axis=0).max() / (staff.spacing or 20) for staff in staves)
  rates = 100 * harm[rows, columns].sum(axis=0) / max(spacings, 400)

  odd = doubtful_staves(staves)
  places = [Place(box=staff_box(staff, shape), reason="odd_staff") for staff in odd]
  count = int(_MOST_AREA * worst.size)
  while count > 0:
    boxes, kinds = _grouped(rows[:count], columns[:count], harm)
    if np.prod(boxes[:, 2:], axis=1).sum() <= max(_MOST_AREA * worst.size, 1):
      places += _on_page(boxes * block, kinds, to_page, shape)
      break
    count = min(count, len(rows)) * 3 // 4
  by_reason = dict(zip(RISKS, rates.tolist(), strict=True))
  by_reason["odd_staff"] = _STANDS_OUT * len(odd) ** 0.5
  total = sum(by_reason.values())
  reason = places[0].reason if places and total >= _STANDS_OUT else None
  return Doubt(score=total / (total + _HALF_DOUBT), places=tuple(places), reason=reason)


def doubtful_staves(staves: Sequence[Staff]) -> list[Staff]:
  """Those that the finder is unsure of, or with a rare count of lines. Tablature is not rare."""
  counts = collections.Counter(len(staff.lines) for staff in staves if len(staff.lines) > 1)
  rare = min(0.4 * max(counts.values(), default=0), 3)
  odd = [s for s in staves if s.confidence < _SURE or 0 < counts[len(s.lines)] < rare]
  return sorted(odd, key=lambda staff: staff.confidence)


def _grouped(
  rows: np.ndarray, columns: np.ndarray, harm: np.ndarray
) -> tuple[np.ndarray, list[int]]:
  """The left, top, width and height of each group of these blocks, and its worst one's kind."""
  marked = np.zeros(harm.shape[:2], np.uint8)
  marked[rows, columns] = 1
  _, groups, boxes, _ = cv2.connectedComponentsWithStats(marked, connectivity=4)
  first = np.sort(np.unique(groups[rows, columns], return_index=True)[1])[:_MOST_PLACES]
  at = rows[first], columns[first]
  return boxes[groups[at], :4], harm[at].argmax(axis=1).tolist()


def _on_page(
  boxes: np.ndarray,
  kinds: list[int],
  to_page: Callable[[Polyline], Polyline],
  shape: tuple[int, int],
) -> list[Place]:
  corners = boxes[:, None, :2] + boxes[:, None, 2:] * np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
  corners = to_page(corners.reshape(-1, 2) - 0.5).reshape(-1, 4, 2) + 0.5
  low = np.floor(corners.min(axis=1) + 1e-6).clip(0, shape[::-1])
  high = np.ceil(corners.max(axis=1) - 1e-6).clip(0, shape[::-1])
  return [
    Place(box=(left, top, right, bottom), reason=RISKS[kind])
    for (left, top, right, bottom), kind in zip(
      np.c_[low, high].astype(int).tolist(), kinds, strict=True
    )
    if left < right and top < bottom
  ]
