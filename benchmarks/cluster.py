"""What does a run lose on Dask, and how many workers can one scheduler and client feed?

  python -m benchmarks.cluster

Everything runs on two cores, the scheduler and the client included. Both sides are warm, and take
turns. Needs Linux, and the `dask` extra.
"""

import contextlib
import dataclasses
import os
import pathlib
import statistics
import tempfile
import time
from collections.abc import Sequence

import numpy as np
from absl import app, flags

import staffjax
from benchmarks.loopback_cluster import Cluster
from staffjax._src.apps.benchmark.workloads import FORMS, sample_pages, write_pages
from staffjax._src.pages.doubt.places import Doubt
from staffjax._src.pages.page import Page
from staffjax._src.system.machine import keep_freed_memory

_METHOD = flags.DEFINE_string("method", "default", "The method to run.")
_PAGES = flags.DEFINE_integer("pages", 60, "Pages of 3500×2400 in a round.", lower_bound=4)
_ROUNDS = flags.DEFINE_integer("rounds", 3, "Rounds for each side.", lower_bound=1)
_TINY_PAGES = flags.DEFINE_integer("tiny_pages", 1000, "Pages for the costs.", lower_bound=10)


@dataclasses.dataclass(frozen=True)
class _Trivial:
  name: str = "trivial"
  fingerprint: str = "trivial"

  def separate(self, page: Page, *, probabilities: bool = False) -> staffjax.Result:
    labels, sure = np.zeros(page.shape, np.uint8), Doubt(score=0)
    return staffjax.Result(labels=labels, method=self.name, _page=page, _staves=(), _doubt=sure)


def pages_a_second(remover: staffjax.Remover, scans: pathlib.Path, on: object = None) -> float:
  with tempfile.TemporaryDirectory() as out:
    start = time.perf_counter()
    tally = remover.run(scans, out, scheduler=on)
    seconds = time.perf_counter() - start
  assert not tally.errors, tally.errors
  return tally.done / seconds


def compare(cluster: Cluster, folder: pathlib.Path) -> float:
  """Prints both speeds, and returns that of one worker."""
  remover = staffjax.load(_METHOD.value)
  pages = [sample.page for form in FORMS for sample in sample_pages(form, count=1)]
  warm, scans = (
    write_pages(pages, 12, folder / "warm"),
    write_pages(pages, _PAGES.value, folder / "scans"),
  )
  sides = None, cluster.client
  for side in sides:
    pages_a_second(remover, warm, side)
  rounds = [[pages_a_second(remover, scans, side) for side in sides] for _ in range(_ROUNDS.value)]
  local, dask = map(statistics.median, zip(*rounds, strict=True))
  shares = ", ".join(f"{there / here:.0%}" for here, there in rounds)
  print(f"{_METHOD.value}, {_PAGES.value} pages, half bilevel and half gray")
  print(f"  one process on two cores: {local:.2f} pages/s")
  print(f"  two one-core workers: {dask:.2f} pages/s, {dask / local:.0%} (rounds: {shares})")
  return dask / 2


def costs(cluster: Cluster, folder: pathlib.Path, of_one_worker: float) -> None:
  """Each of the scheduler and the client is bound to one core by the GIL."""
  remover, count, client = staffjax.Remover(_Trivial()), _TINY_PAGES.value, cluster.client
  scans = write_pages([Page.of(np.full((16, 16), 255, np.uint8))], count, folder / "tiny")

  def milliseconds(on: object) -> np.ndarray:
    def clocks() -> np.ndarray:
      workers = sum(client.run(time.process_time).values())
      return np.array([time.process_time(), client.run_on_scheduler(time.process_time), workers])

    before = clocks()
    pages_a_second(remover, scans, on)
    return (clocks() - before) * 1e3 / count

  here, (ours, scheduler, workers) = milliseconds(None)[0], milliseconds(client)
  most = 1e3 / max(ours, scheduler)
  print(f"CPU time a page, with a trivial method on {count} tiny pages")
  print(f"  without a cluster: {here:.2f} ms")
  print(f"  scheduler {scheduler:.2f} ms, client {ours:.2f} ms, worker {workers:.2f} ms")
  print(f"  that feeds at most {most:.0f} pages/s, or {most / of_one_worker:.0f} such workers")


def main(argv: Sequence[str]) -> None:
  cores = sorted(os.sched_getaffinity(0))[:2]
  os.sched_setaffinity(0, cores)
  keep_freed_memory()  # As the command does.
  with (
    tempfile.TemporaryDirectory() as name,
    contextlib.closing(Cluster(pathlib.Path(name))) as cluster,
  ):
    for core in cores:
      cluster.add_worker(core=core)
    cluster.client.wait_for_workers(len(cores), timeout=120)
    costs(cluster, pathlib.Path(name), compare(cluster, pathlib.Path(name)))


if __name__ == "__main__":
  app.run(main)
