"""Runs calls that may crash or never end in worker processes, so that each fails alone.

Each worker is a loky executor of one process, because a crash breaks a whole executor. Unlike
`multiprocessing`, loky neither forks nor runs the caller's main module again.
"""

import concurrent.futures
import multiprocessing
import multiprocessing.util
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.machine import keep_freed_memory, usable_cores

T = TypeVar("T")

_MOST_WORKERS = 32
_START_SECONDS = 120
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}


class WorkerDiedError(Exception):
  """The process ended in the middle of the call."""


class WorkerTimeoutError(Exception):
  """The call took too long, and its process was killed."""


def isolated(work: Callable[[], T], *, seconds: float | None = None) -> T:
  """Returns `work()` from a worker process, or raises what it raised. `work` must pickle.

  Args:
    seconds: The time limit, which starts when a worker is free and ready.

  Raises:
    WorkerDiedError, WorkerTimeoutError: No other call is affected.
  """
  return _pool.run(work, seconds)


class _Worker:
  def __init__(self) -> None:
    import loky

    # Workers of a DataLoader, a Pool or Dask are daemons, which may have no children lest they
    # leave orphans. Ours end with their parent.
    multiprocessing.current_process().daemon = False
    self._lifeline = multiprocessing.Pipe(duplex=False)
    self._executor = loky.ProcessPoolExecutor(
      1, initializer=_prepare, initargs=self._lifeline[:1], env=_ONE_THREAD
    )
    # After a crash loky's thread closes this too, and a second close could hit another file.
    sender = self._executor._result_queue._writer
    self._close_sender = sender.close = _one_at_a_time(sender.close)

  def call(self, work: Callable[[], T], seconds: float | None) -> T:
    try:
      future = self._executor.submit(work)
      if not concurrent.futures.wait([future], seconds).done:
        raise WorkerTimeoutError
      return future.result()
    except concurrent.futures.BrokenExecutor as error:
      raise WorkerDiedError from error

  def answers(self) -> bool:
    try:
      return bool(self.call(os.getpid, _START_SECONDS))
    except (WorkerDiedError, WorkerTimeoutError):
      return False

  def end(self) -> None:
    # loky would wait for ever for the rest of a result whose sender was killed.
    self._close_sender()
    self._executor.shutdown(kill_workers=True)
    self.disown()

  def disown(self) -> None:
    for end in self._lifeline:
      end.close()


class _Pool:
  """Workers start when they are first missed, up to one a core, and are kept."""

  def __init__(self) -> None:
    self._slots = threading.Semaphore(min(usable_cores(), _MOST_WORKERS))
    self._lock = threading.Lock()
    self._idle: list[_Worker] = []
    self.workers: set[_Worker] = set()
    self._closing: multiprocessing.util.Finalize | None = None

  def run(self, work: Callable[[], T], seconds: float | None) -> T:
    with self._slots:
      worker, usable = self._take(), True
      try:
        return worker.call(work, seconds)
      except (WorkerDiedError, WorkerTimeoutError, MemoryError, KeyboardInterrupt):
        usable = False
        raise
      finally:
        if usable:
          self._idle.append(worker)
        else:
          self._drop(worker)

  def close(self) -> None:
    self._idle.clear()
    for worker in list(self.workers):
      self._drop(worker)

  def _take(self) -> _Worker:
    """A worker that has just answered, so that no call is blamed for an earlier death."""
    starts = 0
    while starts < 2:  # Ctrl-C ends a worker that has not yet learnt to ignore it.
      try:
        with self._lock:
          starts += not self._idle
          worker = self._idle.pop() if self._idle else self._start()
        if worker.answers():
          return worker
      except OSError as error:
        raise _cannot_start(error.strerror or str(error)) from error
      self._drop(worker)
    raise _cannot_start("it ended at once")

  def _start(self) -> _Worker:
    # A child of `multiprocessing` runs these, but not `atexit`, before it waits for its children.
    self._closing = self._closing or multiprocessing.util.Finalize(
      None, self.close, exitpriority=30
    )
    worker = _Worker()
    self.workers.add(worker)
    return worker

  def _drop(self, worker: _Worker) -> None:
    try:
      self.workers.remove(worker)
    except KeyError:  # `close` came first.
      return
    worker.end()


def _one_at_a_time(action: Callable[[], None]) -> Callable[[], None]:
  lock = threading.Lock()

  def locked() -> None:
    with lock:
      action()

  return locked


def _cannot_start(cause: str) -> StaffjaxError:
  return StaffjaxError(
    f"a worker process cannot be started ({cause}). Check the limits on processes and memory, "
    "and that /dev/shm can be written."
  )


def _prepare(lifeline: Connection) -> None:
  # A scheduler signals every process of a job, and the parent wants its last pages finished.
  for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
  with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
    for stream in (1, 2):  # The parent reports a crash, in one line.
      os.dup2(nowhere.fileno(), stream)
  keep_freed_memory()
  threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Connection) -> None:
  """The pipe closes however the parent ends."""
  try:
    lifeline.recv_bytes()
  finally:
    os._exit(0)


def _start_afresh() -> None:
  global _pool
  for worker in _pool.workers:
    worker.disown()
  _pool = _Pool()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
  os.register_at_fork(after_in_child=_start_afresh)
