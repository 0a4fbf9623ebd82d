"""Turns what the pointer did into an entry for the page's corrections."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.apps.review import messages
from staffjax._src.apps.review.messages import RequestError
from staffjax._src.apps.review.tools import brush, ink, lines, staff_fitting
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections import entries
from staffjax._src.pages.corrections.patches import encode_patch
from staffjax._src.pages.doubt.places import Box
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import (
  apart,
  distances,
  length,
  nominal_spacing,
  outline,
  resample,
)
from staffjax._src.pages.staves.staff import Polyline, Staff

_MOST_POINTS = 20_000  # Of a staff.
_CLOSEST_LINES = 0.4  # In spacings.


class NoEffectError(Exception):
  """The gesture changes nothing. The message says why."""


def paint(
  shown: MethodResult,
  gesture: messages.Brush | messages.Box,
  id: str,
  reader: lines.Reader | None = None,
) -> entries.Paint:
  if gesture.label >= len(shown.classes):
    raise RequestError(400, f"This page has no label {gesture.label}.")
  page, staves, value, follow = shown._page, shown.staves, gesture.label, gesture.follow
  if isinstance(gesture, messages.Brush):
    points, radius = np.array(gesture.points), gesture.radius
    patch = brush.brush(page, staves, points, radius, value, follow=follow)
  else:
    (x0, y0), (x1, y1) = gesture.start, gesture.end
    points, radius = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]), 0
    patch = brush.box(page, staves, points, value, follow=follow)
  if follow and value == label.STAFF:
    patch = lines.take_line(shown, points, radius, patch, reader)
  if patch is None:
    hint = " Turn off “Follow ink” to paint there all the same." if follow else ""
    raise NoEffectError(
      f"No {'line' if value == label.STAFF and follow else 'ink'} shows there.{hint}"
    )
  if follow and value == label.BACKGROUND:
    patch = brush.with_crumbs(patch, shown.labels, ink.usual_spacing(page, staves))
  return entries.Paint(id=id, patch=patch)


def remove_speck(shown: MethodResult, click: messages.Speck, id: str) -> entries.Paint:
  patch = brush.speck(shown._page, shown.staves, shown.labels, np.array(click.at), click.reach)
  if patch is None:
    raise NoEffectError("No loose speck lies there. For part of a symbol, paint it as paper.")
  return entries.Paint(id=id, patch=patch)


def copy_labels(shown: MethodResult, other: MethodResult, box: Box, id: str) -> entries.Paint:
  left, top, right, bottom = box
  now, wanted = (result.labels[top:bottom, left:right] for result in (shown, other))
  labels = np.where(now == wanted, np.uint8(label.UNLABELLED), wanted)
  if not (labels.size and (patch := encode_patch(labels, left, top))):
    raise NoEffectError("Nothing differs in this part of the page.")
  return entries.Paint(id=id, patch=patch)


def restaff(
  start: MethodResult,
  shown: MethodResult,
  gesture: messages.StaffGesture,
  id: str,
  reader: lines.Reader | None,
) -> entries.Restaff:
  """`start` is the page before any correction."""
  page = shown._page
  new: Staff | None
  if isinstance(gesture, messages.AddStaff):
    old, new = None, _added(page, shown.staves, gesture)
  else:
    seen = _staff_of(gesture, page)
    old = _now(seen, shown.staves)
    new = _changed(page, seen, old, gesture)
    if new and not isinstance(gesture, messages.MoveEnd):
      _refuse_crowding(new, old, shown.staves)
  both = [staff for staff in (old, new) if staff]
  corners = np.concatenate([outline(staff, nominal_spacing(staff) / 2) for staff in both])
  # Wider than the staves, so that the ends of their lines lie inside.
  corners = np.concatenate([corners + step for step in ((3, 0), (-3, 0), (0, 3), (0, -3))])
  area = cv2.convexHull(np.rint(corners).astype(np.int32))[:, 0]
  return entries.Restaff(
    id=id,
    area=[(x, y) for x, y in area.tolist()],
    staves=entries.encode_staves([new] if new else []),
    patch=lines.new_lines(start, new, _new_lines(new, old), reader) if new else None,
    unpaints=bool(old and _new_lines(old, new)),
  )


def _added(page: Page, staves: Sequence[Staff], gesture: messages.AddStaff) -> Staff:
  ends = _on_page(page, np.array([gesture.start, gesture.end]))
  if length(ends) < 2 * ink.usual_spacing(page, staves):
    raise NoEffectError("To add a staff, drag along its middle from one end to the other.")
  staff = staff_fitting.new_staff(page, staves, *ends)
  if staff is None:
    raise NoEffectError("No lines show there. Drag along the middle of the staff.")
  return staff


def _changed(page: Page, seen: Staff, staff: Staff, gesture: messages.OnStaff) -> Staff | None:
  """`seen` is the staff as it was shown, before the edits that were still on their way."""
  match gesture:
    case messages.SetLines():
      count = gesture.count or len(staff.lines) + gesture.more
      if count == len(staff.lines) or not 1 <= count <= staff_fitting.MOST_LINES:
        raise NoEffectError(f"The staff keeps its number of lines, {len(staff.lines)}.")
      return staff_fitting.with_line_count(page, staff, count)
    case messages.DropLine():
      return staff_fitting.without_line(staff, _line_now(seen.lines[gesture.line], staff))
    case messages.MoveLine():
      line = _line_now(seen.lines[gesture.line], staff)
      return staff_fitting.moved(page, staff, line, gesture.by, snap=gesture.follow)
    case messages.MoveEnd():
      changed = staff_fitting.with_end(
        page, staff, gesture.end, _on_page(page, np.array(gesture.to))
      )
      if changed is None:
        raise NoEffectError("Nothing of the staff would be left. Del deletes it.")
      return changed
  return None


def _staff_of(gesture: messages.OnStaff, page: Page) -> Staff:
  try:
    [staff] = entries.decode_staves([gesture.staff])
  except ValueError as error:
    raise RequestError(400, f"That is no staff: {error}.") from error
  points, side = np.concatenate(staff.lines), max(page.shape)
  too_large = max(np.abs(points).max() / 2, staff.spacing, 8 * staff.thickness) > side
  if too_large or len(points) > _MOST_POINTS or len(staff.lines) > 4 * staff_fitting.MOST_LINES:
    raise RequestError(400, "That staff does not fit the page.")
  if isinstance(gesture, messages.MoveLine | messages.DropLine) and gesture.line >= len(
    staff.lines
  ):
    raise RequestError(400, f"That staff has only {len(staff.lines)} lines.")
  return staff


def _now(seen: Staff, staves: Sequence[Staff]) -> Staff:
  """The present form of a staff."""
  middle = seen.lines[len(seen.lines) // 2]
  away = [min(apart(middle, line) for line in staff.lines) for staff in staves]
  if not away or min(away) > 2 * nominal_spacing(seen):
    raise NoEffectError("That staff is no longer there.")
  return staves[int(np.argmin(away))]


def _line_now(seen: Polyline, staff: Staff) -> int:
  away = [apart(seen, line) for line in staff.lines]
  if min(away) > _CLOSEST_LINES * nominal_spacing(staff):
    raise NoEffectError("That line is no longer there.")
  return int(np.argmin(away))


def _refuse_crowding(new: Staff, old: Staff, staves: Sequence[Staff]) -> None:
  every = [line for staff in (new, *staves) if staff is not old for line in staff.lines]
  placed = (line for line in new.lines if all(line is not before for before in old.lines))
  least = _CLOSEST_LINES * nominal_spacing(old)
  if any(apart(a, b) < least for a in placed for b in every if a is not b):
    raise NoEffectError("Another line lies there. Shift+click takes a line out.")


def _new_lines(new: Staff, old: Staff | None) -> list[Polyline]:
  """The stretches of the new staff's lines that the old one lacked. The rest keep their labels."""
  if old is None:
    return list(new.lines)
  stretches = []
  for line in new.lines:
    points = resample(line, max(2, min(round(length(line) / 4), 1000)))
    away = np.min([distances(points, other) for other in old.lines], axis=0) > 1
    edges = np.flatnonzero(np.diff(np.r_[False, away, False])).reshape(-1, 2)
    stretches += [points[max(first - 1, 0) : last + 1] for first, last in edges]
  return stretches


def _on_page(page: Page, points: np.ndarray) -> np.ndarray:
  return points.clip(0, np.array(page.shape[::-1]) - 1)
