"""Runs a method over an archive, files to files, several pages at a time."""

import concurrent.futures
import contextlib
import pathlib
import shutil
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence

from staffjax._src.archive import manifest
from staffjax._src.archive.pages import Outcome, PageWorker
from staffjax._src.archive.selection import ALL_PAGES, Shard
from staffjax._src.archive.sources import Archive, Source
from staffjax._src.archive.tally import Tally
from staffjax._src.archive.volume import Volume
from staffjax._src.io.names import printable
from staffjax._src.io.outputs import check_kinds
from staffjax._src.io.read import DEFAULT_DPI
from staffjax._src.result import Method
from staffjax._src.system.errors import InputError, StaffjaxError
from staffjax._src.system.machine import usable_cores

# Larger pages take the places of several, so that a run of folios does not multiply memory.
_PIXELS_A_WORKER = 16_000_000
_MOST_WORKERS = 64
_WHOLE = Shard()


def run_archive(
  archive: Archive,
  method: Method,
  *,
  kinds: Iterable[str] = ("symbols",),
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
    pages: The indices to take from files of several pages.
    workers: Pages in flight. By default two more than there are cores.
    stop: Once it is set, the pages in flight are finished and no more are begun.
    watch: Called on this thread after every page.

  Raises:
    StaffjaxError: The output folder cannot be written. Bad inputs are only counted.
  """
  kinds, stop = check_kinds(kinds), stop or threading.Event()
  workers = workers or min(usable_cores() + 2, _MOST_WORKERS)
  sources = [source for source in archive.sources if shard.opens(source)]
  tally = Tally(files=len(sources))

  def count(outcome: Outcome) -> None:
    tally.count(outcome)
    watch(tally)

  with _output_folder(archive.out, shard) as (writer, staging):
    worker = PageWorker(
      archive=archive,
      method=method,
      kinds=kinds,
      dpi=dpi,
      overwrite=overwrite,
      history=manifest.History(archive.out),
      writer=writer,
      staging=staging,
    )
    with (
      concurrent.futures.ThreadPoolExecutor(workers, "staffjax-page") as pool,
      contextlib.closing(_pages(sources, pages, shard, worker, tally, count)) as waiting,
    ):
      flying: dict[concurrent.futures.Future[Outcome], int] = {}

      def land() -> None:
        for future in concurrent.futures.wait(flying, return_when="FIRST_COMPLETED").done:
          del flying[future]
          count(future.result())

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
  return tally


def _pages(
  sources: Sequence[Source],
  pages: Sequence[range],
  shard: Shard,
  worker: PageWorker,
  tally: Tally,
  count: Callable[[Outcome], None],
) -> Generator[tuple[Volume, int], None, None]:
  """Opens one file after another, and counts those that fail."""
  for source in sources:
    tally.opened += 1
    try:
      volume = Volume(source, worker.dpi)
      try:
        indices = [i for i in _chosen(volume, pages) if shard.takes(source, i)]
        tally.found += len(indices)
        yield from ((volume, index) for index in indices)
      finally:
        volume.release()
    except InputError as error:
      if shard.takes(source):
        tally.found += 1
        count(worker.refuse(source, error))


def _chosen(volume: Volume, pages: Sequence[range]) -> list[int]:
  length = len(volume.document)
  if length == 1:
    return [0]
  return [index for index in range(length) if any(index in span for span in pages)]


def _area(volume: Volume, index: int) -> int:
  try:
    return volume.document.area(index)
  except InputError:  # Reading the page will fail in the same way, and record it.
    return 0


def _process(worker: PageWorker, volume: Volume, index: int) -> Outcome:
  try:
    return worker.process(volume, index)
  finally:
    volume.release()


@contextlib.contextmanager
def _output_folder(
  out: pathlib.Path, shard: Shard
) -> Iterator[tuple[manifest.Writer, pathlib.Path]]:
  """This shard's manifest, and a hidden folder for its unfinished files."""
  staging = out / f".partial{shard.label}"
  try:
    out.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(manifest.Writer(out, shard.label)) as writer:
      shutil.rmtree(staging, ignore_errors=True)  # What a killed run left.
      staging.mkdir(exist_ok=True)
      try:
        yield writer, staging
      finally:
        shutil.rmtree(staging, ignore_errors=True)
  except OSError as error:
    where = pathlib.Path(error.filename2 or error.filename or out)
    raise StaffjaxError(
      f"{printable(out if where.is_relative_to(staging) else where)}: it cannot be written "
      f"({error.strerror or error}), so the run has stopped. Free some space or mend the "
      "permissions, then run the same command to go on."
    ) from error
