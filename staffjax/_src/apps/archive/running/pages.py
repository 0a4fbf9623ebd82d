"""Takes one page from its file to its outputs and its record."""

import contextlib
import dataclasses
import errno
import os
import pathlib
import time
from collections.abc import Collection
from typing import TYPE_CHECKING

from staffjax._src.apps.archive import manifest, stamps
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import Volume
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.running.job import Job, Outcome
from staffjax._src.apps.archive.running.publishing import (
  WITH_STRIPS,
  describe_edits,
  name_stale,
  publish,
)
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.outputs import Options
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pages.straightening.strip import StripSettings
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.stopwatch import stage
from staffjax._src.system.version import VERSION

if TYPE_CHECKING:
  from staffjax._src.pages.corrections.stored import Corrections

# The drive refuses this page's name. Any other failure to write would hit every page.
_BAD_NAME = {
  errno.ENAMETOOLONG,
  errno.EILSEQ,
  errno.EINVAL,
  errno.EISDIR,
  errno.ENOTDIR,
  errno.EEXIST,
}
# Earlier releases whose finished pages still count, where the method's fingerprint is the same.
_KEPT_RELEASES = ("0.2.0",)
Outputs = dict[str, list[stamps.Stamp]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class PageWorker:
  """Does the pages of a job, here or on a cluster's worker. Threads may share it.

  It never touches the manifest: it is given a page's `earlier` record, and returns the new one.
  """

  job: Job
  method: Method
  out: Store
  staging: pathlib.Path

  def process(self, volume: Volume, index: int, earlier: Record | None) -> Outcome:
    """Raises only what must stop the run: a wrong call, or a drive that takes no more."""
    record = self._page_record(volume, index)
    try:
      return self._complete(record, volume, index, earlier)
    except UsageError:
      raise
    except Exception as error:
      if isinstance(error, OSError) and error.errno not in (*_BAD_NAME, None):
        raise
      record.pop("outputs", None)
      return self._failed(record, earlier, explain(error, volume.place(index)))

  def is_done(self, volume: Volume, index: int, earlier: Record | None) -> bool:
    """Whether `process` would skip the page."""
    record = self._page_record(volume, index)
    try:
      self._identify(record, volume, earlier)
    except InputError:
      return False
    missing, _ = self._plan(earlier, self._valid(record, earlier))
    return not missing

  def give_up(self, volume: Volume, index: int, earlier: Record | None, error: str) -> Outcome:
    """The outcome of a page that failed in another process."""
    record = self._page_record(volume, index)
    with contextlib.suppress(InputError):
      record["source"] = volume.stamp(earlier and earlier["source"])
    return self._failed(record, earlier, error)

  def refuse(self, source: Source, earlier: Record | None, error: InputError) -> Outcome:
    """The outcome of a file that cannot be opened. A folder, or a missing file, gets no record."""
    if source.unlisted or (not source.remote and not os.path.lexists(source.path)):
      return Outcome("failed", str(error))
    return self._failed(self._record(source, source.name, None), earlier, str(error))

  def _complete(
    self, record: Record, volume: Volume, index: int, earlier: Record | None
  ) -> Outcome:
    start = time.perf_counter()
    corrections = self._identify(record, volume, earlier)
    valid = self._valid(record, earlier)
    missing, strips = self._plan(earlier, valid)
    if earlier and not missing:
      return self._skipped(record, volume, index, _credited(earlier, corrections), earlier, valid)

    with stage("decode"):
      page = volume.document.read(index)
    volume.check_unchanged()
    if self._inherit_by_pixels(record["name"], page):
      corrections, valid = self._identify(record, volume, earlier), {}
      missing, strips = self._plan(earlier, valid)
    result = self.method.separate(page, probabilities="probabilities" in missing)
    if corrections:
      result = _corrected(result, corrections, record)
    record["outputs"] = valid
    refusals = publish(
      result,
      record,
      self.out,
      kinds=missing,
      options=Options(
        strips=strips, strip_digits=self.job.strip_digits, own_image=not volume.is_image_file
      ),
      staging=self.staging,
      earlier=earlier,
      protected=self.job.protected,
    )
    note = _note(record, volume, index)
    record["seconds"] = round(time.perf_counter() - start, 3)
    if refusals:
      # An encoder knows the file's name, but not its folder or the page's number.
      causes = (str(error).removeprefix(f"{page.name}: ") for error in refusals)
      return self._failed(record, earlier, f"{volume.place(index)}: {' '.join(causes)}")
    return Outcome("done", note=note, reduced=bool(volume.note), record=record)

  def _skipped(
    self, record: Record, volume: Volume, index: int, now: Record, earlier: Record, valid: Outputs
  ) -> Outcome:
    """A file that was moved or touched gets a new line, to spare the next run its checksum."""
    now |= {"status": "done", "source": record["source"], "outputs": valid}
    now.pop("error", None)
    if "pages" in record:
      now["pages"] = record["pages"]
    if "canvas" in record:
      now["canvas"] = record["canvas"]
    note = "" if volume.is_remembered else _note(now, volume, index)
    name_stale(now, earlier, self.out)
    return Outcome(
      "skipped", note=note, reduced=bool(volume.note), record=now, unchanged=now == earlier
    )

  def _identify(
    self, record: Record, volume: Volume, earlier: Record | None
  ) -> "Corrections | None":
    """Fills in the input's checksum and the revision of its corrections, and returns those."""
    known = earlier["source"] if earlier and not self.job.overwrite else None
    record["source"] = volume.stamp(known)
    folder = self.out.folder
    if not self.job.corrected or (folder and not os.path.exists(f"{folder}/corrections")):  # noqa: PTH110
      return None
    from staffjax._src.pages.corrections.stored import read_corrections

    if self.job.inheritance:
      self.job.inheritance.inherit(record["name"], (record["source"]["sha256"], record["page"]))
    corrections = read_corrections(self.out.read, record["name"])
    if not corrections.revision:
      return None
    record["corrections"] = corrections.revision
    return corrections

  def _inherit_by_pixels(self, name: str, page: Page) -> bool:
    """For a picture that has come into another file, as when a page is put into a PDF."""
    if not self.job.inheritance:
      return False
    from staffjax._src.pages.corrections.entries import pixel_digest

    return self.job.inheritance.inherit(name, pixel_digest(page))

  def _valid(self, record: Record, earlier: Record | None) -> Outputs:
    """The outputs of an earlier run that this one need not write again."""
    if not earlier or _recipe(earlier) != _recipe(record):
      return {}
    release = earlier["settings"].get("staffjax")
    if release not in (VERSION, *_KEPT_RELEASES):
      return {}
    valid = {}
    for kind, files in earlier.get("outputs", {}).items():
      if self.job.overwrite and kind in self.job.kinds:
        continue
      intact = [now for file in files if (now := self.out.renewed(file))]
      if len(intact) == len(files):
        valid[kind] = intact
    # Files of two releases might not fit each other, as where one finds other systems.
    would_mix = release != VERSION and self._plan(earlier, valid)[0]
    return {} if would_mix else valid

  def _plan(
    self, earlier: Record | None, valid: Collection[str]
  ) -> tuple[list[str], StripSettings]:
    """The kinds to write and how to cut strips, so that the staves file fits the strips."""
    kinds, strips = self.job.kinds, self.job.strips
    missing = [kind for kind in kinds if kind not in valid]
    if not earlier or not valid:
      return missing, strips
    before = StripSettings(**earlier["strips"]) if "strips" in earlier else None
    if "strips" in kinds:
      recut = before != strips or earlier.get("strip_digits", 1) != self.job.strip_digits
    elif before and "strips" in valid:
      return missing, before
    else:
      recut = "staves" in kinds and before not in (None, strips)
    return missing + (sorted(WITH_STRIPS.intersection(valid)) if recut else []), strips

  def _page_record(self, volume: Volume, index: int) -> Record:
    record = self._record(volume.source, volume.name(index), index + 1)
    if volume.document.rendered:
      record["settings"]["dpi"] = self.job.decoding.dpi
    if volume.source.remote:
      record["pages"] = len(volume.document)
    return record

  def _record(self, source: Source, name: str, page: int | None) -> Record:
    record = Record(
      staffjax_manifest=manifest.VERSION,
      name=name,
      status="done",
      source=stamps.Stamp(path=source.address, bytes=0, touched=0, sha256=""),
      page=page,
      method=self.method.name,
      model=self.method.fingerprint,
      settings={"staffjax": VERSION},
      finished="",
    )
    record["settings"] |= {k: True for k in ("crop", "split") if getattr(self.job.decoding, k)}
    if source.canvas:
      record["canvas"] = source.canvas
    return record

  def _failed(self, record: Record, earlier: Record | None, message: str) -> Outcome:
    record["status"], record["error"] = "partial" if record.get("outputs") else "failed", message
    name_stale(record, earlier, self.out)
    return Outcome("failed", message, record=record)


def explain(error: Exception, place: str) -> str:
  """One line for any error that a page met."""
  if isinstance(error, InputError):
    return str(error)
  if isinstance(error, MemoryError):
    return f"{place}: there is not enough memory for it. Scale it down, or lower --workers."
  if isinstance(error, OSError) and error.errno:
    return (
      f"{place}: its outputs cannot be given their names ({error.strerror}). "
      "Rename it, or choose an empty output folder."
    )
  cause = printable(" ".join(str(error).split()))[:300]
  return f"{place}: staffjax failed on it ({type(error).__name__}: {cause}). Please report this."


def _credited(earlier: Record, corrections: "Corrections | None") -> Record:
  """A copy of a line, with what staffjax 0.3.0 did not record of its corrections."""
  record, size = earlier.copy(), (earlier.get("width", 0), earlier.get("height", 0))
  on = corrections and corrections.input_from(record["source"]["sha256"], record["page"], *size)
  if corrections and on:
    describe_edits(record, corrections.on(on))
  return record


def _corrected(result: MethodResult, corrections: "Corrections", record: Record) -> MethodResult:
  from staffjax._src.pages.corrections.apply import correct

  corrected = correct(result, corrections, sha256=record["source"]["sha256"], page=record["page"])
  describe_edits(record, corrected.edits)
  if corrected.note:
    record["set_aside"] = corrected.note
  return corrected.result


def _note(record: Record, volume: Volume, index: int) -> str:
  """Sets the record's note, and returns it as a line for the user."""
  record.pop("note", None)
  if not (note := "; ".join(filter(None, [volume.note, record.get("set_aside")]))):
    return ""
  record["note"] = note
  return f"{volume.place(index)}: {note}."


def _recipe(record: Record) -> tuple[object, ...]:
  """All that the outputs depend on, but for the release."""
  made_of = record["source"]["sha256"], record["page"], record.get("corrections", "")
  return made_of, manifest.run_of(record)[1], record["settings"] | {"staffjax": ""}
