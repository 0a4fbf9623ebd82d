"""A page's doubt and places, from the networks' own estimates of where they are wrong.

A risk is about a few pixels, and most wrong pixels harm nothing. So the riskiest blocks are
searched for breaks in symbols, and a logistic model gives each break its chance of being a fault.
"""

import collections
from collections.abc import Callable, Sequence

import cv2
import numpy as np
from jaxtyping import Bool, Float, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.doubt.breaks import closed, find_breaks
from staffjax._src.pages.doubt.places import MOST_PLACES, Doubt, Place, staff_box
from staffjax._src.pages.staves.staff import Polyline, Staff, median_spacing

# For each block of a page, out of 255: the chance of each of these errors.
Risks = UInt8[np.ndarray, "rows columns 3"]
RISKS = ("symbols_lost", "line_left", "unclear_ink")
ToPage = Callable[[Polyline], Polyline]
# The chance that a place holds a fault, and the place.
Suspect = tuple[float, Place]

# Line that is left in, and ink that is unclear, do less harm than a cut symbol.
_HARM = np.array([1.0, 0.4, 0.5], np.float32)
# A block is a place by itself from the first risk on, and takes in neighbours from the second.
_PLAIN_RISK, _NEIGHBOUR_RISK = 0.3, 0.2
# Pairs of blocks are searched for breaks from this risk on, out of 255, but only so many.
_SEARCHED_RISK, _MOST_WINDOWS = 8, 128
# In spacings: the widest break, and the room around a window and around a break's place.
_GAP, _MARGIN = 0.25, 0.75
# For joins and for holes, fitted to `default` on engraved/val and a third of mensural/train.
# `python -m benchmarks.places --fit` fits them to any model and pages.
_WEIGHTS = np.array(
  [
    [-2.65, 0.45, 0.83, -0.59, 0.0, 0.0, -0.27, -0.13, 0.01],
    [0.61, -0.22, -2.58, -1.8, 0.18, 0.32, 1.85, -0.34, -0.11],
  ]
)
_LEAST_CHANCE = 0.2
# Unclear ink far from any symbol counts from this risk on. So much of it together is a passage.
_FAINT_RISK, _PASSAGE, _MOST_PASSAGES = 0.1, 2.5, 3
_MOST_AREA = 0.025  # Of a page, for all places but passages and whole staves.
# A staff is doubted below this confidence.
_SURE = 0.75
# The faults on each hundred spacings of staff that make a doubt of one half, and a page stand out.
_HALF_DOUBT, _STANDS_OUT = 3.0, 1.5


def doubt_from_risks(
  risks: Risks,
  block: int,
  to_page: ToPage,
  staves: Sequence[Staff],
  shape: tuple[int, int],
  labels: label.Labels | None = None,
) -> Doubt:
  """`to_page` takes points from the picture whose blocks of side `block` have the risks."""
  suspects = _risky_blocks(np.ascontiguousarray(risks) * (_HARM / 255), block, to_page, shape)
  faults = float((risks[..., :2] / np.float32(255) - _NEIGHBOUR_RISK).clip(0).sum())
  faint = _faint_marks(risks[..., 2], block, to_page, labels)
  if labels is not None and (spacing := median_spacing(staves)):
    middles, closes, features = risky_breaks(risks, block, to_page, labels, spacing)
    chances = 1 / (1 + np.exp(-(features * _WEIGHTS[closes.astype(int)]).sum(axis=1)))
    faults += float(chances.sum())
    suspects += [
      (float(chance), _place(middle + np.c_[[-1, 1]] * _MARGIN * spacing, RISKS[0], shape))
      for chance, middle in zip(chances, middles, strict=True)
      if chance >= _LEAST_CHANCE
    ]
  odd = doubtful_staves(staves)
  places = [Place(box=staff_box(staff, shape), reason="odd_staff") for staff in odd]
  places += _passages(faint, block, to_page, shape) if labels is not None else []
  places = (places + _merged(suspects, _MOST_AREA * shape[0] * shape[1]))[:MOST_PLACES]
  spacings = sum(np.ptp(staff.ends, axis=0).max() / (staff.spacing or 20) for staff in staves)
  total = 100 * (faults + float(faint.sum())) / max(spacings, 400) + _HALF_DOUBT * len(odd) ** 0.5
  reason = places[0].reason if places and total >= _STANDS_OUT else None
  return Doubt(score=total / (total + _HALF_DOUBT), places=tuple(places), reason=reason)


def risky_breaks(
  risks: Risks, block: int, to_page: ToPage, labels: label.Labels, spacing: float
) -> tuple[Polyline, Bool[np.ndarray, " breaks"], Float[np.ndarray, "breaks 9"]]:
  """The middle of each break in the riskiest blocks, whether it closes a hole, and its features."""
  pairs = cv2.dilate(np.ascontiguousarray(risks), np.ones((2, 2), np.uint8), anchor=(0, 0))[
    ::2, ::2
  ]
  urgency = pairs.astype(np.int16) @ np.array([3, 1, 1], np.int16)
  rows, columns = np.nonzero(urgency >= 3 * _SEARCHED_RISK)
  worst = np.argsort(-urgency[rows, columns], kind="stable")[:_MOST_WINDOWS]
  rows, columns = rows[worst], columns[worst]
  centres = to_page(np.c_[2 * columns + 1, 2 * rows + 1] * block - 0.5)
  reach = float(np.hypot(*np.diff(to_page(np.array([[0.0, 0], [block, 0]])), axis=0)[0]))
  side = min(2 * round(reach + _MARGIN * spacing), *labels.shape)
  corners = np.rint(centres - side / 2).astype(int).clip(0, np.array(labels.shape[::-1]) - side)

  # The windows go one below the other, with paper between, so that each step is one call.
  gap = _GAP * spacing
  pad = int(gap / 2) + 3
  stack = np.zeros((max(len(corners), 1), side + 2 * pad, side + 2 * pad), np.uint8)
  views = np.lib.stride_tricks.sliding_window_view(labels, (side, side))
  stack[: len(corners), pad:-pad, pad:-pad] = views[corners[:, 1], corners[:, 0]]
  stack = stack.reshape(-1, side + 2 * pad)
  breaks = find_breaks(stack, closed(stack >= label.SYMBOL, gap), spacing)
  window, y = np.divmod(breaks.middles[:, 1], side + 2 * pad)
  window = window.astype(int)
  middles = np.c_[breaks.middles[:, 0], y] - pad + corners[window]
  # Each belongs to the window in whose blocks it lies.
  own = np.abs(middles - centres[window]).max(axis=1, initial=0) <= reach
  log_risks = np.log((pairs[rows[window], columns[window]] + 2.0) / 255)
  return middles[own], breaks.closes[own], np.c_[breaks.features, log_risks][own]


def doubtful_staves(staves: Sequence[Staff]) -> list[Staff]:
  """Those that the finder is unsure of, or with a rare count of lines. Tablature is not rare."""
  counts = collections.Counter(len(staff.lines) for staff in staves if len(staff.lines) > 1)
  rare = min(0.4 * max(counts.values(), default=0), 3)
  odd = [s for s in staves if s.confidence < _SURE or 0 < counts[len(s.lines)] < rare]
  return sorted(odd, key=lambda staff: staff.confidence)


def _risky_blocks(
  harm: np.ndarray, block: int, to_page: ToPage, shape: tuple[int, int]
) -> list[Suspect]:
  """The peaks of the risk, each with the risky blocks next to it."""
  worst = cv2.max(cv2.max(harm[..., 0], harm[..., 1]), harm[..., 2])
  peaks = (worst >= _PLAIN_RISK) & (worst == cv2.dilate(worst, np.ones((3, 3), np.uint8)))
  suspects = []
  for row, column in np.argwhere(peaks)[np.argsort(-worst[peaks], kind="stable")[:_MOST_WINDOWS]]:
    top, left = max(row - 1, 0), max(column - 1, 0)
    near = np.argwhere(worst[top : row + 2, left : column + 2] >= _NEIGHBOUR_RISK)[:, ::-1]
    ends = np.array([near.min(axis=0), near.max(axis=0) + 1]) + np.array([left, top])
    corners = _on_page(ends * block, to_page)
    reason = RISKS[harm[row, column].argmax()]
    suspects.append((float(worst[row, column]), _place(corners, reason, shape)))
  return suspects


def _faint_marks(
  unclear: np.ndarray, block: int, to_page: ToPage, labels: label.Labels | None
) -> Float[np.ndarray, "rows columns"]:
  """The risk of unclear ink in blocks with no symbol. At the edge of a stroke it harms nothing."""
  faint = np.where(unclear >= 255 * _FAINT_RISK, unclear / np.float32(255), 0)
  rows, columns = np.nonzero(faint)
  if labels is not None and len(rows):
    steps = np.arange(-2, block + 2, 2)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    points = to_page((np.c_[columns, rows][:, None] * block + grid).reshape(-1, 2))
    x, y = np.rint(points).astype(int).clip(0, np.array(labels.shape[::-1]) - 1).T
    faint[rows, columns] *= (labels[y, x].reshape(len(rows), -1) < label.SYMBOL).all(axis=1)
  return faint


def _passages(
  faint: np.ndarray, block: int, to_page: ToPage, shape: tuple[int, int]
) -> list[Place]:
  """The largest clusters of faint marks."""
  near = cv2.dilate((faint > 0).view(np.uint8), np.ones((3, 5), np.uint8))
  _, clusters, boxes, _ = cv2.connectedComponentsWithStats(near)
  sums = np.bincount(clusters.ravel(), faint.ravel())
  chosen = [n for n in np.argsort(-sums)[:_MOST_PASSAGES] if sums[n] >= _PASSAGE]
  ends = (np.cumsum(boxes[n, :4].reshape(2, 2), axis=0) for n in chosen)
  return [_place(_on_page(both * block, to_page), "unclear_ink", shape) for both in ends]


def _on_page(ends: np.ndarray, to_page: ToPage) -> Polyline:
  """The four corners of the rectangle between two."""
  (x0, y0), (x1, y1) = ends
  return to_page(np.array([[x0, y0], [x0, y1], [x1, y0], [x1, y1]]) - 0.5) + 0.5


def _place(corners: Polyline, reason: str, shape: tuple[int, int]) -> Place:
  low, high = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
  left, top, right, bottom = np.clip([low, high], 0, shape[::-1]).astype(int).ravel().tolist()
  return Place(box=(left, top, right, bottom), reason=reason)


def _merged(suspects: Sequence[Suspect], room: float) -> list[Place]:
  """The likeliest first, as many as fit into `room` pixels. One that overlaps another joins it."""
  places: list[Place] = []
  for _, place in sorted(suspects, key=lambda suspect: -suspect[0])[: 3 * MOST_PLACES]:
    left, top, right, bottom = place.box
    wider = [*places, place]
    for index, (x0, y0, x1, y1) in enumerate(other.box for other in places):
      if left < x1 and x0 < right and top < y1 and y0 < bottom:
        box = min(left, x0), min(top, y0), max(right, x1), max(bottom, y1)
        wider = [*places[:index], Place(box=box, reason=places[index].reason), *places[index + 1 :]]
        break
    area = sum((x1 - x0) * (y1 - y0) for x0, y0, x1, y1 in (other.box for other in wider))
    if left < right and top < bottom and (area <= room or not places):
      places = wider
  return places
