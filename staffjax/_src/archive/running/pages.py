"""Takes one page from its file to its outputs and its line in the manifest."""

import dataclasses
import errno
import functools
import itertools
import os
import pathlib
import time
from collections.abc import Collection
from typing import Literal

import staffjax
from staffjax._src.archive import manifest, stamps
from staffjax._src.archive.inputs.find import Archive
from staffjax._src.archive.inputs.sources import Source
from staffjax._src.archive.inputs.volume import Volume
from staffjax._src.archive.manifest import Record
from staffjax._src.archive.stores.store import Recorder
from staffjax._src.io.names import printable
from staffjax._src.io.outputs import NUMBERED, Options, write_outputs
from staffjax._src.result import Method
from staffjax._src.straightening.strip import StripSettings
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.stopwatch import stage

# The drive refuses this page's name. Any other failure to write would hit every page.
_BAD_NAME = {
  errno.ENAMETOOLONG,
  errno.EILSEQ,
  errno.EINVAL,
  errno.EISDIR,
  errno.ENOTDIR,
  errno.EEXIST,
}
# The kinds that depend on how strips are cut.
_WITH_STRIPS = frozenset({"strips", "staves"})


@dataclasses.dataclass(frozen=True)
class Outcome:
  status: Literal["done", "skipped", "failed"]
  error: str = ""
  note: str = ""


@dataclasses.dataclass(kw_only=True)
class PageWorker:
  """What all pages of a run share. Its methods may be called from several threads."""

  archive: Archive
  method: Method
  kinds: tuple[str, ...]
  strips: StripSettings
  dpi: float
  overwrite: bool
  history: manifest.History
  recorder: Recorder
  staging: pathlib.Path

  def __post_init__(self) -> None:
    self._inputs = frozenset(os.path.realpath(source.path) for source in self.archive.sources)

  def process(self, volume: Volume, index: int) -> Outcome:
    """Raises only what must stop the run: a wrong call, or a drive that takes no more."""
    record = self._page_record(volume, index)
    try:
      return self._complete(record, volume, index)
    except UsageError:
      raise
    except Exception as error:
      if isinstance(error, OSError) and error.errno not in (*_BAD_NAME, None):
        raise
      return self._fail(record, _explain(error, volume.place(index)))

  def is_done(self, volume: Volume, index: int) -> bool:
    """Whether `process` would skip the page."""
    earlier, outputs = self._earlier(self._page_record(volume, index), volume)
    missing, _ = self._plan(earlier, outputs)
    return not missing

  def refuse(self, source: Source, error: InputError) -> Outcome:
    """Records a file that cannot be opened."""
    # A mistyped path should not haunt every later report.
    if not source.remote and not os.path.lexists(source.path):
      return Outcome("failed", str(error))
    return self._fail(self._record(source, source.name, None), str(error))

  def _complete(self, record: Record, volume: Volume, index: int) -> Outcome:
    start = time.perf_counter()
    earlier, outputs = self._earlier(record, volume)
    missing, strips = self._plan(earlier, outputs)
    outputs = {kind: files for kind, files in outputs.items() if kind not in missing}
    if earlier and not missing:
      now = earlier | {"status": "done", "source": record["source"], "outputs": outputs}
      now.pop("error", None)
      if "pages" in record:
        now["pages"] = record["pages"]
      if "canvas" in record:
        now["canvas"] = record["canvas"]
      # A file that was moved or touched gets a new line, to spare the next run its checksum.
      # So does one with a failure that no longer holds, to clear it.
      if now != earlier or self.history.refused_since(earlier, volume.source.name):
        self._append(now)
      return Outcome("skipped")

    with stage("decode"):
      page = volume.document.read(index)
    volume.check_unchanged()
    result = self.method.separate(page, probabilities="probabilities" in missing)
    record["height"], record["width"] = page.shape
    found = result._assessed
    record["staves"], record["doubt"] = len(result.staves), round(found.score, 4)
    record["places"] = [{"box": list(p.box), "reason": p.reason} for p in found.places]
    if found.reason:
      record["doubt_reason"], record["doubt_place"] = found.reason, list(found.places[0].box)
    refusals: list[InputError] = []
    write = functools.partial(
      write_outputs,
      result,
      kinds=missing,
      staging=self.staging,
      inputs=self._inputs,
      on_refusal=refusals.append,
      options=Options(strips=strips, own_image=not volume.is_image_file),
    )
    written = self.archive.out.publish(record["name"], write, self.staging)
    self._drop_stale(record["name"], written)
    outputs |= written
    if not _WITH_STRIPS.isdisjoint(written):
      record["strips"] = dataclasses.asdict(strips)
    elif earlier and "strips" in earlier and not _WITH_STRIPS.isdisjoint(outputs):
      record["strips"] = earlier["strips"]
    if volume.note:
      record["note"] = volume.note
    record["seconds"], record["outputs"] = round(time.perf_counter() - start, 3), outputs
    if refusals:
      # An encoder knows the file's name, but not its folder or the page's number.
      causes = (str(error).removeprefix(f"{page.name}: ") for error in refusals)
      return self._fail(record, f"{volume.place(index)}: {' '.join(causes)}")
    self._append(record)
    return Outcome("done", note=volume.note and f"{volume.place(index)}: {volume.note}.")

  def _earlier(
    self, record: Record, volume: Volume
  ) -> tuple[Record | None, dict[str, list[stamps.Stamp]]]:
    """An earlier run's record, and those of its outputs that this one would write just the same.

    Fills in the source of `record`.
    """
    earlier = None if self.overwrite else self.history.get(record["name"])
    record["source"] = volume.stamp(earlier and earlier["source"])
    if not earlier or _recipe(earlier) != _recipe(record):
      return earlier, {}
    valid = {}
    for kind, files in earlier.get("outputs", {}).items():
      intact = [now for file in files if (now := self.archive.out.renewed(file))]
      # staffjax 0.1.0 wrote PAGE XML without the picture that it needs.
      lacks_image = kind == "page" and len(files) == 1 and not volume.is_image_file
      if len(intact) == len(files) and not lacks_image:
        valid[kind] = intact
    return earlier, valid

  def _plan(
    self, earlier: Record | None, valid: Collection[str]
  ) -> tuple[list[str], StripSettings]:
    """The kinds to write and how to cut strips, so that the staves file fits the strips."""
    missing = [kind for kind in self.kinds if kind not in valid]
    before = StripSettings(**earlier["strips"]) if earlier and "strips" in earlier else None
    if "strips" in self.kinds:
      recut = before != self.strips
    elif before and "strips" in valid:
      return missing, before
    else:
      recut = "staves" in self.kinds and before not in (None, self.strips)
    again = sorted(_WITH_STRIPS.intersection(valid)) if recut else []
    return missing + again, self.strips

  def _drop_stale(self, name: str, written: dict[str, list[stamps.Stamp]]) -> None:
    """Deletes what an earlier run wrote beyond the files that a kind has now."""
    earlier, out = self.history.get(name), self.archive.out
    for kind, files in written.items():
      found = [f["path"] for f in earlier.get("outputs", {}).get(kind, [])] if earlier else []
      if kind in NUMBERED:  # After a kill, or a run of other kinds, the manifest lacks some.
        further = (f"{name}.{kind}.{number}.png" for number in itertools.count(len(files)))
        found += itertools.takewhile(out.has, further)
      kept = {file["path"] for file in files}
      for path in dict.fromkeys(reversed(found)):  # From the last, so that a kill leaves no gap.
        ours = path.startswith(f"{name}.{kind}.") and "/" not in path[len(name) :]
        if ours and path not in kept and not self._is_input(path):
          out.delete(path)

  def _is_input(self, name: str) -> bool:
    place = f"{self.archive.out.address}/{name}"
    return place in self.archive.remote or os.path.realpath(place) in self._inputs

  def _page_record(self, volume: Volume, index: int) -> Record:
    record = self._record(volume.source, volume.name(index), index + 1)
    if volume.document.rendered:
      record["settings"]["dpi"] = self.dpi
    if volume.source.remote:
      record["pages"] = len(volume.document)
    return record

  def _record(self, source: Source, name: str, page: int | None) -> Record:
    path = source.path if source.remote else str(pathlib.Path(source.path).absolute())
    record = Record(
      staffjax_manifest=manifest.VERSION,
      name=name,
      status="done",
      source=stamps.Stamp(path=path, bytes=0, touched=0, sha256=""),
      page=page,
      method=self.method.name,
      model=self.method.fingerprint,
      settings={"staffjax": staffjax.__version__},
      finished="",
    )
    if source.canvas:
      record["canvas"] = source.canvas
    return record

  def _fail(self, record: Record, message: str) -> Outcome:
    record["status"], record["error"] = "partial" if record.get("outputs") else "failed", message
    self._append(record)
    return Outcome("failed", message)

  def _append(self, record: Record) -> None:
    record["finished"] = manifest.now()
    self.recorder.append(record)


def _recipe(record: Record) -> tuple[object, ...]:
  return record["source"]["sha256"], record["page"], record["model"], record["settings"]


def _explain(error: Exception, place: str) -> str:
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
