"""The client's side of a run whose pages go to a `concurrent.futures` executor, such as Dask's.

The client lists the inputs, downloads from the web and writes the manifest. Workers read files and
bucket objects, and write the outputs, so no page passes through the scheduler.
"""

import concurrent.futures
import contextlib
import dataclasses
import os
import pickle
import secrets
import threading
from collections.abc import Callable, Iterator

import cloudpickle

from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import DownloadedVolume, UnopenedVolume, Volume
from staffjax._src.apps.archive.running import tasks
from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.apps.archive.running.ledger import Ledger
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.apps.archive.running.sites import Site, downloads_ahead
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import InputError, StaffjaxError, StoppedError
from staffjax._src.system.machine import usable_cores
from staffjax._src.system.version import VERSION

_POLL_SECONDS = 0.5
_MAX_IN_FLIGHT = 4096
_SHARED = ".partial/"


class Cluster:
  """An executor whose workers may be other processes.

  Attributes:
    killed: The errors by which it says that a task's workers died, while it lives on itself.
    abandoned: Once it is set, nobody waits for a task any longer.
  """

  killed: tuple[type[Exception], ...] = ()

  def __init__(self, executor: concurrent.futures.Executor, load: Callable[[], Method]) -> None:
    self.executor, self.load, self.abandoned = executor, load, threading.Event()

  def threads(self) -> int:
    """How many tasks its workers can run at once, now."""
    return getattr(self.executor, "_max_workers", usable_cores())

  def forget(self, run: str) -> None:
    """Tells the workers that a run is over, where they can be told."""

  @contextlib.contextmanager
  def site(
    self, worker: PageWorker, ledger: Ledger, workers: int | None, stop: threading.Event
  ) -> Iterator[Site]:
    site = _ClusterSite(self, worker, ledger, workers, stop)
    try:
      yield site
    finally:
      self.forget(site.run)


class _ClusterSite:
  def __init__(
    self,
    cluster: Cluster,
    worker: PageWorker,
    ledger: Ledger,
    workers: int | None,
    stop: threading.Event,
  ) -> None:
    self._cluster, self._worker, self._ledger = cluster, worker, ledger
    self._workers, self._stop = workers, stop
    self.run, self._lock, out = secrets.token_hex(8), _SharedLock(), worker.out
    self._out = str(out.folder.absolute()) if out.folder else out.address
    self._downloading = threading.Semaphore(downloads_ahead(0))
    marker = None
    if out.folder:
      marker = worker.staging.absolute() / f"{self.run}.run"
      marker.touch()
    else:
      for name in out.names(_SHARED):  # What a killed run left.
        with contextlib.suppress(OSError):
          out.delete(name)
    setup = tasks.Setup(job=worker.job, load=cluster.load, out=self._out, marker=marker)
    self._setup = cloudpickle.dumps(setup)

  def capacity(self) -> int:
    """A page waits behind each that is being done, so that no worker waits for the client."""
    return min(self._workers or max(2 * self._cluster.threads(), 2), _MAX_IN_FLIGHT)

  def ahead(self) -> int:
    return max(self.capacity(), downloads_ahead(0))

  def weight(self, volume: Volume, index: int) -> float:
    return 1

  def download(self, source: Source) -> Volume:
    if not source.is_bucket_object:
      with self._downloading:  # However large the cluster, a library's server sees one client.
        return _SharedVolume(source, self._worker, self._out)
    # Only a worker learns how many pages an object has. Most have one, which it then does at once.
    answer = self._ask(source, 0, 1, printable(source.path))
    if isinstance(answer, tasks.Miscounted):
      return UnopenedVolume(source, answer.count, answer.rendered, answer.stamp)
    return _DoneVolume(source, self._ledger.enter(answer, source))

  def process(self, volume: Volume, index: int) -> Outcome:
    if isinstance(volume, _DoneVolume):
      return volume.outcome
    earlier, place = self._ledger.history.get(volume.name(index)), volume.place(index)
    if volume.is_remembered:
      return self._ledger.enter(self._worker.process(volume, index, earlier), volume.source)
    source = volume.source
    if isinstance(volume, _SharedVolume):
      source = dataclasses.replace(source, remote=volume.shared)
    elif not source.remote:
      source = dataclasses.replace(source, path=source.address)
    try:
      outcome = self._ask(source, index, len(volume.document), place)
      if isinstance(outcome, tasks.Miscounted):
        raise InputError(f"{place}: it changed while it was read. Run the same command again.")
    except InputError as error:
      unseen = not source.remote and "no such file" in str(error) and os.path.exists(source.path)  # noqa: PTH110
      message = f"{place}: a worker does not see it. Mount it at the same path on every machine."
      outcome = self._worker.give_up(volume, index, earlier, message if unseen else str(error))
    return self._ledger.enter(outcome, volume.source)

  def _ask(self, source: Source, index: int, count: int, place: str) -> Outcome | tasks.Miscounted:
    earlier = self._ledger.history.get(source.page_name(index, count))
    task = tasks.Task(run=self.run, source=source, index=index, count=count, earlier=earlier)
    with contextlib.suppress(*self._cluster.killed), self._lock.shared():
      return self._send(task)
    # Every page that shared a worker with the cause has failed too. Only alone can it be told.
    with contextlib.suppress(*self._cluster.killed), self._lock.exclusive():
      return self._send(task)
    raise InputError(
      f"{place}: every worker that took it died, even with no other page in flight. It may need "
      "more memory than a worker has: see the workers' logs."
    )

  def _send(self, task: tasks.Task) -> Outcome | tasks.Miscounted:
    content = pickle.dumps(task)
    answer = self._call(content, None) or self._call(content, self._setup)
    if isinstance(answer, InputError):
      raise answer
    assert answer is not None
    return answer

  def _call(self, task: bytes, setup: bytes | None) -> tasks.Answer:
    cluster = self._cluster
    try:
      future = cluster.executor.submit(tasks.remove_page, VERSION, task, setup)
      while not concurrent.futures.wait([future], _POLL_SECONDS).done:
        if cluster.abandoned.is_set() or (not cluster.threads() and self._stop.is_set()):
          future.cancel()
          raise StoppedError("stopped before a worker took the page.")
      return future.result()
    except Exception as error:
      if isinstance(error, (StaffjaxError, *cluster.killed)):
        raise
      if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError):
        raise  # The output folder's.
      raise failure(error) from error


def failure(error: BaseException) -> StaffjaxError:
  cause = printable(" ".join(f"{type(error).__name__} {error}".split()))[:300]
  return StaffjaxError(
    f"the cluster failed ({cause}), so the run has stopped. Check that it is up, and that its "
    "workers have staffjax. Then run the same command to go on."
  )


class _SharedVolume(DownloadedVolume):
  """A download that workers can fetch from the output folder while it is open."""

  def __init__(self, source: Source, worker: PageWorker, out: str) -> None:
    assert source.remote is not None
    super().__init__(source, worker.job.decoding, worker.staging)
    self._store, name, version = worker.out, _SHARED + self.copy.name, self.stamp(None)["version"]
    self.shared = tasks.SharedCopy(out, name, source.remote.file_name, version, self.note)
    if not self._store.folder:
      self._store.write(name, self.copy.read_bytes())

  def _close(self) -> None:
    super()._close()
    with contextlib.suppress(OSError):
      self._store.delete(self.shared.name)


class _DoneVolume(UnopenedVolume):
  """An object of one page, which is already in the manifest."""

  def __init__(self, source: Source, outcome: Outcome) -> None:
    assert outcome.record is not None
    super().__init__(source, 1, False, outcome.record["source"])
    self.outcome = outcome


class _SharedLock:
  """A readers-writer lock that favours the writer."""

  def __init__(self) -> None:
    self._door, self._changed, self._inside = threading.Lock(), threading.Condition(), 0

  @contextlib.contextmanager
  def shared(self) -> Iterator[None]:
    with self._door, self._changed:
      self._inside += 1
    try:
      yield
    finally:
      with self._changed:
        self._inside -= 1
        self._changed.notify()

  @contextlib.contextmanager
  def exclusive(self) -> Iterator[None]:
    with self._door:
      with self._changed:
        self._changed.wait_for(lambda: not self._inside)
      yield
