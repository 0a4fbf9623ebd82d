"""Lays a page's corrections over a result."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections import entries, patches, snapshots
from staffjax._src.pages.corrections.stored import Corrections, Edits, file_name
from staffjax._src.pages.doubt.places import Doubt, Place, is_same_place
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import reading_order, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Corrected:
  """A result with its corrections, and the edits that were in force."""

  result: MethodResult
  edits: Edits
  note: str = ""

  @property
  def checked(self) -> bool:
    return self.edits.check is not None


def correct(
  result: MethodResult, stored: Corrections, *, sha256: str, page: int | None
) -> Corrected:
  """Applies the corrections that were made on this version of the input.

  Args:
    sha256: The checksum of the input file.
    page: The page's number in that file, from 1.

  Raises:
    InputError: The corrections are damaged.
  """
  if not stored.actions:
    return Corrected(result=result, edits=Edits())
  edits = stored.on(
    entries.describe_input(result._page, path="", sha256=sha256, number=page or 1, dpi=0)
  )
  return Corrected(
    result=apply_edits(result, edits, stored),
    edits=edits,
    note=set_aside_note(edits, stored.name),
  )


def set_aside_note(edits: Edits, name: str) -> str:
  if not edits.set_aside:
    return ""
  counted = "1 correction is" if edits.set_aside == 1 else f"{edits.set_aside} corrections are"
  return (
    f"{counted} set aside, because the input or its resolution has changed. "
    f"{printable(file_name(name))} keeps all for when the earlier input is back"
  )


def apply_edits(result: MethodResult, edits: Edits, stored: Corrections) -> MethodResult:
  if not edits.done:
    return result
  start = from_snapshot(result._page, edits.snapshot, stored) if edits.snapshot else result
  mended = mend(start, edits, stored)
  return dataclasses.replace(
    result,
    labels=mended.labels,
    method=mended.method,
    classes=mended.classes,
    probabilities=None if result.probabilities is None else probabilities_of(mended, result),
    _staves=mended._staves,
    _doubt=mended._doubt,
  )


def mend(start: MethodResult, edits: Edits, stored: Corrections) -> MethodResult:
  """Changes the staves and then paints, so that no change to a staff undoes a brush stroke."""
  # Rounded as files hold them, so that a review and a rerun write the same bytes.
  staves = list(entries.decode_staves(entries.encode_staves(start.staves)))
  labels = start.labels.copy()
  painted = np.full_like(labels, label.UNLABELLED)
  try:
    for edit in edits.done:
      if isinstance(edit, entries.Restaff):
        staves = _restaff(labels, painted, staves, edit)
      elif isinstance(edit, entries.Paint | entries.Decide) and edit.patch:
        patches.paint(painted, edit.patch)
  except ValueError as error:
    raise _damaged(stored, error) from error
  np.copyto(labels, painted, where=painted != label.UNLABELLED)
  classes = start.classes
  if edits.mends and labels.max() >= len(classes):  # Text was painted over another method.
    classes = named_classes(int(labels.max()) + 1, classes)
  return dataclasses.replace(
    start,
    labels=labels,
    classes=classes,
    probabilities=None,
    _staves=tuple(staves),
    _doubt=Doubt(score=0.0) if edits.check else _unsettled(start, labels, edits),
  )


def _unsettled(start: MethodResult, labels: label.Labels, edits: Edits) -> Doubt:
  """The doubt of `start`, without the places that have been mended or passed."""
  decided = [edit.box for edit in edits.done if isinstance(edit, entries.Decide)]
  areas = [np.array(e.area, np.float32) for e in edits.done if isinstance(e, entries.Restaff)]

  def is_settled(place: Place) -> bool:
    left, top, right, bottom = place.box
    middle = (left + right) / 2, (top + bottom) / 2
    if any(is_same_place(box, place.box) for box in decided):
      return True
    if place.reason == "odd_staff":
      return any(cv2.pointPolygonTest(area, middle, False) >= 0 for area in areas)
    return not np.array_equal(labels[top:bottom, left:right], start.labels[top:bottom, left:right])

  doubt = start._assessed
  places = tuple(place for place in doubt.places if not is_settled(place))
  return Doubt(
    score=doubt.score, places=places, reason=places[0].reason if places and doubt.reason else None
  )


def from_snapshot(page: Page, snapshot: entries.Snapshot, stored: Corrections) -> MethodResult:
  try:
    return snapshots.restore(page, snapshot, stored.picture(snapshot.labels))
  except ValueError as error:
    raise _damaged(stored, error) from error


def named_classes(count: int, known: Sequence[str] = ()) -> tuple[str, ...]:
  names = [*known, *label.CLASSES[len(known) :]]
  return (*names, *(f"class {n}" for n in range(len(names), count)))[:count]


def probabilities_of(mended: MethodResult, guess: MethodResult | None) -> np.ndarray:
  """Those of a method's `guess`, but certain wherever `mended` has another label."""
  certain = 255 * np.eye(len(mended.classes), dtype=np.uint8)
  if not guess or guess.probabilities is None or guess.probabilities.shape[2] != len(certain):
    return certain[mended.labels]
  values, changed = guess.probabilities.copy(), mended.labels != guess.labels
  values[changed] = certain[mended.labels[changed]]
  return values


def _restaff(
  labels: label.Labels, painted: label.Labels, staves: Sequence[Staff], edit: entries.Restaff
) -> list[Staff]:
  """Returns the new staves. In `labels`, what was taken for a line that is gone becomes symbol."""
  area = np.array(edit.area, np.float32)
  kept = [staff for staff in staves if not _lies_in(staff, area)]
  staves = list(reading_order([*kept, *entries.decode_staves(edit.staves)]))
  left, top = np.floor(area.min(axis=0)).clip(0).astype(int)
  right, bottom = np.ceil(area.max(axis=0) + 1).clip(0).astype(int)
  window = labels[top:bottom, left:right]
  if window.size:
    freed = np.zeros(window.shape, np.uint8)
    cv2.fillPoly(freed, [np.rint(area - (left, top)).astype(np.int32)], 1)
    for staff in staves:
      paths = [np.rint(line - (left, top)).astype(np.int32) for line in staff.lines]
      cv2.polylines(freed, paths, False, 0, min(round(2 * staff.thickness) + 3, 255))
    window[(freed > 0) & (window == label.STAFF)] = label.SYMBOL
    if edit.unpaints:
      strokes = painted[top:bottom, left:right]
      strokes[(freed > 0) & (strokes == label.STAFF)] = label.UNLABELLED
  if edit.patch:
    patches.paint(labels, edit.patch)
  return staves


def _lies_in(staff: Staff, area: np.ndarray) -> bool:
  """Whether half of its lines' length or more is inside the polygon."""
  points = np.concatenate([resample(line, 20) for line in staff.lines]).tolist()
  return 2 * sum(cv2.pointPolygonTest(area, point, False) >= 0 for point in points) >= len(points)


def _damaged(stored: Corrections, error: ValueError) -> InputError:
  return InputError(
    f"{printable(file_name(stored.name))}: {error}. Restore the corrections from a backup."
  )
