"""Turns the boxes that people drew around symbols into pseudo-labels for their pixels.

A faint stroke inside a box is symbol, and one outside every box shows through from the other side.
A white note's closed outline is symbol all the way round, where it runs along a line too.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.boxes import Box, LabelledStaff
from staffjax._src.data.labelling.darkness import FAINT, darkness_of, is_rim, usual_spacing
from staffjax._src.data.synthesis.chance import Field
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.staff import Polyline, Staff

_SLACK, _RAYS = 3, 48


def with_boxes(
  labels: label.Labels,
  page: Page,
  predicted: label.Labels,
  staves: Sequence[Staff],
  boxes: Sequence[LabelledStaff],
) -> label.Labels:
  """`labels` with all that the boxes add. `predicted` is a model's labels of the page."""
  darkness, spacing = darkness_of(page, staves), usual_spacing(staves)
  boxed, covered, rings, inside, lines = np.zeros((5, *page.shape), np.uint8)
  for staff in staves:
    cv2.fillPoly(inside, [np.vstack([staff.lines[0], staff.lines[-1][::-1]]).astype(np.int32)], 1)
    for line in staff.lines:
      _draw(lines, line, round(staff.thickness + 2), closed=False)
  for staff_box in boxes:
    covered[_area(staff_box.box)] = 1
    for symbol in staff_box.symbols:
      area = _area(symbol.box, _SLACK)
      boxed[area] = 1
      if symbol.closed is not None and (ring := _outline(darkness[area], spacing)) is not None:
        _draw(rings[area], ring, 1, closed=True)

  labels, said_symbol = labels.copy(), predicted >= label.SYMBOL
  solid = ~is_rim(darkness)
  clear = (covered > 0) & ~_near(boxed > 0, 2)
  labels[clear & _near(inside > 0, 3) & (predicted == label.BACKGROUND) & (lines == 0)] = 0
  labels[clear & (predicted == label.STAFF) & solid] = label.STAFF
  labels[clear & (inside > 0) & said_symbol] = label.UNLABELLED
  specks = _specks(said_symbol, clear & _near(inside > 0, 6), darkness * (lines == 0), spacing)
  labels[specks] = np.where(lines > 0, label.STAFF * solid, label.BACKGROUND)[specks]

  off_lines = darkness * (lines == 0)
  strokes = (off_lines > 1.3 * FAINT) & (off_lines > 0.65 * cv2.dilate(off_lines, np.ones((5, 5))))
  sure = (boxed > 0) & said_symbol & solid
  outline = (rings > 0) | (_near(rings > 0, 1) & (darkness > 0.7 * _peak(darkness * rings)))
  symbols = sure | outline | _attached(strokes & (boxed > 0) & solid, sure | outline)
  labels[(boxed > 0) & (predicted == label.STAFF)] = label.UNLABELLED
  # Without this, nothing would speak against stubs of line on every stem.
  labels[(boxed > 0) & (predicted == label.STAFF) & solid & ~_near(rings > 0, 2)] = label.STAFF
  labels[_near(rings > 0, 1) & (darkness > 0.5 * _peak(darkness * rings))] = label.UNLABELLED
  labels[symbols] = label.SYMBOL
  return labels


def _outline(darkness: Field, spacing: float) -> Polyline | None:
  """The darkest path around the paper that a note's head encloses."""
  holes = np.zeros(darkness.shape, bool)
  for level in (0.05, 0.08, 0.12, 0.18, 0.26, 0.36):
    paper = np.pad(darkness < level, 1, constant_values=True).view(np.uint8)
    _, parts, stats, _ = cv2.connectedComponentsWithStats(paper, connectivity=4)
    enclosed = (stats[:, cv2.CC_STAT_AREA] >= 0.012 * spacing**2) & (np.arange(len(stats)) > 1)
    holes |= enclosed[parts[1:-1, 1:-1]]
  if not holes.any():
    return None
  points = cv2.findNonZero(holes.view(np.uint8))
  if max(cv2.boundingRect(points)[2:]) > 1.5 * spacing:
    return None
  hull = cv2.fillConvexPoly(np.zeros(darkness.shape, np.float32), cv2.convexHull(points), 1)
  centre = np.argwhere(hull).mean(axis=0)[::-1]
  turns, radii = np.arange(_RAYS) * 2 * np.pi / _RAYS, np.arange(0, 1.2 * spacing, 0.5)
  directions = np.stack([np.cos(turns), np.sin(turns)], axis=1)
  rays = (centre + directions[:, None] * radii[:, None]).astype(np.float32)
  within, dark = (cv2.remap(plane, rays, None, cv2.INTER_LINEAR) for plane in (hull, darkness))
  beyond = radii - 0.5 * (within > 0.5).sum(axis=1, keepdims=True)
  # Nearer is better, so that a ray along a staff line does not run off with it.
  score = np.where((beyond > -1) & (beyond < 0.13 * spacing), dark * (1 - 0.06 * beyond), -1)
  best = radii[score.argmax(axis=1)]
  smooth = np.median([np.roll(best, by) for by in range(-2, 3)], axis=0)
  return centre + directions * smooth[:, None]


def _specks(symbols: Mask, clear: Mask, darkness: Field, spacing: float) -> Mask:
  """Pieces that come near no box, and are too small or too pale to be a mark that lacks one."""
  count, parts, stats, _ = cv2.connectedComponentsWithStats(symbols.view(np.uint8))
  bold = darkness > 0.75 * np.median(darkness[symbols & (darkness > 0)].tolist() or [0])
  faint = np.bincount(parts[bold], minlength=count) < 0.03 * spacing**2
  short = stats[:, cv2.CC_STAT_HEIGHT] < 1.5 * spacing
  unboxed = np.bincount(parts[~clear], minlength=count) == 0
  return (faint & short & unboxed)[parts] & symbols


def _attached(strokes: Mask, symbols: Mask) -> Mask:
  """The strokes that touch a symbol."""
  count, parts = cv2.connectedComponents(strokes.view(np.uint8))
  touching = np.bincount(parts[_near(symbols, 1)], minlength=count) > 0
  return touching[parts] & strokes


def _area(box: Box, slack: int = 0) -> tuple[slice, slice]:
  left, top, right, bottom = box
  return np.s_[max(0, top - slack) : bottom + slack, max(0, left - slack) : right + slack]


def _draw(plane: np.ndarray, points: Polyline, width: int, *, closed: bool) -> None:
  cv2.polylines(plane, [np.rint(points).astype(np.int32)], closed, 1, width, cv2.LINE_4)


def _near(mask: Mask, pixels: int) -> Mask:
  return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)) > 0


def _peak(darkness: Field) -> Field:
  return cv2.dilate(darkness, np.ones((3, 3), np.uint8))
