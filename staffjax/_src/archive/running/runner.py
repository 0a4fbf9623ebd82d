"""Runs a method over an archive, files to files, several pages at a time."""

import concurrent.futures
import contextlib
import pathlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

from staffjax._src.archive import manifest
from staffjax._src.archive.inputs.find import Archive
from staffjax._src.archive.inputs.selection import ALL_PAGES, Shard
from staffjax._src.archive.inputs.volume import Volume
from staffjax._src.archive.running.intake import Intake
from staffjax._src.archive.running.pages import Outcome, PageWorker
from staffjax._src.archive.running.shard_log import ShardLog
from staffjax._src.archive.running.tally import Tally
from staffjax._src.archive.stores.store import Store
from staffjax._src.inference import demand
from staffjax._src.io.names import printable
from staffjax._src.io.outputs import check_kinds
from staffjax._src.io.read import DEFAULT_DPI
from staffjax._src.result import Method
from staffjax._src.straightening.strip import StripSettings
from staffjax._src.system.errors import InputError, StaffjaxError
from staffjax._src.system.machine import usable_cores

# Larger pages take the places of several, so that a run of folios does not multiply memory.
_PIXELS_A_WORKER = 16_000_000
_MOST_WORKERS = 64
# Enough pages of 4 megapixels to fill two batches.
_BATCH_PIXELS_A_WORKER = 2_000_000
_UPLOADERS = 4  # A page that waits for its upload keeps no core busy.
_WHOLE, _USUAL_STRIPS = Shard(), StripSettings()


def run_archive(
  archive: Archive,
  method: Method,
  *,
  kinds: Iterable[str] = ("symbols",),
  strips: StripSettings = _USUAL_STRIPS,
  overwrite: bool = False,
  dpi: float = DEFAULT_DPI,
  pages: Sequence[range] = ALL_PAGES,
  shard: Shard = _WHOLE,
  workers: int | None = None,
  stop: threading.Event | None = None,
  watch: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
  """Writes the outputs and the manifest of every page that is not done yet.

      tally = run_archive(find_archive(["scans"], "out"), method)

  Args:
    pages: The indices to take from files of several pages, and from IIIF books.
    workers: Pages in flight. By default enough for the cores, the devices and the uploads.
    stop: Once it is set, the pages in flight are finished and no more are begun.
    watch: Called on this thread after every page.

  Raises:
    StaffjaxError: The output folder cannot be written. Bad inputs are only counted.
  """
  kinds, stop, out = check_kinds(kinds), stop or threading.Event(), archive.out
  workers = workers or pages_in_flight(method, 0 if out.folder else _UPLOADERS)
  tally = Tally(files=0, passed_over=archive.passed_over)
  flying: dict[concurrent.futures.Future[Outcome], int] = {}

  def count(outcome: Outcome) -> None:
    tally.count(outcome)
    watch(tally)

  def land(timeout: float | None = None) -> None:
    for future in concurrent.futures.wait(flying, timeout, "FIRST_COMPLETED").done:
      del flying[future]
      count(future.result())

  with _stopping_if_unwritable(out), out.recording(shard.label) as (recorder, staging):
    history = manifest.History(out.manifests())
    log = ShardLog(out, shard, archive.inputs, wanted=shard.count > 1 or history.has_shards)
    worker = PageWorker(
      archive=archive,
      method=method,
      kinds=kinds,
      strips=strips,
      dpi=dpi,
      overwrite=overwrite,
      history=history,
      recorder=recorder,
      staging=staging,
    )
    intake = Intake(worker=worker, pages=pages, shard=shard, tally=tally, count=count)
    with (
      concurrent.futures.ThreadPoolExecutor(workers, "staffjax-page") as pool,
      contextlib.closing(intake.waiting(workers, stop, idle=lambda: land(0))) as waiting,
    ):
      for volume, index in waiting:
        weight = max(_area(volume, index), _PIXELS_A_WORKER)
        while flying and sum(flying.values()) + weight > workers * _PIXELS_A_WORKER:
          land()
        if stop.is_set():
          tally.stopped = True
          break
        volume.hold()
        flying[pool.submit(_process, worker, volume, index)] = weight
      while flying:
        land()
    if not tally.stopped and intake.saw_all:
      log.finish()
  return tally


def pages_in_flight(method: Method, more: int = 0) -> int:
  waiting_for_devices = 1 + getattr(method, "batch_pixels", 0) // _BATCH_PIXELS_A_WORKER
  return min(usable_cores() + waiting_for_devices + more, _MOST_WORKERS)


def _area(volume: Volume, index: int) -> int:
  try:
    return volume.document.area(index)
  except InputError:  # Reading the page will fail in the same way, and record it.
    return 0


def _process(worker: PageWorker, volume: Volume, index: int) -> Outcome:
  try:
    with demand.announced():
      return worker.process(volume, index)
  finally:
    volume.release()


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
