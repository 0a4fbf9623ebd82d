"""Lists remote inputs and downloads them ahead of the pages that are being worked on."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import pathlib
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from staffjax._src.archive.inputs.buckets import list_bucket
from staffjax._src.archive.inputs.find import Archive
from staffjax._src.archive.inputs.sources import Batch, Source
from staffjax._src.archive.inputs.volume import Volume
from staffjax._src.archive.manifest import History
from staffjax._src.archive.naming import Namer
from staffjax._src.remote import addresses
from staffjax._src.system.errors import InputError

if TYPE_CHECKING:
  from staffjax._src.remote.web import Web

_POLL_SECONDS = 0.2


@dataclasses.dataclass(kw_only=True)
class Feed:
  """Attributes:
  admit: Told of each batch as it is listed. Returns the sources to open.
  listed: Told when there are no more.
  open_volume: Called on other threads.
  ahead: The most inputs that are on their way, or wait on the drive.
  idle: Called now and then during a wait.
  """

  archive: Archive
  history: History
  pages: Sequence[range]
  scratch: pathlib.Path
  admit: Callable[[Batch], list[Source]]
  listed: Callable[[], None]
  open_volume: Callable[[Source], Volume]
  ahead: int
  stop: threading.Event
  idle: Callable[[], None]

  def volumes(self) -> Generator[tuple[Source, Volume | InputError], None, None]:
    """In the order of their arrival, so that one slow download holds up no other."""
    opening: dict[concurrent.futures.Future[Volume], Source] = {}
    with contextlib.ExitStack() as stack:
      stack.callback(_release, opening)
      pool = concurrent.futures.ThreadPoolExecutor(self.ahead + 1, "staffjax-fetch")
      stack.callback(pool.shutdown, cancel_futures=True)
      web = None
      if not all(map(addresses.is_bucket, self.archive.remote)):
        from staffjax._src.remote.web import Web

        web = stack.enter_context(contextlib.closing(Web()))
      batches = self._batches(web)
      listing: concurrent.futures.Future[Batch | None] | None = pool.submit(next, batches, None)
      waiting: collections.deque[Source] = collections.deque()
      while (listing or waiting or opening) and not self.stop.is_set():
        hungry = len(waiting) < self.ahead
        if listing and listing.done() and ((batch := listing.result()) is None or hungry):
          listing = None if batch is None else pool.submit(next, batches, None)
          if batch is None:
            self.listed()
          else:
            waiting.extend(self.admit(batch))
          continue
        while waiting and len(opening) < self.ahead:
          source = waiting.popleft()
          opening[pool.submit(self.open_volume, source)] = source
        watched: list[concurrent.futures.Future[Any]] = [*opening]
        if listing and len(waiting) < self.ahead:
          watched.append(listing)
        concurrent.futures.wait(watched, _POLL_SECONDS, "FIRST_COMPLETED")
        self.idle()
        if arrived := next((future for future in opening if future.done()), None):
          source, error = opening.pop(arrived), arrived.exception()
          yield source, error if isinstance(error, InputError) else arrived.result()

  def _batches(self, web: "Web | None") -> Iterator[Batch]:
    archive, namer = self.archive, Namer()
    for source in archive.sources:
      namer.reserve(source.name)
    if web:
      from staffjax._src.archive.inputs.web import WebLister

      lister = WebLister(
        web=web, namer=namer, history=self.history, pages=self.pages, scratch=self.scratch
      )
    for address in archive.remote:
      if addresses.is_bucket(address):
        yield from list_bucket(address, archive.out.address, namer, alone=len(archive.inputs) == 1)
      else:
        yield from lister.batches(address)


def _release(opening: dict[concurrent.futures.Future[Volume], Source]) -> None:
  for future in opening:
    if not future.cancelled() and not future.exception():
      future.result().release()
