"""A page's baseline: the result that its run gave, before any correction.

A run need not have written its labels, and today's weights may differ from the run's. So the
baseline is the first of these that can be had: a copy made before the outputs were mended; the
labels and staves outputs; the same model's result; what the outputs do hold; today's result.
"""

import contextlib
import dataclasses
import json
import pathlib
import threading
from typing import Any

import msgspec
import numpy as np

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.manifest import Record, run_of
from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.run_folder.dials import PLAIN, Dials
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections import entries, snapshots
from staffjax._src.pages.corrections.apply import named_classes
from staffjax._src.pages.corrections.patches import decode_labels
from staffjax._src.pages.doubt.places import Doubt, Place
from staffjax._src.pages.io.png import decode_bilevel
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pipeline.names import CLASSICAL, NETWORKS
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.files import atomic_write

# Holds only what can be made again, or done without.
SCRATCH = ".review"
_MOST_TURNED = 4  # Methods with turned dials that stay loaded.


@dataclasses.dataclass(frozen=True)
class Baseline:
  """A page's unmended result, and its method's fingerprint if that is not the run's."""

  result: MethodResult
  model: str | None = None


class Baselines:
  """Loads each method once. Threads may share it."""

  def __init__(self, folder: pathlib.Path) -> None:
    self._folder = folder
    self._methods: dict[tuple[str, Dials], Method] = {}
    self._loading = threading.Lock()

  def method(self, name: str, dials: Dials = PLAIN) -> Method:
    from staffjax._src.pipeline.registry import load_method

    with self._loading:
      if (name, dials) not in self._methods:
        turned = [key for key in self._methods if key[1] != PLAIN]
        for key in turned[: 1 - _MOST_TURNED]:
          del self._methods[key]
        changed = {k: v for k, v in msgspec.structs.asdict(dials).items() if v}
        self._methods[name, dials] = load_method(self.locate(name), **changed)
      return self._methods[name, dials]

  def is_loaded(self, name: str) -> bool:
    return any(name == loaded for loaded, _ in list(self._methods))

  def locate(self, name: str) -> str:
    """A model's path may be relative to the output folder, or to where its run was started."""
    if name in NETWORKS + CLASSICAL:
      return name
    places = (self._folder, pathlib.Path(), *self._folder.parents)
    return next((str(place / name) for place in places if (place / name).is_dir()), name)

  def of(self, record: Record, page: Page) -> Baseline:
    with contextlib.suppress(OSError, ValueError):
      copy = self._copy_of(record)
      snapshot = msgspec.convert(json.loads(copy.read_bytes()), entries.Snapshot)
      return Baseline(snapshots.restore(page, snapshot, copy.with_suffix(".png").read_bytes()))
    if {"labels", "staves"} <= record.get("outputs", {}).keys() and (
      written := self._from_outputs(record, page, None)
    ):
      return Baseline(written)
    name, model = run_of(record)
    try:
      method = self.method(name, Dials.of_model(model))
    except StaffjaxError:
      if written := self._from_outputs(record, page, None):
        return Baseline(written)
      raise
    today = dataclasses.replace(method.separate(page), method=name)
    written, same = self._from_outputs(record, page, today), method.fingerprint == model
    # Even the same model may round otherwise on this machine.
    if written and not (same and np.array_equal(written.symbols, today.symbols)):
      return Baseline(written)
    return Baseline(today, None if same else method.fingerprint)

  def keep(self, record: Record, result: MethodResult) -> None:
    """Copies a baseline, before the outputs that it may stem from are replaced."""
    path = self._copy_of(record)
    if not path.exists():
      snapshot, png = snapshots.take(result)
      content = json.dumps(msgspec.to_builtins(snapshot)).encode()
      for target, data in ((path.with_suffix(".png"), png), (path, content)):
        with atomic_write(target) as file:
          file.write(data)

  def _copy_of(self, record: Record) -> pathlib.Path:
    return self._folder / SCRATCH / f"{recipe_of(record)}.json"

  def _from_outputs(
    self, record: Record, page: Page, today: MethodResult | None
  ) -> MethodResult | None:
    """`today` fills in what they lack."""
    if record.get("corrections"):
      return None
    try:
      labels = self._labels(record, page, today)
      content = self._output(record, "staves")
      staves = staves_from_json(json.loads(content)) if content else today.staves if today else None
    except ValueError:
      return None
    if labels is None or labels.shape != page.shape:
      return None
    count = max(3, int(labels.max()) + 1, len(today.classes) if today else 0)
    return snapshots.assemble(
      page,
      labels,
      method=record["method"],
      classes=named_classes(count, today.classes if today else ()),
      staves=staves,
      doubt=doubt_of(record),
    )

  def _labels(self, record: Record, page: Page, today: MethodResult | None) -> label.Labels | None:
    if content := self._output(record, "labels"):
      return decode_labels(content, page.shape)
    masks = [self._output(record, kind) for kind in ("symbols", "staff")]
    symbols, staff = (decode_bilevel(mask) if mask else None for mask in masks)
    if symbols is None or symbols.shape != page.shape:
      return None
    if staff is not None:
      lines = staff == 0
    elif page.bilevel:
      lines = page.gray == 0
    else:
      lines = today.staff if today else np.zeros(page.shape, bool)
    kept = np.maximum(today.labels, label.SYMBOL) if today else label.SYMBOL
    return np.where(symbols == 0, kept, lines).astype(np.uint8)

  def _output(self, record: Record, kind: str) -> bytes | None:
    file = intact_output(self._folder, record, kind)
    return file.read_bytes() if file else None


def intact_output(folder: pathlib.Path, record: Record, kind: str) -> pathlib.Path | None:
  """The page's file of that kind, if it still holds what the record says."""
  for stamp in record.get("outputs", {}).get(kind, [])[:1]:
    ours = stamp["path"].rpartition(".")[0] == f"{record['name']}.{kind}"
    if ours and (folder / stamp["path"]).is_file() and stamps.renewed(stamp, folder):
      return folder / stamp["path"]
  return None


def recipe_of(record: Record) -> str:
  """Equal for records with the same baseline."""
  parts = record["source"]["sha256"], record["page"], run_of(record)[1], record["settings"]
  return digest(json.dumps([record["name"], *parts], sort_keys=True))[:24]


def doubt_of(record: Record) -> Doubt:
  """staffjax 0.2.0 recorded one place at most, and 0.1.0 none."""
  reason, box = record.get("doubt_reason"), record.get("doubt_place")
  listed: list[Any] = record.get("places") or ([{"box": box, "reason": reason}] if box else [])
  places = tuple(Place(box=tuple(place["box"]), reason=place["reason"]) for place in listed)
  return Doubt(score=record.get("doubt", 0.0), places=places, reason=reason)
