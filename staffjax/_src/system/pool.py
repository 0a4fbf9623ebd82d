"""Moves work that holds a lock, PDFium's or Python's, to other processes once threads queue for it.

They are plain subprocesses: `multiprocessing` would run the caller's main module again in each.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from staffjax._src.system.machine import usable_cores
from staffjax._src.system.worker import send

T = TypeVar("T")

# About what a worker takes to start. A short job is done before one would pay.
_PATIENCE_SECONDS = 0.3
_MOST_WORKERS = 32
_PROGRAM = "from staffjax._src.system.worker import serve; serve()"


class WorkerDiedError(Exception):
  """A worker ended in mid-page."""


class _Worker:
  def __init__(self) -> None:
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
    self.process = subprocess.Popen(
      [sys.executable, "-P", "-c", _PROGRAM],
      stdin=subprocess.PIPE,
      stdout=subprocess.PIPE,
      stderr=subprocess.DEVNULL,
      env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert self.process.stdin and self.process.stdout
    self._requests, self._answers = self.process.stdin, self.process.stdout
    if sys.platform == "linux":
      import fcntl

      for pipe in (self._requests, self._answers):
        with contextlib.suppress(OSError):
          fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)

  def came_up(self) -> bool:
    return self._answers.read(1) == b"\0"

  def ask(self, work: Callable[[], T]) -> tuple[T] | Exception | None:
    try:
      send(work, self._requests)
      return pickle.load(self._answers)
    except BaseException as error:
      self.end()  # The pipe may hold half a page.
      if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
        raise WorkerDiedError from error
      raise

  def end(self) -> None:
    self.process.kill()
    self.process.wait()
    for pipe in (self._requests, self._answers):
      with contextlib.suppress(OSError):
        pipe.close()


class Pool:
  """Up to `most` workers, started as they are missed. Nobody waits for one to start."""

  def __init__(self, most: int, patience: float = _PATIENCE_SECONDS) -> None:
    self._most, self._patience = most, patience
    self._changed = threading.Condition()
    self.workers: set[_Worker] = set()
    self._idle: list[_Worker] = []
    self._starting = self._waiting = 0
    self._busy_here = False
    self._waited = 0.0

  def run(self, work: Callable[[], T], here: Callable[[], T] | None = None) -> T:
    """`work` must pickle. `here` stands in for it in this process."""
    worker = self._take()
    try:
      answer = worker.ask(work) if worker else None
      if isinstance(answer, Exception):
        raise answer
      return answer[0] if answer else (here or work)()
    finally:
      self._give_back(worker)

  def close(self) -> None:
    with self._changed:
      self._most = 0
      workers, self.workers, self._idle = self.workers, set(), []
    for worker in workers:
      worker.end()

  def _take(self) -> _Worker | None:
    """None stands for this process, which works only while it has no workers."""
    with self._changed:
      while True:
        while self._idle:
          worker = self._idle.pop()
          if worker.process.poll() is None:
            return worker
          self.workers.discard(worker)
          worker.end()
        if not self.workers and not self._busy_here:
          self._busy_here = True
          return None
        self._waiting += 1
        self._grow()
        start = time.monotonic()
        try:
          self._changed.wait(self._patience or None)
        finally:
          self._waiting -= 1
        self._waited += time.monotonic() - start

  def _give_back(self, worker: _Worker | None) -> None:
    with self._changed:
      if worker is None:
        self._busy_here = False
      else:
        self._idle.append(worker)
      self._changed.notify()

  def _grow(self) -> None:
    if self._waited < self._patience:
      return
    wanted = min(self._most, max(len(self.workers), 1) + self._waiting)
    for _ in range(wanted - len(self.workers) - self._starting):
      self._starting += 1
      threading.Thread(target=self._start, daemon=True).start()

  def _start(self) -> None:
    worker = None
    with contextlib.suppress(OSError):
      worker = _Worker()
    ready = worker is not None and worker.came_up()
    with self._changed:
      self._starting -= 1
      if worker and ready and self._most:
        self.workers.add(worker)
        self._idle.append(worker)
        self._changed.notify()
        return
      self._most = len(self.workers)  # No more can be had here.
    if worker:
      worker.end()


_pools: dict[int, Pool] = {}


def shared() -> Pool:
  """The pool of this process. A forked child gets its own."""
  process = os.getpid()
  if process not in _pools:
    cores = usable_cores()
    can_start = cores > 1 and sys.executable and not getattr(sys, "frozen", False)
    _pools.setdefault(process, Pool(min(cores, _MOST_WORKERS) if can_start else 0))
  return _pools[process]


class Runner(Protocol):
  def __call__(self, work: Callable[[], T]) -> T: ...


def directly(work: Callable[[], T]) -> T:
  return work()


def elsewhere(work: Callable[[], T]) -> T:
  """For work that holds Python's lock, and is safe to do here if its worker dies."""
  try:
    return shared().run(work)
  except WorkerDiedError:
    return work()


atexit.register(lambda: shared().close())
