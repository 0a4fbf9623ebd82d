"""Keeps a bounded number of pages in flight, for `Remover.run` and `Remover.map` alike."""

import concurrent.futures
import contextlib
import queue
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from staffjax._src.apps.archive.inputs.volume import Volume

T = TypeVar("T")

_MAX_THREADS = 4096  # They start as they are needed.


class Scheduler(Generic[T]):
  """Runs `work` on each page in a thread, and gives back its answers or raises its errors.

  Attributes:
    capacity: How many pages of weight 1 may be in flight now. A heavier page may go alone.
    in_order: Answers come in the order of their pages. Otherwise they come as they finish.
  """

  def __init__(
    self, work: Callable[[Volume, int], T], capacity: Callable[[], int], *, in_order: bool
  ) -> None:
    self._work, self.capacity, self.in_order = work, capacity, in_order
    self._threads = concurrent.futures.ThreadPoolExecutor(_MAX_THREADS, "staffjax-page")
    self._weights: dict[concurrent.futures.Future[T], float] = {}
    self._load = 0.0
    self._due: queue.SimpleQueue[concurrent.futures.Future[T]] = queue.SimpleQueue()

  def make_room(self, weight: float) -> Iterator[T]:
    """The answers that must be taken before a page of this weight may start."""
    while self._weights and self._load + weight > self.capacity() + 1e-6:
      with contextlib.suppress(queue.Empty):
        yield self._take(timeout=1)  # A cluster may grow meanwhile.

  def start(self, volume: Volume, index: int, weight: float) -> None:
    volume.hold()
    future = self._threads.submit(self._process, volume, index)
    self._weights[future] = weight
    self._load += weight
    if self.in_order:
      self._due.put(future)
    else:
      future.add_done_callback(self._due.put)

  def ready(self) -> Iterator[T]:
    """The answers that can be taken without waiting."""
    while not self._due.empty() and (not self.in_order or next(iter(self._weights)).done()):
      yield self._take()

  def rest(self) -> Iterator[T]:
    while self._weights:
      yield self._take()

  def close(self) -> None:
    """Waits for the pages in flight."""
    self._threads.shutdown()

  def _take(self, timeout: float | None = None) -> T:
    future = self._due.get(timeout=timeout)
    self._load -= self._weights.pop(future)
    return future.result()

  def _process(self, volume: Volume, index: int) -> T:
    try:
      return self._work(volume, index)
    finally:
      volume.release()
