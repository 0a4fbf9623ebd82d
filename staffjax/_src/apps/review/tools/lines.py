"""Which ink along a line is staff: for the Line tool, an added staff and a moved line.

The line network says, if there is one to ask. Otherwise thin ink on the line is taken.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from staffjax._src.apps.review.tools import brush, ink
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections.entries import Patch
from staffjax._src.pages.corrections.patches import encode_patch, paint
from staffjax._src.pages.doubt.breaks import find_breaks
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import apart, axes, nominal_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff

if TYPE_CHECKING:
  from staffjax._src.pipeline.polylines import AlongLine

Reader = Callable[[Page, Sequence[Staff]], list["AlongLine"]]

# A gesture that says "line" outweighs the network up to this logit of symbol.
_INSISTENCE = 1.0
# In spacings: how near two courses of one line lie, and how far from it its ink may.
_SAME_LINE, _REACH = 0.2, 0.3
_DELIBERATE = 2.0  # In spacings. A shorter gesture may open a notehead, since it was aimed there.


def new_lines(
  start: MethodResult, staff: Staff, lines: Sequence[Polyline], reader: Reader | None
) -> Patch | None:
  """Labels some of a staff's lines. One that the method had found gets its labels back."""
  page, spacing = start._page, nominal_spacing(staff)
  found = [line for other in start.staves for line in other.lines]
  is_old = [any(apart(line, old) < _SAME_LINE * spacing for old in found) for line in lines]
  old, new = ([n for n, o in zip(lines, is_old, strict=True) if o == side] for side in (1, 0))
  labels = np.full(page.shape, label.UNLABELLED, np.uint8)
  if new and reader:
    taken = _read(page, [dataclasses.replace(staff, lines=tuple(new))], reader, 0)
    labels[taken & (start.labels != label.BACKGROUND)] = label.STAFF
  elif patch := brush.bare_lines(page, staff, new):
    paint(labels, patch)
  if old:
    window = ink.window_around(page, [staff], np.concatenate(old), 0)
    labels[window.part][window.near(old, spacing / 2) & start.staff[window.part]] = label.STAFF
  return encode_patch(labels, 0, 0)


def take_line(
  shown: MethodResult, points: Polyline, radius: float, by_rule: Patch | None, reader: Reader | None
) -> Patch | None:
  """What a Line gesture takes: bare line and loose scraps of it, but no part of a notehead.

  Args:
    points, radius: The brush's path, or with a radius of 0 the box's corners.
    by_rule: The thin ink under the gesture.
  """
  page, staves = shown._page, shown.staves
  window = ink.window_around(page, staves, points, radius)
  part, spacing = window.part, window.spacing
  region = window.near([points], radius) if radius else window.polygon(points)
  labels = np.full(page.shape, label.UNLABELLED, np.uint8)
  each = (dataclasses.replace(staff, lines=(line,)) for staff in staves for line in staff.lines)
  touched = [one for one in each if (window.near(one.lines, 1) & region).any()]
  before = shown.labels[part]
  if reader and touched:
    taken = _read(page, touched, reader, _INSISTENCE)[part]
    labels[part][taken & region & (before != label.BACKGROUND)] = label.STAFF
  elif by_rule:
    paint(labels, by_rule)

  kept = before >= label.SYMBOL
  bands = window.near([staff.lines[0] for staff in touched], _REACH * spacing)
  scraps = ink.pieces_touching(kept & ~ink.pieces_touching(kept, ~bands), region)
  labels[part][scraps] = label.STAFF
  if np.ptp(points @ axes(window.angle)[0]) > _DELIBERATE * spacing:
    after = np.where(labels[part] == label.UNLABELLED, before, labels[part])
    breaks = find_breaks(np.pad(after, 1), np.pad(kept, 1), spacing)
    heads = np.isin(breaks.fillings[1:-1, 1:-1], breaks.numbers[breaks.closes])
    labels[part][heads] = label.UNLABELLED
  return encode_patch(labels, 0, 0)


def _read(page: Page, staves: Sequence[Staff], reader: Reader, threshold: float) -> Mask:
  taken = np.zeros(page.shape, bool)
  for along in reader(page, staves):
    taken[along.pixels] |= along.symbol < threshold
  return taken
