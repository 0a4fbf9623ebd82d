"""Lists remote inputs and downloads them ahead of the pages that are being worked on."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import pathlib
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from staffjax._src.apps.archive.inputs.buckets import list_bucket
from staffjax._src.apps.archive.inputs.sources import Batch, Source
from staffjax._src.apps.archive.inputs.volume import Volume
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.apps.remote import addresses
from staffjax._src.system.errors import InputError

if TYPE_CHECKING:
  from staffjax._src.apps.remote.web import Web

_POLL_SECONDS = 0.2
_MAX_THREADS = 4096  # They start as they are needed.


@dataclasses.dataclass(kw_only=True)
class Listing:
  """Buckets, URLs and saved IIIF manifests, and how to name what they hold.

  Attributes:
    out: The address of the output folder, which is no input.
    alone: There is no other input, so a bucket's folder need not keep its own name.
  """

  addresses: Sequence[str]
  namer: Namer
  history: History
  pages: Sequence[range]
  scratch: pathlib.Path
  out: str
  alone: bool
  requests_per_second: float | None

  @contextlib.contextmanager
  def batches(self) -> Iterator[Iterator[Batch]]:
    """The end of the block cuts downloads from the web short."""
    if all(map(addresses.is_bucket, self.addresses)):
      yield self._batches(None)
      return
    from staffjax._src.apps.remote.web import Web

    with contextlib.closing(Web(requests_per_second=self.requests_per_second)) as web:
      yield self._batches(web)

  def _batches(self, web: "Web | None") -> Iterator[Batch]:
    if web:
      from staffjax._src.apps.archive.inputs.web import WebLister

      lister = WebLister(
        web=web, namer=self.namer, history=self.history, pages=self.pages, scratch=self.scratch
      )
    for address in self.addresses:
      if addresses.is_bucket(address):
        yield from list_bucket(address, self.out, self.namer, alone=self.alone)
      else:
        yield from lister.batches(address)


@dataclasses.dataclass(kw_only=True)
class Feed:
  """Opens remote inputs a few ahead, while their listing goes on.

  Attributes:
    admit: Told of each batch as it is listed. Returns the sources to open.
    listed: Told when there are no more.
    open_volume: Called on other threads.
    ahead: The most inputs that are on their way, or wait on the drive.
    idle: Called now and then during a wait.
    in_order: Keep the order of the listing. Otherwise a slow download holds up no other.
  """

  listing: Listing
  admit: Callable[[Batch], Sequence[Source]]
  open_volume: Callable[[Source], Volume]
  ahead: Callable[[], int]
  listed: Callable[[], object] = lambda: None
  idle: Callable[[], object] = lambda: None
  stop: threading.Event = dataclasses.field(default_factory=threading.Event)
  in_order: bool = False

  def volumes(self) -> Generator[tuple[Source, Volume | InputError], None, None]:
    opening: dict[concurrent.futures.Future[Volume], Source] = {}
    with contextlib.ExitStack() as stack:
      stack.callback(_release, opening)
      pool = concurrent.futures.ThreadPoolExecutor(_MAX_THREADS, "staffjax-fetch")
      stack.callback(pool.shutdown, cancel_futures=True)
      batches = stack.enter_context(self.listing.batches())
      listing: concurrent.futures.Future[Batch | None] | None = pool.submit(next, batches, None)
      waiting: collections.deque[Source] = collections.deque()
      while (listing or waiting or opening) and not self.stop.is_set():
        ahead = self.ahead()
        hungry = len(waiting) < ahead
        if listing and listing.done() and ((batch := listing.result()) is None or hungry):
          listing = None if batch is None else pool.submit(next, batches, None)
          if batch is None:
            self.listed()
          else:
            waiting.extend(self.admit(batch))
          continue
        while waiting and len(opening) < ahead:
          source = waiting.popleft()
          opening[pool.submit(self.open_volume, source)] = source
        due = [*opening][: 1 if self.in_order else None]
        watched: list[concurrent.futures.Future[Any]] = [*due]
        if listing and len(waiting) < ahead:
          watched.append(listing)
        concurrent.futures.wait(watched, _POLL_SECONDS, "FIRST_COMPLETED")
        self.idle()
        if arrived := next((future for future in due if future.done()), None):
          source, error = opening.pop(arrived), arrived.exception()
          yield source, error if isinstance(error, InputError) else arrived.result()


def _release(opening: dict[concurrent.futures.Future[Volume], Source]) -> None:
  for future in opening:
    if not future.cancelled() and not future.exception():
      future.result().release()
