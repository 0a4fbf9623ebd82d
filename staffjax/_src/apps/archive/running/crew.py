"""Worker processes that do a run's pages beside an accelerator, which this process keeps.

A GPU labels a page in a few milliseconds. The steps around that take thirty times as long, and
in threads they would queue for the GIL.
"""

import concurrent.futures
import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import DownloadedVolume, Volume
from staffjax._src.apps.archive.running.cluster import Cluster
from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.apps.archive.running.ledger import Ledger
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.apps.archive.running.sites import Site, ThisProcess, pages_in_flight
from staffjax._src.apps.remote import addresses
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.system import processes

# So many pages are done here, so that a short run starts no process. In a long one, the workers
# start while these wait for their programs.
_FIRST_PAGES = 4


class _Workers(concurrent.futures.ThreadPoolExecutor):
  """Each thread hands its task to a process, and makes that one's calls to the devices."""

  def __init__(self, pool: processes.Pool) -> None:
    super().__init__(pool.size, "staffjax-worker")
    self._pool = pool

  def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    return super().submit(self._pool.call, functools.partial(task, *arguments, **options))

  def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
    super().shutdown(wait, cancel_futures=cancel_futures)
    self._pool.end_idle()


class Crew(Cluster):
  """A cluster of `size` processes on this machine, which last until `close`."""

  killed = (processes.WorkerDiedError,)

  def __init__(self, method: NetworkMethod, size: int | None = None) -> None:
    # With --crop, a worker runs the outline network itself, and must not claim a GPU for it.
    env = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"}
    pool = processes.Pool(size or pages_in_flight(method), method.device_side, env)
    host_side = method.host_side(processes.ask_parent)
    super().__init__(_Workers(pool), lambda: host_side)

  def close(self) -> None:
    self.executor.shutdown()

  @contextlib.contextmanager
  def site(
    self, worker: PageWorker, ledger: Ledger, workers: int | None, stop: threading.Event
  ) -> Iterator[Site]:
    with super().site(worker, ledger, workers, stop) as there:
      yield _CrewSite(ThisProcess(worker, ledger, workers or self.threads()), there)


class _CrewSite:
  def __init__(self, here: ThisProcess, there: Site) -> None:
    self._here, self._there, self._begun = here, there, itertools.count()

  def capacity(self) -> int:
    return self._here.capacity()

  def ahead(self) -> int:
    return self._here.ahead()

  def weight(self, volume: Volume, index: int) -> float:
    return self._here.weight(volume, index)

  def download(self, source: Source) -> Volume:
    """What comes from the web stays here: a library's server is slower than one process."""
    in_bucket = addresses.is_bucket(source.path) and not source.canvas
    return (self._there if in_bucket else self._here).download(source)

  def process(self, volume: Volume, index: int) -> Outcome:
    first = not volume.source.remote and next(self._begun) < _FIRST_PAGES
    stays = first or isinstance(volume, DownloadedVolume)
    return (self._here if stays else self._there).process(volume, index)
