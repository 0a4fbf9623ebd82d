"""Runs a method over an archive, files to files, several pages at a time."""

import contextlib
import os
import pathlib
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from staffjax._src.apps.archive import gone, manifest
from staffjax._src.apps.archive.inputs.find import Archive
from staffjax._src.apps.archive.inputs.selection import ALL_PAGES, Selection, Shard
from staffjax._src.apps.archive.inputs.volume import Decoding
from staffjax._src.apps.archive.running.intake import Intake
from staffjax._src.apps.archive.running.job import Job, Outcome
from staffjax._src.apps.archive.running.ledger import Ledger
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.apps.archive.running.scheduler import Scheduler
from staffjax._src.apps.archive.running.shard_log import ShardLog
from staffjax._src.apps.archive.running.sites import Site, ThisProcess, pages_in_flight
from staffjax._src.apps.archive.running.tally import Tally
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.outputs import EXTENSIONS, check_kinds
from staffjax._src.pages.result import Method
from staffjax._src.pages.straightening.strip import StripSettings
from staffjax._src.system.errors import StaffjaxError, StoppedError
from staffjax._src.system.machine import usable_cores

if TYPE_CHECKING:
  from staffjax._src.apps.archive.running.cluster import Cluster
  from staffjax._src.pages.corrections.inheritance import Inheritance

_UPLOADERS = 4  # A page that waits for its upload keeps no core busy.
_CREW_CORES = 3
_WHOLE, _USUAL_STRIPS, _USUAL_DECODING = Shard(), StripSettings(), Decoding()
_LIKE_AN_OUTPUT = re.compile(rf"\.({'|'.join(EXTENSIONS)})\.", re.I)


def run_archive(
  archive: Archive,
  method: Method,
  *,
  kinds: Iterable[str] = ("symbols",),
  strips: StripSettings = _USUAL_STRIPS,
  strip_digits: int = 1,
  overwrite: bool = False,
  decoding: Decoding = _USUAL_DECODING,
  pages: Sequence[range] = ALL_PAGES,
  shard: Shard = _WHOLE,
  workers: int | None = None,
  requests_per_second: float | None = None,
  cluster: "Cluster | None" = None,
  stop: threading.Event | None = None,
  watch: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
  """Writes the outputs and the manifest of every page that is not done yet.

  `Remover.run` checks and explains the arguments.

  Raises:
    StaffjaxError: The output folder cannot be written. Bad inputs are only counted.
  """
  kinds, stop, out = check_kinds(kinds), stop or threading.Event(), archive.out
  tally, selection = Tally(passed_over=archive.passed_over), Selection(pages, shard)
  with _stopping_if_unwritable(out), contextlib.ExitStack() as stack:
    recorder, staging = stack.enter_context(out.recording(shard.label))
    ledger = Ledger(manifest.History(out.manifests()), recorder)
    job = Job(
      kinds=kinds,
      strips=strips,
      strip_digits=strip_digits,
      decoding=decoding,
      overwrite=overwrite,
      protected=_protected(archive),
      corrected=_may_hold_corrections(out),
      inheritance=_inheritance(out),
    )
    worker = PageWorker(job=job, method=method, out=out, staging=staging)
    log = ShardLog(out, selection, archive.inputs, ledger.history)
    site: Site
    if cluster:
      site = stack.enter_context(cluster.site(worker, ledger, workers, stop))
    else:
      capacity = workers or pages_in_flight(method, 0 if out.folder else _UPLOADERS)
      site = ThisProcess(worker, ledger, capacity)

    checksums: set[str] = set()

    def count(outcomes: Iterable[Outcome]) -> None:
      for outcome in outcomes:
        if len(ledger.history) and outcome.record and outcome.status != "failed":
          checksums.add(outcome.record["source"]["sha256"])
        tally._count(outcome)
        log.note(tally)
        watch(tally)

    intake = Intake(
      archive=archive,
      selection=selection,
      worker=worker,
      ledger=ledger,
      site=site,
      tally=tally,
      count=lambda outcome: count([outcome]),
      requests_per_second=requests_per_second,
    )
    scheduler = Scheduler(site.process, site.capacity, in_order=False)
    waiting = intake.waiting(stop, idle=lambda: count(scheduler.ready()))
    log.note(tally)
    with contextlib.closing(scheduler), contextlib.closing(waiting), _abandoning(cluster):
      try:
        for volume, index in waiting:
          log.note(tally)
          weight = site.weight(volume, index)
          count(scheduler.make_room(weight))
          if stop.is_set():
            tally.stopped = True
            break
          scheduler.start(volume, index, weight)
        count(scheduler.rest())
      except StoppedError:
        tally.stopped = True
    if len(ledger.history) and (notes := _note_gone(archive, ledger.history, checksums)):
      tally.notes += notes
      watch(tally)
    log.end(tally, intake.unread)
  return tally


@contextlib.contextmanager
def crew_for(
  method: Any, workers: int | None = None, decoding: Decoding = _USUAL_DECODING
) -> Iterator["Cluster | None"]:
  """Worker processes, for a network on accelerators and enough cores to gain by them."""
  many = min(usable_cores(), workers or _CREW_CORES) >= _CREW_CORES
  gains = many and getattr(method, "on_accelerators", False)
  # To count spreads, this process decodes every picture anyway. A user's module may not pickle.
  if not gains or decoding.split or method.labeller.kind == "own":
    yield None
    return
  from staffjax._src.apps.archive.running.crew import Crew

  with contextlib.closing(Crew(method, workers)) as crew:
    yield crew


def _protected(archive: Archive) -> frozenset[str]:
  """Few inputs could be taken for an output, so the set is small enough to send to workers."""
  paths = (source.path for source in archive.sources)
  local = (os.path.realpath(p) for p in paths if _LIKE_AN_OUTPUT.search(p) or os.path.islink(p))  # noqa: PTH114
  return frozenset(filter(_LIKE_AN_OUTPUT.search, [*local, *archive.remote]))


def _note_gone(archive: Archive, history: manifest.History, checksums: set[str]) -> list[str]:
  """Brings the list of inputs that are gone up to date, and tells the user of new ones."""
  held, before = {source.address for source in archive.sources}, gone.read(archive.out)
  now = (before - held) | gone.find(history.records(), archive.inputs, held, checksums)
  if now != before:
    archive.out.write(gone.FILE, gone.encode(now))
  if not (new := sorted(now - before)):
    return []
  others = f" and {len(new) - 1:,} more" if len(new) > 1 else ""
  return [
    f"{printable(new[0])}{others}: deleted, moved or renamed, and so no longer part of the book. "
    "The outputs and corrections are kept."
  ]


def _inheritance(out: Store) -> "Inheritance | None":
  if not out.folder or not (out.folder / "corrections").is_dir():
    return None
  from staffjax._src.pages.corrections.inheritance import Inheritance

  return Inheritance.of(out.folder)


def _may_hold_corrections(out: Store) -> bool:
  """A bucket is asked once, to spare each page a request."""
  if out.folder:
    return True
  from staffjax._src.apps.remote.buckets.connect import open_bucket

  bucket, prefix = open_bucket(f"{out.address}/corrections/")
  return any(bucket.listing(prefix, most=1))


@contextlib.contextmanager
def _abandoning(cluster: "Cluster | None") -> Iterator[None]:
  """After an error, no thread may go on waiting for workers."""
  try:
    yield
  except BaseException:
    if cluster:
      cluster.abandoned.set()
    raise


@contextlib.contextmanager
def _stopping_if_unwritable(out: Store) -> Iterator[None]:
  try:
    yield
  except OSError as error:
    where = str(error.filename2 or error.filename or out.address)
    in_bucket = where.startswith(out.address) and not out.folder
    if in_bucket or where.startswith(str(pathlib.Path(out.address, ".partial"))):
      where = out.address
    remedy = "Free some space or mend the permissions"
    if in_bucket:
      remedy = "Check the address, the credentials and the endpoint"
    raise StaffjaxError(
      f"{printable(where)}: it cannot be written ({error.strerror or error}), so the run has "
      f"stopped. {remedy}, then run the same command to go on."
    ) from error
