"""An output folder: opens its pages with their corrections, and writes their outputs again."""

import contextlib
import copy
import dataclasses
import datetime
import pathlib
import threading

from staffjax._src.apps.archive import manifest, stamps
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.running import publishing
from staffjax._src.apps.archive.stores.folder import FolderStore, Writer
from staffjax._src.apps.remote import addresses
from staffjax._src.apps.run_folder.baselines import SCRATCH, Baseline, Baselines
from staffjax._src.apps.run_folder.catalogue import REVIEW_LABEL, Catalogue
from staffjax._src.apps.run_folder.dials import PLAIN, Dials
from staffjax._src.apps.run_folder.originals import Originals, is_remote
from staffjax._src.pages.corrections import entries
from staffjax._src.pages.corrections.apply import (
  from_snapshot,
  mend,
  probabilities_of,
  set_aside_note,
)
from staffjax._src.pages.corrections.inheritance import Inheritance
from staffjax._src.pages.corrections.saving import reader
from staffjax._src.pages.corrections.stored import (
  Corrections,
  Edits,
  read_corrections,
)
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.read import DEFAULT_DPI
from staffjax._src.pages.result import MethodResult
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.version import VERSION


class OpenPage:
  """A page whose input has been read. Its baseline is worked out on first use.

  Attributes:
    input: What its corrections are made on.
  """

  def __init__(self, folder: "RunFolder", record: Record) -> None:
    self.record, self._baselines = record, folder.baselines
    self._baseline: Baseline | None = None
    self.page, self.is_image_file = folder.originals.read(record)
    self.input = entries.describe_input(
      self.page,
      path=record["source"]["path"],
      sha256=record["source"]["sha256"],
      number=record["page"] or 1,
      dpi=record["settings"].get("dpi", DEFAULT_DPI),
    )
    self._snapshot: tuple[entries.Snapshot, MethodResult] | None = None
    self._lock = threading.Lock()

  def baseline(self) -> Baseline:
    with self._lock:
      self._baseline = self._baseline or self._baselines.of(self.record, self.page)
      return self._baseline

  def start(self, edits: Edits, stored: Corrections) -> MethodResult:
    """What the edits are laid over: their snapshot, or else the baseline."""
    if not edits.snapshot:
      return self.baseline().result
    known = self._snapshot
    if not known or known[0] != edits.snapshot:
      known = self._snapshot = edits.snapshot, from_snapshot(self.page, edits.snapshot, stored)
    return known[1]

  def result(self, stored: Corrections) -> MethodResult:
    edits = stored.on(self.input)
    return mend(self.start(edits, stored), edits, stored)


class RunFolder:
  """Threads may share it, and a run may write to the folder meanwhile."""

  def __init__(self, out: str) -> None:
    if addresses.is_remote(out):
      raise UsageError(
        f"{printable(out)}: give a folder on a drive. Copy a bucket's outputs to one."
      )
    self.path = pathlib.Path(out).expanduser().resolve()
    self.catalogue = Catalogue(self.path)
    if not self.path.is_dir() or not self.catalogue.has_manifest():
      raise UsageError(
        f"{printable(out)}: no manifest of a run here. Give the --out folder of staffjax remove."
      )
    self.catalogue.refresh()
    self._inherit()
    self.originals, self.baselines = Originals(), Baselines(self.path)
    self._recording = threading.Lock()

  def close(self) -> None:
    self.originals.close()

  def gaps(self) -> list[str]:
    """A sentence for each run into the folder that has not finished."""
    from staffjax._src.apps.archive.reporting.gaps import gaps

    store = FolderStore(self.path)
    return gaps(store, manifest.History(store.manifests()))

  def corrections(self, name: str) -> Corrections:
    return read_corrections(reader(self.path), name)

  def _inherit(self) -> None:
    """Passes corrections on to renamed pages, which runs of staffjax 0.3.0 did not."""
    inheritance = Inheritance.of(self.path)
    for row in self.catalogue.rows.values() if inheritance.owners else ():
      with contextlib.suppress(StaffjaxError, OSError):
        inheritance.inherit(row.name, (row.source.sha256, row.page))

  def edits(self, record: Record, stored: Corrections) -> Edits:
    """A page's edits, found without reading it unless its file has been saved anew."""
    size = record.get("width", 0), record.get("height", 0)
    made_on = stored.input_from(record["source"]["sha256"], record["page"], *size)
    if not made_on and any((seen.width, seen.height) == size for seen, _ in stored.actions):
      made_on = OpenPage(self, record).input
    return stored.on(made_on) if made_on else Edits()

  def is_behind(self, record: Record, stored: Corrections) -> bool:
    """Whether the outputs lack some of the page's corrections."""
    if record["status"] == "failed" or not (stored.revision or record.get("corrections")):
      return False
    files = [file for group in record.get("outputs", {}).values() for file in group]
    ours = [file for file in files if file["path"].startswith(f"{record['name']}.")]
    return stored.revision != record.get("corrections", "") or not all(
      stamps.renewed(file, self.path) for file in ours
    )

  def rewrite(
    self, opened: OpenPage, earlier: Record, method: str | None = None, dials: Dials = PLAIN
  ) -> Record:
    """Writes the kinds of output that `earlier` lists again, with the page's corrections.

    Args:
      method: Start from this method's result with these `dials`, and not from the baseline.
    """
    record, stored = copy.deepcopy(earlier), self.corrections(earlier["name"])
    edits, kinds = stored.on(opened.input), list(record.get("outputs", {}))
    wants_probabilities, guess = "probabilities" in kinds, None
    if method:
      loaded = self.baselines.method(method, dials)
      guess = loaded.separate(opened.page, probabilities=wants_probabilities)
      _credit(record, method, loaded.fingerprint)
    else:
      # A snapshot can be undone, so the baseline is kept from the first outputs even under one.
      if not (edits.snapshot and earlier.get("corrections")):
        baseline = opened.baseline()
        if baseline.model:
          _credit(record, manifest.run_of(record)[0], baseline.model)
        self.baselines.keep(record, baseline.result)
      if wants_probabilities:
        with contextlib.suppress(StaffjaxError):
          # The run's, even under a snapshot, so that a rerun writes the same bytes.
          name, model = manifest.run_of(record)
          loaded = self.baselines.method(name, Dials.of_model(model))
          guess = loaded.separate(opened.page, probabilities=True)
    start = guess if method and guess and not edits.snapshot else opened.start(edits, stored)
    result = mend(start, edits, stored)
    if wants_probabilities:
      result = dataclasses.replace(result, probabilities=probabilities_of(result, guess))
    _describe_corrections(record, stored, edits)
    self._publish(result, record, earlier, opened.is_image_file)
    return record

  def _publish(
    self, result: MethodResult, record: Record, earlier: Record, is_image_file: bool
  ) -> None:
    if not is_remote(record):  # A later line for an older input would hide the newer one's pages.
      self.originals.check(record)
    staging = self.path / SCRATCH
    staging.mkdir(exist_ok=True)
    refusals = publishing.publish(
      result,
      record,
      FolderStore(self.path),
      kinds=list(record.get("outputs", {})),
      options=publishing.options_of(record, own_image=not is_image_file),
      staging=staging,
      earlier=earlier,
      protected=frozenset({str(pathlib.Path(record["source"]["path"]).resolve())}),
    )
    if refusals:
      record["status"], record["error"] = "partial", " ".join(map(str, refusals))
    # Later than the line that it replaces, whatever the clock of the machine that wrote that.
    record["finished"] = max(manifest.now(), _just_after(earlier["finished"]))
    with self._recording, contextlib.closing(Writer(self.path, REVIEW_LABEL)) as writer:
      writer.append(record)


def _credit(record: Record, method: str, model: str) -> None:
  record.pop("run", None)
  record["method"], record["model"] = method, model
  record["settings"]["staffjax"] = VERSION


def _describe_corrections(record: Record, stored: Corrections, edits: Edits) -> None:
  record.pop("corrections", None)
  publishing.describe_edits(record, edits)
  of_input = record.pop("note", "").removesuffix(record.pop("set_aside", "")).removesuffix("; ")
  if stored.revision:
    record["corrections"] = stored.revision
  if edits.set_aside:
    record["set_aside"] = set_aside_note(edits, stored.name)
  if note := "; ".join(filter(None, [of_input, record.get("set_aside")])):
    record["note"] = note


def _just_after(time: str) -> str:
  later = datetime.datetime.fromisoformat(time) + datetime.timedelta(microseconds=1)
  return later.isoformat(timespec="microseconds")
