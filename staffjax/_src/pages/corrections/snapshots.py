"""A whole result as plain data and a picture of its labels, and back."""

import hashlib
from collections.abc import Sequence

import numpy as np

from staffjax._src.pages.corrections import entries
from staffjax._src.pages.corrections.patches import decode_labels
from staffjax._src.pages.doubt.places import Doubt, Place
from staffjax._src.pages.io.png import encode_labels
from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.staff import Staff


def take(result: MethodResult, model: str = "") -> tuple[entries.Snapshot, bytes]:
  """The snapshot, and the PNG that it names."""
  png, doubt = encode_labels(result.labels), result._assessed
  snapshot = entries.Snapshot(
    method=result.method,
    model=model,
    classes=list(result.classes),
    labels=picture_name(png),
    staves=entries.encode_staves(result.staves),
    doubt=round(float(doubt.score), 4),
    reason=doubt.reason,
    places=tuple(entries.Place(box=p.box, reason=p.reason) for p in doubt.places),
  )
  return snapshot, png


def restore(page: Page, snapshot: entries.Snapshot, png: bytes) -> MethodResult:
  """Raises ValueError if the picture is damaged, or is not of this page."""
  labels = decode_labels(png, page.shape)
  if labels.shape != page.shape or labels.max() >= len(snapshot.classes):
    raise ValueError("a picture of labels does not fit the page")
  places = tuple(Place(box=p.box, reason=p.reason) for p in snapshot.places)
  return assemble(
    page,
    labels,
    method=snapshot.method,
    classes=snapshot.classes,
    staves=entries.decode_staves(snapshot.staves),
    doubt=Doubt(score=snapshot.doubt, places=places, reason=snapshot.reason),
  )


def assemble(
  page: Page,
  labels: Labels,
  *,
  method: str,
  classes: Sequence[str],
  staves: Sequence[Staff] | None,
  doubt: Doubt,
) -> MethodResult:
  """A result from stored parts. Without `staves`, they are found on first use."""
  return MethodResult(
    labels=labels,
    method=method,
    classes=tuple(classes),
    _page=page,
    _staves=None if staves is None else tuple(staves),
    _angle=float(np.median([staff.angle for staff in staves])) if staves else 0.0,
    _doubt=doubt,
  )


def picture_name(png: bytes) -> str:
  return f"{hashlib.sha256(png).hexdigest()[:32]}.png"
