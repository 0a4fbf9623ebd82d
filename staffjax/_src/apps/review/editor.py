"""The pages that are open in a browser: what each shows, and saving its edits."""

import base64
import collections
import contextlib
import dataclasses
import datetime
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import msgspec
import numpy as np

from staffjax._src.apps.archive.manifest import Record, run_of
from staffjax._src.apps.review import gestures, messages
from staffjax._src.apps.review.messages import RequestError
from staffjax._src.apps.review.tools import lines
from staffjax._src.apps.review.tools.ink import usual_spacing
from staffjax._src.apps.review.tools.second_best import joined, second_best, symbol_chances
from staffjax._src.apps.run_folder.baselines import recipe_of
from staffjax._src.apps.run_folder.dials import Dials
from staffjax._src.apps.run_folder.folder import OpenPage, RunFolder
from staffjax._src.apps.run_folder.originals import is_remote
from staffjax._src.pages.corrections import entries, saving
from staffjax._src.pages.corrections.apply import mend, set_aside_note
from staffjax._src.pages.corrections.patches import decode_labels
from staffjax._src.pages.corrections.stored import Corrections, Edits
from staffjax._src.pages.doubt.places import REASONS
from staffjax._src.pages.io import png
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.overlay import TINTS
from staffjax._src.pages.labels import STAFF, Labels
from staffjax._src.pages.page import Gray, Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.specks import find_specks, speck_label
from staffjax._src.pipeline.names import CLASSICAL
from staffjax._src.system.errors import StaffjaxError

_MOST_PAGES, _MOST_PIXELS = 4, 40_000_000
_LONGEST_JPEG = 65500
_EDIT_NAMES = {
  entries.Paint: "painting",
  entries.Restaff: "a change to a staff",
  entries.Decide: "the decision on a place",
  entries.Adopt: "the choice of a method",
  entries.Check: "the check",
  entries.Uncheck: "taking back the check",
}


@dataclasses.dataclass(frozen=True)
class _Shown:
  version: str
  stored: Corrections
  edits: Edits
  start: MethodResult
  result: MethodResult


class _Slot:
  """One page in the cache. It is read when `opened` is first used."""

  def __init__(self, folder: RunFolder, record: Record) -> None:
    self.record, self._folder = record, folder
    self.editing, self._opening = threading.Lock(), threading.Lock()
    self.shown: _Shown | None = None
    self.trial: tuple[tuple[str, Dials], MethodResult] | None = None
    self.chances: tuple[MethodResult, Gray | None] | None = None
    self._opened: OpenPage | None = None

  @property
  def opened(self) -> OpenPage:
    with self._opening:
      self._opened = self._opened or OpenPage(self._folder, self.record)
      return self._opened


class Editor:
  """`saved` is told of each page's corrections after an edit. Threads may share it."""

  def __init__(self, folder: RunFolder, saved: Callable[[Corrections], None]) -> None:
    self._folder, self._saved = folder, saved
    self._slots: collections.OrderedDict[tuple[str, str], _Slot] = collections.OrderedDict()
    self._lock = threading.Lock()

  def opened(self, record: Record) -> OpenPage:
    """The page, from the cache if it is there. Work in the background pushes no page out."""
    slot = self._slots.get(_slot_key(record))
    return slot.opened if slot else OpenPage(self._folder, record)

  def picture(self, record: Record) -> tuple[bytes, str]:
    """The original in a format that browsers show, and its media type."""
    return _encode_picture(self._slot(record).opened.page)

  def state(self, record: Record) -> dict[str, Any]:
    slot = self._slot(record)
    with slot.editing:
      shown = self._show(slot, self._folder.corrections(record["name"]))
    return _describe(slot, shown, None)

  def trial(
    self, record: Record, method: str | None, dials: Dials, *, corrected: bool
  ) -> dict[str, Any]:
    """The state that the page would have with another method, or without its corrections."""
    slot, stored = self._slot(record), self._folder.corrections(record["name"])
    edits = stored.on(slot.opened.input)
    start = self._try(slot, method, dials) if method else slot.opened.start(edits, stored)
    result = mend(start, edits, stored) if corrected else start
    return _describe(slot, _Shown("", stored, edits, start, result), None)

  def choices(self, record: Record) -> dict[str, Any]:
    """The second-best answer of each place that has one."""
    slot, stored = self._slot(record), self._folder.corrections(record["name"])
    edits = stored.on(slot.opened.input)
    start = slot.opened.start(edits, stored)
    chances = self._chances(slot, start, edits)
    patches = {place.box: second_best(start, chances, place) for place in start.places}
    answers = [
      {"box": box, **_packed(decode_labels(patch.png, start.labels.shape), patch.left, patch.top)}
      for box, patch in patches.items()
      if patch
    ]
    return {"answers": answers}

  def edit(self, record: Record, request: messages.EditRequest) -> dict[str, Any]:
    """Saves an action, and returns the new state."""
    slot, name = self._slot(record), record["name"]
    if request.input != slot.opened.input.pixels:
      raise RequestError(409, "The page's input has changed since this was drawn on it.")
    with slot.editing:
      before = after = self._show(slot, self._folder.corrections(name))
      said = ""
      if all(action.id != request.id for _, action in before.stored.actions):
        try:
          entry = msgspec.structs.replace(self._entry(slot, before, request), time=_now())
          stored = saving.append(self._folder.path, name, slot.opened.input, [entry])
          after = self._show(slot, stored)
          self._saved(stored)
        except gestures.NoEffectError as error:
          said = str(error)
    known = before.result.labels if request.version == before.version else None
    return _describe(slot, after, known) | {"said": said}

  def _entry(self, slot: _Slot, shown: _Shown, request: messages.EditRequest) -> entries.Action:
    action, id, out = request.action, request.id, self._folder.path
    match action:
      case messages.Brush() | messages.Box():
        reader = self._line_reader(shown.start) if action.label == STAFF else None
        return gestures.paint(shown.result, action, id, reader)
      case messages.Speck():
        return gestures.remove_speck(shown.result, action, id)
      case messages.Join():
        chances = self._chances(slot, shown.start, shown.edits)
        if not (patch := joined(shown.result, chances, action.at)):
          raise gestures.NoEffectError("No break shows there. Paint it as symbol.")
        return entries.Paint(id=id, patch=patch)
      case messages.Decide(take=False):
        return entries.Decide(id=id, box=action.box)
      case messages.Decide():
        place = next((place for place in shown.start.places if place.box == action.box), None)
        chances = self._chances(slot, shown.start, shown.edits)
        if not (place and (patch := second_best(shown.start, chances, place))):
          raise gestures.NoEffectError("That place has no other answer. Mend it with a tool.")
        return entries.Decide(id=id, box=action.box, patch=patch)
      case messages.Adopt() if action.box:
        other = mend(self._try(slot, action.method, action.dials), shown.edits, shown.stored)
        return gestures.copy_labels(shown.result, other, action.box, id)
      case messages.Adopt():
        model = self._folder.baselines.method(action.method, action.dials).fingerprint
        snapshot = saving.save_snapshot(out, self._try(slot, action.method, action.dials), model)
        return entries.Adopt(id=id, snapshot=snapshot)
      case messages.Check():
        if action.start != _fingerprint(shown.start):
          raise RequestError(409, "The page has been redone meanwhile. Look again, then check it.")
        page = slot.opened.page
        copy = (
          png.encode_pixels(page.pixels, page.dpi, page.profile) if is_remote(slot.record) else None
        )
        picture = saving.save_picture(out, copy) if copy else None
        snapshot = shown.edits.snapshot or saving.save_snapshot(
          out, shown.start, slot.opened.baseline().model or run_of(slot.record)[1]
        )
        return entries.Check(id=id, snapshot=snapshot, picture=picture)
      case messages.Uncheck():
        return entries.Uncheck(id=id)
      case messages.Undo():
        return entries.Undo(id=id, of=_among(shown.edits.done, action.of))
      case messages.Redo():
        return entries.Redo(id=id, of=_among(shown.edits.undone, action.of))
    return gestures.restaff(shown.start, shown.result, action, id, self._line_reader(shown.start))

  def _try(self, slot: _Slot, method: str, dials: Dials) -> MethodResult:
    """Specks are dropped afterwards, so that their slider need not wait for the method."""
    trial, key = slot.trial, (method, Dials(ink=dials.ink))
    if not trial or trial[0] != key:
      result = self._folder.baselines.method(*key).separate(slot.opened.page)
      trial = slot.trial = key, dataclasses.replace(result, method=method)
    result = trial[1]
    if not dials.min_speck:
      return result
    specks = find_specks(result.labels, result.staves, dials.min_speck)
    labels = np.where(specks, np.uint8(speck_label(slot.opened.page.bilevel)), result.labels)
    return dataclasses.replace(result, labels=labels)

  def _line_reader(self, start: MethodResult) -> lines.Reader | None:
    """The line network of the page's model, or else the shipped one. Classical methods use none."""
    for name in () if start.method in CLASSICAL else (start.method, "default"):
      with contextlib.suppress(StaffjaxError):  # Its model is gone.
        method: Any = self._folder.baselines.method(name)
        if method.reads_lines:
          return method.read_lines
    return None

  def _chances(self, slot: _Slot, start: MethodResult, edits: Edits) -> Gray | None:
    """The probabilities of symbol by the page's method, which a run does not keep."""
    known = slot.chances
    if not known or known[0] is not start:
      symbol = None
      if start.method not in CLASSICAL:
        with contextlib.suppress(StaffjaxError):  # Its model is gone.
          method = self._folder.baselines.method(start.method, _dials_of(slot.record, edits))
          symbol = symbol_chances(method.separate(slot.opened.page, probabilities=True))
      known = slot.chances = start, symbol
    return known[1]

  def _show(self, slot: _Slot, stored: Corrections) -> _Shown:
    version = version_of(slot.record, stored)
    if not slot.shown or slot.shown.version != version:
      edits = stored.on(slot.opened.input)
      start = slot.opened.start(edits, stored)
      result = mend(start, edits, stored) if edits.done else start
      slot.shown = _Shown(version, stored, edits, start, result)
    return slot.shown

  def _slot(self, record: Record) -> _Slot:
    with self._lock:
      key = _slot_key(record)
      self._slots[key] = slot = self._slots.pop(key, None) or _Slot(self._folder, record)
      areas = [s.record.get("width", 0) * s.record.get("height", 0) for s in self._slots.values()]
      while len(areas) > _MOST_PAGES or (len(areas) > 2 and sum(areas) > _MOST_PIXELS):
        self._slots.popitem(last=False)
        del areas[0]
      return slot


def version_of(record: Record, stored: Corrections) -> str:
  """Changes whenever the page's labels may."""
  return f"{recipe_of(record)} {stored.revision}"


def _slot_key(record: Record) -> tuple[str, str]:
  return recipe_of(record), record["source"]["path"]


def _describe(slot: _Slot, shown: _Shown, known: Labels | None) -> dict[str, Any]:
  """The page for the browser, with the labels that differ from those it has."""
  result, edits = shown.result, shown.edits
  height, width = result.labels.shape
  notes = [set_aside_note(edits, shown.stored.name)]
  if shown.version and not edits.snapshot and slot.opened.baseline().model:
    notes.append(
      f"The run's own result cannot be had again, so this is what {result.method} gives today. "
      "The outputs follow once you mend or check the page"
    )
  return {
    "version": shown.version,
    "input": slot.opened.input.pixels,
    "start": _fingerprint(shown.start),
    "method": printable(result.method),
    "dials": msgspec.structs.asdict(_dials_of(slot.record, edits)),
    "width": width,
    "height": height,
    "classes": list(result.classes),
    "tints": TINTS[: max(4, len(result.classes))].tolist(),
    "staves": entries.encode_staves(result.staves),
    "spacing": usual_spacing(result._page, result.staves),
    "places": [
      {
        "box": list(place.box),
        "reason": REASONS.get(place.reason, place.reason),
        "settled": place not in result.places,
      }
      for place in shown.start.places
    ],
    "checked": edits.check is not None,
    "undo": _last(edits.done),
    "redo": _last(edits.undone),
    "done": [edit.id for edit in edits.done],
    "undone": [edit.id for edit in edits.undone],
    "notes": [f"{note}." for note in notes if note],
    "change": _change(result.labels, known),
  }


def _dials_of(record: Record, edits: Edits) -> Dials:
  return Dials.of_model(edits.snapshot.model if edits.snapshot else run_of(record)[1])


def _change(labels: Labels, known: Labels | None) -> dict[str, Any] | None:
  left, top, (height, width) = 0, 0, labels.shape
  if known is not None:
    left, top, width, height = cv2.boundingRect(cv2.compare(labels, known, cv2.CMP_NE))
  return _packed(labels[top : top + height, left : left + width], left, top) if width else None


def _packed(labels: Labels, left: int, top: int) -> dict[str, Any]:
  deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
  part, (height, width) = np.ascontiguousarray(labels), labels.shape
  packed = base64.b64encode(deflate.compress(part.data) + deflate.flush()).decode()
  return {"left": left, "top": top, "width": width, "height": height, "labels": packed}


def _last(edits: Sequence[entries.Edit]) -> dict[str, str] | None:
  return {"id": edits[-1].id, "what": _EDIT_NAMES[type(edits[-1])]} if edits else None


def _among(edits: Sequence[entries.Edit], id: str | None) -> str:
  ids = [edit.id for edit in edits if id in (None, edit.id)]
  if not ids:
    raise gestures.NoEffectError("That edit had changed nothing, or another tab has seen to it.")
  return ids[-1]


def _fingerprint(result: MethodResult) -> str:
  return f"{zlib.crc32(np.ascontiguousarray(result.labels).data):08x}"


def _encode_picture(page: Page) -> tuple[bytes, str]:
  if page.bilevel:
    return png.encode_mask(page.gray == 0), "image/png"
  if max(page.shape) > _LONGEST_JPEG:
    return png.encode_pixels(page.pixels), "image/png"
  blue_first = (
    page.pixels if page.pixels.ndim == 2 else cv2.cvtColor(page.pixels, cv2.COLOR_RGB2BGR)
  )
  settings = [cv2.IMWRITE_JPEG_QUALITY, 95]
  settings += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
  return cv2.imencode(".jpg", blue_first, settings)[1].tobytes(), "image/jpeg"


def _now() -> str:
  return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
