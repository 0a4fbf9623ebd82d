"""Feeds tiles from any number of pages and threads to the devices, in full batches."""

import collections
import concurrent.futures
import dataclasses
import threading
from collections.abc import Callable

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import DTypeLike

from staffjax._src.inference import demand
from staffjax._src.inference.tiling import Corner, Tiler
from staffjax._src.system.stopwatch import stage

# Batches sent ahead, so that devices keep working while the host cuts and stitches.
_IN_FLIGHT = 6
# A batch with empty places goes after this many seconds without news, whoever is still at work.
_PATIENCE = 1.0


@dataclasses.dataclass(frozen=True)
class _Job:
  pixels: np.ndarray
  corner: Corner
  bilevel: bool
  thread: int = dataclasses.field(default_factory=threading.get_ident)
  answer: concurrent.futures.Future = dataclasses.field(default_factory=concurrent.futures.Future)


class Engine:
  """Runs one compiled program, `compute(tiles, bilevel)`. `run` is safe from several threads.

  Attributes:
    places: In all the batches sent so far.
    filled: Those of them that held a tile.
  """

  def __init__(
    self,
    compute: Callable[[jax.Array, jax.Array], jax.Array],
    tiler: Tiler,
    mesh: Mesh,
    batch: int,
  ) -> None:
    self.batch, self.places, self.filled = batch, 0, 0
    self._compute, self._tiler = compute, tiler
    self._sharding = NamedSharding(mesh, PartitionSpec("data"))
    self._waiting: collections.deque[_Job] = collections.deque()
    self._sent: collections.deque[jax.Array] = collections.deque()
    self._feeder = concurrent.futures.ThreadPoolExecutor(1, "staffjax-feeder")

  def run(
    self, pixels: np.ndarray, *, bilevel: bool, blank: tuple[int, ...], dtype: DTypeLike = np.uint8
  ) -> np.ndarray:
    """The program's output for a whole page. `blank` is what it gives on bilevel paper."""
    with stage("normalise"):
      jobs = [_Job(pixels, c, bilevel) for c in self._tiler.corners(pixels, only_ink=bilevel)]
      with demand.changed:
        self._waiting.extend(jobs)
        demand.unsent.update(job.thread for job in jobs)
        demand.changed.notify_all()
      self._feeder.submit(self._feed)
      page = np.zeros((*pixels.shape[:2], len(blank)), dtype)
      if bilevel and any(blank):
        page[...] = blank
    jobs.reverse()
    while jobs:
      job = jobs.pop()
      with stage("network"):
        shard, row = job.answer.result()
        centre = np.asarray(shard)[row]
      with stage("stitch"):
        self._tiler.place(page, job.corner, centre)
    return page

  def _feed(self) -> None:
    while jobs := self._next_batch():
      try:
        self._send(jobs)
      except BaseException as error:
        self._sent.clear()
        for job in jobs:
          if not job.answer.done():
            job.answer.set_exception(error)

  def _next_batch(self) -> list[_Job]:
    with demand.changed:
      while 0 < len(self._waiting) < self.batch and demand.more_may_come():
        if not demand.changed.wait(_PATIENCE):
          break
      jobs = [self._waiting.popleft() for _ in range(min(self.batch, len(self._waiting)))]
      demand.unsent -= collections.Counter(job.thread for job in jobs)
    return jobs

  def _send(self, jobs: list[_Job]) -> None:
    side, page = self._tiler.size + 2 * self._tiler.halo, jobs[0].pixels
    tiles = np.empty((self.batch, side, side, page[0, 0].size), page.dtype)
    # Spare places hold bilevel paper, which costs the least.
    tiles[len(jobs) :] = 255 if page.dtype == np.uint8 else 1
    bilevel = np.ones(self.batch, bool)
    for index, job in enumerate(jobs):
      self._tiler.cut(job.pixels, job.corner, tiles[index], white_beyond=job.bilevel)
      bilevel[index] = job.bilevel
    output = self._compute(*jax.device_put((tiles, bilevel), self._sharding))
    self.places, self.filled = self.places + self.batch, self.filled + len(jobs)
    for shard in output.addressable_shards:
      shard.data.copy_to_host_async()
      for row, job in enumerate(jobs[shard.index[0]]):
        job.answer.set_result((shard.data, row))
    self._sent.append(output)
    if len(self._sent) >= _IN_FLIGHT:
      self._sent.popleft().block_until_ready()
