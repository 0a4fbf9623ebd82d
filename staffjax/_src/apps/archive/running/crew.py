"""Worker processes that do a run's pages beside an accelerator, which this process keeps.

A GPU labels a page in a few milliseconds. The steps around that take many times as long, and
in threads they would queue for the GIL.
"""

import concurrent.futures
import contextlib
import dataclasses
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
      yield _CrewSite(worker, ledger, workers or self.threads(), there)


@dataclasses.dataclass(frozen=True)
class _CrewSite(ThisProcess):
  """This process, but for the pages that it hands over."""

  there: Site
  begun: Iterator[int] = dataclasses.field(default_factory=itertools.count)

  def download(self, source: Source) -> Volume:
    """What comes from the web stays here: a library's server is slower than one process."""
    return self.there.download(source) if source.is_bucket_object else super().download(source)

  def process(self, volume: Volume, index: int) -> Outcome:
    first = not volume.source.remote and next(self.begun) < _FIRST_PAGES
    stays = first or isinstance(volume, DownloadedVolume)
    return super().process(volume, index) if stays else self.there.process(volume, index)
