"""A page's doubt, and the places that a reader should look at."""

import dataclasses

import numpy as np

from staffjax._src.pages.staves.staff import Staff

# The keys are stored in manifests, so they never change.
REASONS = {
  "symbols_lost": "Symbols may have been taken for staff lines",
  "line_left": "Staff lines seem to be left in",
  "odd_staff": "A staff is unlike its neighbours",
  "unclear_ink": "The ink is hard to tell from the paper",
}

MOST_PLACES = 20

Box = tuple[int, int, int, int]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Place:
  """A part of a page that may be wrong.

  Attributes:
    box: Left, top, right and bottom in page pixels. Right and bottom lie just outside.
    reason: "symbols_lost", "line_left", "odd_staff" or "unclear_ink".
  """

  box: Box
  reason: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Doubt:
  """How likely a page's result is to be wrong, and where.

  Attributes:
    score: From 0 to 1. It grows with the share of the symbols that are damaged.
    places: Worst first.
    reason: What stands out on the page as a whole, if anything does. The first place has it.
  """

  score: float
  places: tuple[Place, ...] = ()
  reason: str | None = None


def staff_box(staff: Staff, shape: tuple[int, ...]) -> Box:
  points, margin = np.concatenate(staff.lines), max(staff.spacing, 4 * staff.thickness)
  corners = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
  left, top, right, bottom = corners.clip(0, shape[::-1]).astype(int).ravel().tolist()
  return left, top, right, bottom


def is_same_place(one: Box, other: Box) -> bool:
  """Whether the boxes share a quarter of the larger, as two models' boxes of one fault do."""
  boxes = np.array([one, other])
  shared = (boxes[:, 2:].min(axis=0) - boxes[:, :2].max(axis=0)).clip(0).prod()
  return bool(4 * shared >= (boxes[:, 2:] - boxes[:, :2]).prod(axis=1).max())
