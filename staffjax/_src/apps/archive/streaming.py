"""Yields the results of any inputs in order, with a few pages in flight and nothing written."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import os
import pathlib
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from staffjax._src.apps.archive.inputs import find
from staffjax._src.apps.archive.inputs.memory import MemoryVolume, without_repeated_frames
from staffjax._src.apps.archive.inputs.selection import Selection
from staffjax._src.apps.archive.inputs.sources import Batch, Source
from staffjax._src.apps.archive.inputs.volume import Decoding, DownloadedVolume, LocalVolume, Volume
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.apps.archive.result import Result, named
from staffjax._src.apps.archive.running.pages import explain
from staffjax._src.apps.archive.running.scheduler import Scheduler
from staffjax._src.apps.archive.running.sites import downloads_ahead, pages_in_flight, weight_of
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import InputError, StaffjaxError, UsageError

_LOG = logging.getLogger("staffjax")
_ADDRESSES_AT_A_TIME = 256

Opened = Volume | InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
  """Which pages to take, and how: the settings that a stream shares with a run."""

  pages: Sequence[range]
  decoding: Decoding
  workers: int | None
  requests_per_second: float | None


def stream(
  method: Method,
  inputs: Iterable[Any],
  reading: ReadOptions,
  on_error: Callable[[StaffjaxError], object],
  probabilities: bool,
) -> Generator[Result, None, None]:
  capacity = reading.workers or pages_in_flight(method)
  work = functools.partial(_separate, method, probabilities)
  scheduler = Scheduler(work, lambda: capacity, in_order=True)

  def results(answers: Iterable[Result | InputError]) -> Iterator[Result]:
    for answer in answers:
      if isinstance(answer, InputError):
        on_error(answer)
      else:
        yield answer

  with (
    tempfile.TemporaryDirectory(prefix="staffjax-") as scratch,
    contextlib.closing(scheduler),
    contextlib.closing(_Opener(reading, pathlib.Path(scratch)).pages(inputs)) as pages,
  ):
    for opened, index in pages:
      if isinstance(opened, InputError):
        yield from results(itertools.chain(scheduler.rest(), [opened]))
        continue
      weight = weight_of(opened, index)
      yield from results(scheduler.make_room(weight))
      scheduler.start(opened, index, weight)
      yield from results(scheduler.ready())
    yield from results(scheduler.rest())


def _separate(
  method: Method, probabilities: bool, volume: Volume, index: int
) -> Result | InputError:
  try:
    result = method.separate(volume.document.read(index), probabilities=probabilities)
    if volume.note:
      _LOG.warning("%s: %s.", volume.place(index), volume.note)
    return named(result, volume.name(index), is_image_file=volume.is_image_file)
  except UsageError:
    raise
  except InputError as error:
    return error
  except Exception as error:
    failure = InputError(explain(error, volume.place(index)))
    failure.__cause__ = error
    return failure


class _Opener:
  def __init__(self, reading: ReadOptions, scratch: pathlib.Path) -> None:
    self._reading, self._scratch, self._namer = reading, scratch, Namer()

  def pages(self, inputs: Iterable[Any]) -> Generator[tuple[Opened, int], None, None]:
    selection = Selection(self._reading.pages)
    with contextlib.closing(self._volumes(inputs)) as volumes:
      for opened in volumes:
        if isinstance(opened, InputError):
          yield opened, 0
          continue
        try:
          for index in selection.chosen(len(opened.document)):
            failure = opened.copy_page(index) if isinstance(opened, MemoryVolume) else None
            yield failure or opened, index
        finally:
          opened.release()

  def _volumes(self, inputs: Iterable[Any]) -> Generator[Opened, None, None]:
    # The paths of a list are named together, as the command names them. Others as they come.
    listed = inputs if isinstance(inputs, Sequence) else ()
    found = self._find([os.fspath(each) for each in listed if _kind(each) == "local"])
    numbered = without_repeated_frames(enumerate(inputs, 1))
    for kind, group in itertools.groupby(numbered, lambda pair: _kind(pair[1])):
      if kind == "remote":
        while some := [os.fspath(a) for _, a in itertools.islice(group, _ADDRESSES_AT_A_TIME)]:
          yield from self._remote(some, alone=len(listed) == 1)
        continue
      for number, each in group:
        if kind == "memory":
          yield self._open(MemoryVolume, each, number, self._namer)
          continue
        path = os.fspath(each)
        sources = found[path] if path in found else self._find([path])[path]
        if not sources:
          yield InputError(str(find.no_pages([path])))
        yield from (self._open(LocalVolume, source) for source in sources)

  def _find(self, paths: list[str]) -> dict[str, list[Source]]:
    return find.local_sources(paths, None, self._namer)[0]

  def _open(self, volume: Callable[..., Volume], *what: object) -> Opened:
    try:
      return volume(*what, self._reading.decoding)
    except InputError as error:
      return error

  def _remote(self, addresses: list[str], *, alone: bool) -> Iterator[Opened]:
    from staffjax._src.apps.archive.running.feed import Feed, Listing

    reading = self._reading
    failures: dict[str, InputError] = {}
    for address in addresses:
      find.check_address(address)

    def admit(batch: Batch) -> Sequence[Source]:
      for note in batch.notes:
        _LOG.warning("%s", note)
      if not batch.failure:
        return batch.sources
      stand_in = Source("", str(len(failures)))  # So that the failure comes in its turn.
      failures[stand_in.name] = batch.failure
      return [*batch.sources, stand_in]

    def download(source: Source) -> Volume:
      if not source.remote:
        raise failures[source.name]
      return DownloadedVolume(source, reading.decoding, self._scratch)

    listing = Listing(
      addresses=addresses,
      namer=self._namer,
      history=History(()),
      pages=reading.pages,
      scratch=self._scratch,
      out="",
      alone=alone,
      requests_per_second=reading.requests_per_second,
    )
    ahead = downloads_ahead(reading.workers or 0)
    feed = Feed(
      listing=listing, admit=admit, open_volume=download, ahead=lambda: ahead, in_order=True
    )
    with contextlib.closing(feed.volumes()) as volumes:
      yield from (opened for _, opened in volumes)


def _kind(given: object) -> str:
  if not isinstance(given, str | os.PathLike):
    return "memory"
  return "remote" if find.needs_listing(find.checked_path(given)) else "local"
