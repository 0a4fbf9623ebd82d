"""Measures for pages whose truth is boxes: white notes, line left, specks, staves and pitch."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.data.datasets.boxes import Box, LabelledStaff, LabelledSymbol
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.staff import Polyline, Staff
from staffjax._src.training.evaluation.shares import Share

# In pixels: how far a symbol's ink may pass its box, and the area of the least hole.
_SLACK, _LEAST_HOLE = 6, 4
# In pixels: how far outside a staff's outer lines a speck still counts.
_RIM = 4
# A traced staff matches a box if its middle line is inside for this share of the box's width.
_INSIDE = 0.75
# The one class whose box is centred on its pitch.
_SEMIBREVE = "note.whole"

Affine = Float[np.ndarray, "2 3"]
Lines = list[Polyline]


@dataclasses.dataclass(frozen=True, kw_only=True)
class BoxScore:
  """What became of a page's boxed staves and symbols.

  Attributes:
    shares: `notes_opened`, `line_left_unboxed`, `staves_found` and `pitch_right`.
    false_staves: Traced staves that match no box.
    opened: The boxes of the opened notes, in the result's pixels.
  """

  shares: dict[str, Share]
  false_staves: int
  opened: tuple[Box, ...]


def assess(
  kept: Mask, staves: Sequence[Staff], truth: Sequence[LabelledStaff], placed: Affine | None = None
) -> BoxScore:
  """Scores a result's symbols and staves.

  Args:
    placed: Carries the truth's points to the result's, if the page was scaled or turned.
  """
  placed = np.eye(2, 3) if placed is None else placed
  back = cv2.invertAffineTransform(placed)
  matched = match_staves([_in_order([_moved(p, back) for p in s.lines]) for s in staves], truth)
  pairs = list(zip(truth, matched, strict=True))
  closed = [_moved_box(s.box, placed) for staff in truth for s in staff.symbols if s.closed]
  opened = tuple(box for box in closed if is_open(kept, box))
  bare = np.concatenate([np.empty((0, 2)), *(_unboxed_points(*pair) for pair in pairs)])
  x, y = np.rint(_moved(bare, placed)).astype(int).clip(0, np.array(kept.shape[::-1]) - 1).T
  pitches = [
    step_of(symbol, lines, staff.lines) == symbol.step
    for staff, lines in pairs
    for symbol in staff.symbols
    if symbol.kind == _SEMIBREVE
  ]
  return BoxScore(
    shares={
      "notes_opened": Share(len(opened), len(closed)),
      "line_left_unboxed": Share(int(kept[y, x].sum()), len(x)),
      "staves_found": Share(sum(len(lines) == staff.lines for staff, lines in pairs), len(truth)),
      "pitch_right": Share(sum(pitches), len(pitches)),
    },
    false_staves=len(staves) - sum(map(bool, matched)),
    opened=opened,
  )


def count_specks(
  kept: Mask, staves: Sequence[Staff], truth: Sequence[LabelledStaff], placed: Affine
) -> int:
  """Pieces of kept ink that are centred between a staff's outer lines, and near no symbol's box."""
  back, within = cv2.invertAffineTransform(placed), np.zeros(kept.shape, np.uint8)
  for staff in staves:
    lines = _in_order([_moved(line, back) for line in staff.lines])
    outline = np.concatenate([lines[0] - (0, _RIM), lines[-1][::-1] + (0, _RIM)])
    cv2.fillPoly(within, [np.rint(_moved(outline, placed)).astype(np.int32)], 1)
  _, pieces, _, centres = cv2.connectedComponentsWithStats(kept.view(np.uint8))
  x, y = np.rint(centres[1:]).astype(int).T
  stray = np.r_[False, within[y, x] > 0]
  for symbol in (symbol for staff in truth for symbol in staff.symbols):
    stray[pieces[_around(_moved_box(symbol.box, placed))]] = False
  return int(stray.sum())


def is_open(kept: Mask, box: Box) -> bool:
  """Whether the ink in and around a box encloses no paper."""
  paper = np.pad(~kept[_around(box)], 1, constant_values=True)
  stats = cv2.connectedComponentsWithStats(paper.view(np.uint8), connectivity=4)[2]
  # The first two components are the ink and the paper outside.
  return bool(stats[2:, cv2.CC_STAT_AREA].max(initial=0) < _LEAST_HOLE)


def match_staves(traced: Sequence[Lines], truth: Sequence[LabelledStaff]) -> list[Lines]:
  """The traced lines of each boxed staff; none if it was missed. No staff matches twice."""
  free, matched = dict(enumerate(traced)), []
  for staff in truth:
    index = next((n for n, lines in free.items() if _runs_through(lines, staff.box)), None)
    matched.append([] if index is None else free.pop(index))
  return matched


def step_of(symbol: LabelledSymbol, lines: Lines, count: int) -> int | None:
  """The middle of a box in half spaces, if the outer `lines` are those of a staff of `count`."""
  left, top, right, bottom = symbol.box
  if len(lines) < 2:
    return None
  first, last = (float(np.interp((left + right) / 2, *lines[n].T)) for n in (0, -1))
  return round(2 * (count - 1) * (last - (top + bottom) / 2) / max(last - first, 1))


def _around(box: Box) -> tuple[slice, slice]:
  left, top, right, bottom = box
  return np.s_[max(top - _SLACK, 0) : bottom + _SLACK, max(left - _SLACK, 0) : right + _SLACK]


def _runs_through(lines: Lines, box: Box) -> bool:
  left, top, right, bottom = box
  xs, ys = lines[len(lines) // 2].T
  y = np.interp(np.linspace(left, right, 50), xs, ys, left=np.nan, right=np.nan)
  return bool(np.mean((top < y) & (y < bottom)) > _INSIDE)


def _unboxed_points(staff: LabelledStaff, lines: Lines) -> Polyline:
  """The lines' centres in each column that is clear of the staff's symbols."""
  points = [np.empty((0, 2))]
  spans = np.array([symbol.box[::2] for symbol in staff.symbols]).reshape(-1, 2)
  for line in lines:
    x = np.arange(np.floor(line[0, 0]) + 1, line[-1, 0])
    x = x[~((spans[:, :1] - _SLACK <= x) & (x < spans[:, 1:] + _SLACK)).any(axis=0)]
    points.append(np.c_[x, np.interp(x, *line.T)])
  return np.concatenate(points)


def _in_order(lines: Lines) -> Lines:
  """From top to bottom and left to right, which a page that was turned may have reversed."""
  return sorted((p[np.argsort(p[:, 0])] for p in lines), key=lambda line: line[:, 1].mean())


def _moved(points: Polyline, matrix: Affine) -> Polyline:
  return points @ matrix[:, :2].T + matrix[:, 2]


def _moved_box(box: Box, matrix: Affine) -> Box:
  corners = _moved(np.array(box)[[[0, 1], [2, 1], [0, 3], [2, 3]]], matrix)
  left, top, right, bottom = (
    np.rint([*corners.min(axis=0), *corners.max(axis=0)]).astype(int).tolist()
  )
  return left, top, right, bottom
