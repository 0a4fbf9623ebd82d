"""Takes one page from its file to its outputs and its line in the manifest."""

import dataclasses
import errno
import os
import pathlib
import time
from typing import Literal

import staffjax
from staffjax._src.archive import manifest, stamps
from staffjax._src.archive.doubt import doubt
from staffjax._src.archive.manifest import Record
from staffjax._src.archive.sources import Archive, Source
from staffjax._src.archive.volume import Volume
from staffjax._src.io.names import printable
from staffjax._src.io.outputs import write_outputs
from staffjax._src.result import Method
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


@dataclasses.dataclass(frozen=True)
class Outcome:
  status: Literal["done", "skipped", "failed"]
  error: str = ""


@dataclasses.dataclass(kw_only=True)
class PageWorker:
  """What all pages of a run share. Its methods may be called from several threads."""

  archive: Archive
  method: Method
  kinds: tuple[str, ...]
  dpi: float
  overwrite: bool
  history: manifest.History
  writer: manifest.Writer
  staging: pathlib.Path

  def __post_init__(self) -> None:
    self._inputs = frozenset(os.path.realpath(source.path) for source in self.archive.sources)

  def process(self, volume: Volume, index: int) -> Outcome:
    """Raises only what must stop the run: a wrong call, or a drive that takes no more."""
    record = self._record(volume.source, volume.name(index), index + 1)
    if volume.document.rendered:
      record["settings"]["dpi"] = self.dpi
    try:
      return self._complete(record, volume, index)
    except UsageError:
      raise
    except Exception as error:
      if isinstance(error, OSError) and error.errno not in (*_BAD_NAME, None):
        raise
      return self._fail(record, _explain(error, volume.place(index)))

  def refuse(self, source: Source, error: InputError) -> Outcome:
    """Records a file that cannot be opened."""
    if not os.path.lexists(source.path):  # A mistyped path should not haunt every later report.
      return Outcome("failed", str(error))
    return self._fail(self._record(source, source.name, None), str(error))

  def _complete(self, record: Record, volume: Volume, index: int) -> Outcome:
    start, out = time.perf_counter(), self.archive.out
    earlier = None if self.overwrite else self.history.get(record["name"])
    record["source"] = volume.stamp(earlier and earlier["source"])
    outputs = self._still_valid(earlier, record) if earlier else {}
    missing = [kind for kind in self.kinds if kind not in outputs]
    if earlier and not missing:
      # A file that was moved or touched gets a new line, to spare the next run its checksum.
      touched = (earlier["source"], earlier["outputs"]) != (record["source"], outputs)
      # So does one with a failure that no longer holds, to clear it.
      partial = earlier.pop("error", None)
      if touched or partial or self._was_refused(volume.source, since=earlier):
        earlier.update({"status": "done", "source": record["source"], "outputs": outputs})
        self._append(earlier)
      return Outcome("skipped")

    with stage("decode"):
      page = volume.document.read(index)
    volume.check_unchanged()
    result = self.method.separate(page, probabilities="probabilities" in missing)
    record["height"], record["width"] = page.shape
    record["staves"], record["doubt"] = len(result.staves), round(doubt(result).score, 4)
    refusals: list[InputError] = []
    written = write_outputs(
      result,
      out / record["name"],
      missing,
      staging=self.staging,
      inputs=self._inputs,
      on_refusal=refusals.append,
    )
    for kind, paths in written.items():
      outputs[kind] = [stamps.stamp(path, path.relative_to(out).as_posix()) for path in paths]
    record["seconds"], record["outputs"] = round(time.perf_counter() - start, 3), outputs
    if refusals:
      # An encoder knows the file's name, but not its folder or the page's number.
      causes = (str(error).removeprefix(f"{page.name}: ") for error in refusals)
      return self._fail(record, f"{volume.place(index)}: {' '.join(causes)}")
    self._append(record)
    return Outcome("done")

  def _still_valid(self, earlier: Record, record: Record) -> dict[str, list[stamps.Stamp]]:
    """The outputs of an earlier run that this one would write just the same."""
    if _recipe(earlier) != _recipe(record):
      return {}
    valid = {}
    for kind, files in earlier.get("outputs", {}).items():
      intact = [now for file in files if (now := stamps.renewed(file, self.archive.out))]
      if len(intact) == len(files):
        valid[kind] = intact
    return valid

  def _was_refused(self, source: Source, since: Record) -> bool:
    last = self.history.get(source.name) or since
    return last["page"] is None and last["finished"] > since["finished"]

  def _record(self, source: Source, name: str, page: int | None) -> Record:
    path = str(pathlib.Path(source.path).absolute())
    return Record(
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

  def _fail(self, record: Record, message: str) -> Outcome:
    record["status"], record["error"] = "partial" if record.get("outputs") else "failed", message
    self._append(record)
    return Outcome("failed", message)

  def _append(self, record: Record) -> None:
    record["finished"] = manifest.now()
    self.writer.append(record)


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
