"""Lays a page's corrections over a result."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.corrections import entries, patches
from staffjax._src.corrections.stored import Corrections, Edits, file_name
from staffjax._src.doubt.places import Doubt
from staffjax._src.io.names import printable
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.result import Result
from staffjax._src.staves.geometry import reading_order, resample
from staffjax._src.staves.staff import Staff
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Corrected:
  """A result with its corrections. `note` tells of those that were set aside, if any were."""

  result: Result
  checked: bool = False
  note: str = ""


def correct(result: Result, stored: Corrections, *, sha256: str, page: int | None) -> Corrected:
  """Applies the corrections that were made on this version of the input.

  Args:
    sha256: The checksum of the input file.
    page: The page's number in that file, from 1.

  Raises:
    InputError: The corrections are damaged.
  """
  if not stored.actions:
    return Corrected(result=result)
  edits = stored.on(
    entries.describe_input(result._page, path="", sha256=sha256, number=page or 1, dpi=0)
  )
  return Corrected(
    result=apply_edits(result, edits, stored),
    checked=edits.check is not None,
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


def apply_edits(result: Result, edits: Edits, stored: Corrections) -> Result:
  """Starts from the snapshot if there is one, changes the staves, and then paints.

  Paint comes last, so that no change to a staff undoes a brush stroke.
  """
  if not edits.done:
    return result
  start = from_snapshot(result._page, edits.snapshot, stored) if edits.snapshot else result
  labels, staves = start.labels.copy(), start.staves
  try:
    for edit in edits.done:
      if isinstance(edit, entries.Restaff):
        staves = _restaff(labels, staves, edit)
    for edit in edits.done:
      if isinstance(edit, entries.Paint):
        patches.paint(labels, edit.patch)
  except ValueError as error:
    raise _damaged(stored, error) from error
  return dataclasses.replace(
    result,
    labels=labels,
    classes=start.classes,
    probabilities=_probabilities(result, labels, len(start.classes)),
    _staves=tuple(staves),
    _doubt=Doubt(score=0.0) if edits.check else start._assessed,
  )


def from_snapshot(page: Page, snapshot: entries.Snapshot, stored: Corrections) -> Result:
  try:
    labels = patches.decode_labels(stored.picture(snapshot.labels), page.shape)
    if labels.shape != page.shape or labels.max() >= len(snapshot.classes):
      raise ValueError("a picture of labels does not fit the page")
  except ValueError as error:
    raise _damaged(stored, error) from error
  staves = entries.decode_staves(snapshot.staves)
  return Result(
    labels=labels,
    method=snapshot.method,
    classes=tuple(snapshot.classes),
    _page=page,
    _staves=staves,
    _angle=float(np.median([staff.angle for staff in staves])) if staves else 0.0,
  )


def _restaff(labels: label.Labels, staves: Sequence[Staff], edit: entries.Restaff) -> list[Staff]:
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
  if edit.patch:
    patches.paint(labels, edit.patch)
  return staves


def _lies_in(staff: Staff, area: np.ndarray) -> bool:
  """Whether half of its lines' length or more is inside the polygon."""
  points = np.concatenate([resample(line, 20) for line in staff.lines]).tolist()
  return 2 * sum(cv2.pointPolygonTest(area, point, False) >= 0 for point in points) >= len(points)


def _probabilities(result: Result, labels: label.Labels, classes: int) -> np.ndarray | None:
  """The method's own, but certain wherever its label was changed."""
  if result.probabilities is None:
    return None
  certain = 255 * np.eye(classes, dtype=np.uint8)
  if result.probabilities.shape[2] != classes:
    return certain[labels]
  values, changed = result.probabilities.copy(), labels != result.labels
  values[changed] = certain[labels[changed]]
  return values


def _damaged(stored: Corrections, error: ValueError) -> InputError:
  return InputError(
    f"{printable(file_name(stored.name))}: {error}. Restore the corrections from a backup."
  )
