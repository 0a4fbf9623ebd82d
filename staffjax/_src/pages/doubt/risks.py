"""A page's doubt and places, from the networks' own estimates of where they are wrong.

A logistic model gives each suspect break its chance of being a fault.
"""

import collections
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.pages import labels as label
from staffjax._src.pages.doubt.places import MOST_PLACES, Doubt, Place, staff_box
from staffjax._src.pages.doubt.suspects import (
  MARGIN,
  MOST_WINDOWS,
  RiskMap,
  Risks,
  ToPage,
  suspect_breaks,
)
from staffjax._src.pages.staves.staff import Polyline, Staff, median_spacing

RISKS = ("symbols_lost", "line_left", "unclear_ink")
# The chance that a place holds a fault, and the place.
Suspect = tuple[float, Place]

# Line that is left in, and ink that is unclear, do less harm than a cut symbol.
_HARM = np.array([1.0, 0.4, 0.5], np.float32)
# A block is a place by itself from the first risk on, and takes in neighbours from the second.
_PLAIN_RISK, _NEIGHBOUR_RISK = 0.3, 0.2
# On a worn page most junctions are risky, so a block needs more to stand out, and so does a break.
_WORN_RISK, _LEAST_CHANCE, _WORN_CHANCE = 0.6, 0.2, 0.3
# For each kind of break, fitted on engraved/val and mensural/train to runs of the recipe `default`.
# `python -m benchmarks.places --fit` fits them to any model and pages.
_WEIGHTS = {
  "pieces": [-2.23, 1.93, 1.38, -1.91, 0.0, 0.0, 0.27, -0.26, -0.27],
  "hole": [-0.4, -1.36, -0.58, -1.12, -0.91, 0.07, -0.51, 1.15, 1.1],
  "head": [-0.2, -0.22, -2.0, -1.05, -0.94, -4.51, 0.23, 0.19, -0.21],
}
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
  risk_map, harm = RiskMap(risks, block, to_page), np.ascontiguousarray(risks) * (_HARM / 255)
  worn = labels is not None and risk_map.is_worn
  suspects = _risky_blocks(harm, _WORN_RISK if worn else _PLAIN_RISK, block, to_page, shape)
  faults = float((risks[..., :2] / np.float32(255) - _NEIGHBOUR_RISK).clip(0).sum())
  faint = _faint_marks(risks[..., 2], block, to_page, labels)
  if labels is not None and (spacing := median_spacing(staves)):
    for kind, breaks in suspect_breaks(risk_map, labels, staves, spacing).items():
      chances = 1 / (1 + np.exp(-breaks.features @ _WEIGHTS[kind]))
      faults += float(chances.sum())
      suspects += [
        (float(chance), _place(middle + np.c_[[-1, 1]] * MARGIN * spacing, RISKS[0], shape))
        for chance, middle in zip(chances, breaks.middles, strict=True)
        if chance >= (_WORN_CHANCE if worn else _LEAST_CHANCE)
      ]
  odd = doubtful_staves(staves)
  places = [Place(box=staff_box(staff, shape), reason="odd_staff") for staff in odd]
  places += _passages(faint, block, to_page, shape) if labels is not None else []
  places = (places + _merged(suspects, _MOST_AREA * shape[0] * shape[1]))[:MOST_PLACES]
  spacings = sum(np.ptp(staff.ends, axis=0).max() / (staff.spacing or 20) for staff in staves)
  total = 100 * (faults + float(faint.sum())) / max(spacings, 400) + _HALF_DOUBT * len(odd) ** 0.5
  reason = places[0].reason if places and total >= _STANDS_OUT else None
  return Doubt(score=total / (total + _HALF_DOUBT), places=tuple(places), reason=reason)


def doubtful_staves(staves: Sequence[Staff]) -> list[Staff]:
  """Those that the finder is unsure of, or with a rare count of lines. Tablature is not rare."""
  counts = collections.Counter(len(staff.lines) for staff in staves if len(staff.lines) > 1)
  rare = min(0.4 * max(counts.values(), default=0), 3)
  odd = [s for s in staves if s.confidence < _SURE or 0 < counts[len(s.lines)] < rare]
  return sorted(odd, key=lambda staff: staff.confidence)


def _risky_blocks(
  harm: np.ndarray, least: float, block: int, to_page: ToPage, shape: tuple[int, int]
) -> list[Suspect]:
  """The peaks of the risk, each with the risky blocks next to it."""
  worst = cv2.max(cv2.max(harm[..., 0], harm[..., 1]), harm[..., 2])
  peaks = (worst >= least) & (worst == cv2.dilate(worst, np.ones((3, 3), np.uint8)))
  suspects = []
  for row, column in np.argwhere(peaks)[np.argsort(-worst[peaks], kind="stable")[:MOST_WINDOWS]]:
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
