"""Feeds tiles from any number of pages and threads to the devices, in full batches."""

import collections
import concurrent.futures
import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from staffjax._src.inference.tiling import Corner, Tiler
from staffjax._src.pages.page import Pixels
from staffjax._src.system.stopwatch import stage

# Batches sent ahead, so that devices keep working while the host cuts and stitches.
_IN_FLIGHT = 6


@dataclasses.dataclass(frozen=True)
class _Job:
  pixels: Pixels
  corner: Corner
  bilevel: bool
  answer: concurrent.futures.Future = dataclasses.field(default_factory=concurrent.futures.Future)


class Engine:
  """Runs one compiled program, `compute(tiles, bilevel)`. `run` is safe from several threads."""

  def __init__(
    self,
    compute: Callable[[jax.Array, jax.Array], jax.Array],
    tiler: Tiler,
    mesh: Mesh,
    batch: int,
  ) -> None:
    self._compute, self._tiler, self._batch = compute, tiler, batch
    self._sharding = NamedSharding(mesh, PartitionSpec("data"))
    self._waiting: collections.deque[_Job] = collections.deque()
    self._sent: collections.deque[jax.Array] = collections.deque()
    self._feeder = concurrent.futures.ThreadPoolExecutor(1, "staffjax-feeder")

  def run(self, pixels: Pixels, *, bilevel: bool, blank: tuple[int, ...]) -> np.ndarray:
    """The program's output for a whole page. `blank` is what it gives on bilevel paper."""
    with stage("normalise"):
      jobs = [_Job(pixels, c, bilevel) for c in self._tiler.corners(pixels, only_ink=bilevel)]
      self._waiting.extend(jobs)
      self._feeder.submit(self._feed)
      page = np.zeros((*pixels.shape[:2], len(blank)), np.uint8)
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
    while self._waiting:
      jobs = [self._waiting.popleft() for _ in range(min(self._batch, len(self._waiting)))]
      try:
        self._send(jobs)
      except BaseException as error:
        self._sent.clear()
        for job in jobs:
          if not job.answer.done():
            job.answer.set_exception(error)

  def _send(self, jobs: list[_Job]) -> None:
    side = self._tiler.size + 2 * self._tiler.halo
    tiles = np.empty((self._batch, side, side, jobs[0].pixels[0, 0].size), np.uint8)
    # Spare places hold bilevel paper, which costs the least.
    tiles[len(jobs) :] = 255
    bilevel = np.ones(self._batch, bool)
    for index, job in enumerate(jobs):
      self._tiler.cut(job.pixels, job.corner, tiles[index], white_beyond=job.bilevel)
      bilevel[index] = job.bilevel
    output = self._compute(*jax.device_put((tiles, bilevel), self._sharding))
    for shard in output.addressable_shards:
      shard.data.copy_to_host_async()
      for row, job in enumerate(jobs[shard.index[0]]):
        job.answer.set_result((shard.data, row))
    self._sent.append(output)
    if len(self._sent) >= _IN_FLIGHT:
      self._sent.popleft().block_until_ready()
