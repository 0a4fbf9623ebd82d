"""Checks the arguments of `Remover.run` and `Remover.map`, and carries them out."""

import concurrent.futures
import contextlib
import functools
import logging
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from staffjax._src.apps.archive import streaming
from staffjax._src.apps.archive.inputs import find
from staffjax._src.apps.archive.inputs.selection import ALL_PAGES, Shard, parse_pages
from staffjax._src.apps.archive.inputs.volume import Decoding
from staffjax._src.apps.archive.reporting import progress as shown
from staffjax._src.apps.archive.result import Result
from staffjax._src.apps.archive.running.runner import crew_for, run_archive
from staffjax._src.apps.archive.running.tally import Tally
from staffjax._src.apps.archive.streaming import ReadOptions
from staffjax._src.pages.io.outputs import Options, check_kinds
from staffjax._src.pages.result import Method
from staffjax._src.system import arguments
from staffjax._src.system.errors import StaffjaxError, UsageError

if TYPE_CHECKING:
  from staffjax._src.apps.archive.running.cluster import Cluster

_LOG = logging.getLogger("staffjax")


def checked_reading(
  pages: object,
  dpi: object,
  workers: object,
  page_timeout: object,
  requests_per_second: object,
  crop: object = False,
  split: object = False,
) -> ReadOptions:
  resolution = arguments.positive_or_none("dpi", dpi)
  if resolution is None or not 10 <= resolution <= 4800:
    raise arguments.wrong("dpi", dpi, "a number from 10 to 4800")
  return ReadOptions(
    pages=_ranges(pages),
    decoding=Decoding(
      dpi=int(resolution) if resolution.is_integer() else resolution,
      timeout=arguments.positive_or_none("page_timeout", page_timeout),
      crop=arguments.switch("crop", crop),
      split=arguments.switch("split", split),
    ),
    workers=arguments.whole_or_none("workers", workers, 1),
    requests_per_second=arguments.positive_or_none("requests_per_second", requests_per_second),
  )


def run(
  method: Method,
  load: Callable[[], Method],
  inputs: Any,
  out: object,
  reading: ReadOptions,
  options: Options,
  *,
  write: str | Iterable[str],
  overwrite: object,
  shard: object,
  scheduler: object,
  progress: object,
  stop: threading.Event | None,
) -> Tally:
  """`load` pickles, and gives the same method in another process."""
  kinds, overwrite = check_kinds(write), arguments.switch("overwrite", overwrite)
  if not isinstance(shard, str | Shard | None):
    raise arguments.wrong("shard", shard, 'text such as "0/4"')
  share = Shard.parse(shard) if isinstance(shard, str) else shard or Shard()
  if share.count > 1 and scheduler is not None:
    raise UsageError("a scheduler shares out the pages itself. Give a shard or a scheduler.")
  if not isinstance(stop, threading.Event | None):
    raise arguments.wrong("stop", stop, "a threading.Event")
  several = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes)
  paths = [find.checked_path(each) for each in (inputs if several else [inputs])]
  if not paths:
    raise arguments.wrong("inputs", paths, "at least one file, folder or address")
  archive = find.find_archive(paths, arguments.output_folder(out))

  with contextlib.ExitStack() as stack:
    cluster = stack.enter_context(
      crew_for(method, reading.workers, reading.decoding)
      if scheduler is None
      else _cluster(scheduler, load)
    )
    watch: Callable[[Tally], Any] = progress if callable(progress) else lambda tally: None
    if not callable(progress) and arguments.switch("progress", progress):
      if share.count > 1:
        print(shown.shard_plan(share, archive), file=sys.stderr)
      watch = stack.enter_context(shown.show_progress())
    tally = run_archive(
      archive,
      method,
      kinds=kinds,
      strips=options.strips,
      strip_digits=options.strip_digits,
      overwrite=overwrite,
      decoding=reading.decoding,
      pages=reading.pages,
      shard=share,
      workers=reading.workers,
      requests_per_second=reading.requests_per_second,
      cluster=cluster,
      stop=stop,
      watch=watch,
    )
  if not (tally.finished or tally.stopped or share.count > 1):
    if reading.pages == ALL_PAGES:
      raise find.no_pages(paths)
    raise UsageError("no file has such a page as --pages asks for. Give lower numbers.")
  return tally


def stream(
  method: Method, inputs: Any, reading: ReadOptions, on_error: Any, probabilities: object
) -> Generator[Result, None, None]:
  handlers = {"raise": _raise, "skip": functools.partial(_LOG.warning, "Skipped %s")}
  if not callable(on_error) and not (isinstance(on_error, str) and on_error in handlers):
    raise arguments.wrong("on_error", on_error, '"raise", "skip" or a function')
  if _is_one_input(inputs):
    inputs = [inputs]
  elif not isinstance(inputs, Iterable) or isinstance(inputs, Mapping):
    raise arguments.wrong("inputs", inputs, "paths, addresses, bytes, open files, images or arrays")
  handler = on_error if callable(on_error) else handlers[on_error]
  wanted = arguments.switch("probabilities", probabilities)
  return streaming.stream(method, inputs, reading, handler, wanted)  # type: ignore[arg-type]


def _ranges(pages: object) -> tuple[range, ...]:
  if pages is None:
    return ALL_PAGES
  if isinstance(pages, str):
    return parse_pages(pages)
  if isinstance(pages, range) and pages and min(pages[0], pages[-1]) >= 0:
    return (pages,)
  if not isinstance(pages, Iterable) or isinstance(pages, bytes):
    raise arguments.wrong("pages", pages, 'indices from 0 such as [0, 3], or text such as "1,4-7"')
  indices = sorted({arguments.whole("an index in pages", index, 0) for index in pages})
  if not indices:
    raise arguments.wrong("pages", pages, "at least one index, or None for all")
  return tuple(range(index, index + 1) for index in indices)


def _is_one_input(inputs: Any) -> bool:
  """An array of three axes is one page if the last could be its channels, and else a stack."""
  if isinstance(inputs, str | os.PathLike | bytes | bytearray | memoryview):
    return True
  if hasattr(inputs, "read") or hasattr(inputs, "getpixel"):
    return True
  shape: tuple[int, ...] = getattr(inputs, "shape", ())
  return len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)


def _raise(error: StaffjaxError) -> None:
  raise error


@contextlib.contextmanager
def _cluster(scheduler: object, load: Callable[[], Method]) -> Iterator["Cluster"]:
  if isinstance(scheduler, concurrent.futures.Executor):
    from staffjax._src.apps.archive.running.cluster import Cluster

    yield Cluster(scheduler, load)
    return
  from staffjax._src.apps.archive.running.dask_cluster import connected

  with connected(scheduler, load) as cluster:
    yield cluster
