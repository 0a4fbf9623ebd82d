"""Runs calls that may crash or never end in worker processes, so that each fails alone.

A worker is a fresh interpreter that talks over its standard streams. The pools of `multiprocessing`
and loky do not fit: one crash breaks a whole pool, their workers import from the current folder,
and their semaphores leak when a parent is killed.
"""

import builtins
import contextlib
import os
import pathlib
import pickle
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from typing import IO, Any, TypeVar

import cloudpickle

from staffjax._src.system import forks
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.machine import keep_freed_memory, usable_cores

T = TypeVar("T")

_MAX_WORKERS = 32
_START_SECONDS = 120
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
_MAIN = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_HAS_CPU_TIMER = hasattr(signal, "setitimer")


class WorkerDiedError(Exception):
  """The process ended in the middle of the call."""


class WorkerTimeoutError(Exception):
  """The call took too long, and its process was killed."""


def isolated(work: Callable[[], T], *, seconds: float | None = None) -> T:
  """Returns `work()` from a worker process, or raises what it raised. `work` must pickle.

  Args:
    seconds: A limit on the call's CPU time, without its imports, so that a busy machine fails no
      call. One that only waits is ended after ten times as long, and five seconds.

  Raises:
    WorkerDiedError, WorkerTimeoutError: No other call is affected.
  """
  request = cloudpickle.dumps((work, seconds))
  with _slots:
    worker = _accepting(request)
    result, error = worker.ask(None, seconds and 10 * seconds + 5)
    if isinstance(error, MemoryError):
      worker.end()
    else:
      _idle.append(worker)
  if error:
    raise error
  return result


def end_idle_workers() -> None:
  """Frees their memory. Others start when they are missed."""
  with contextlib.suppress(IndexError):
    while True:
      _idle.pop().end()


def _accepting(request: bytes) -> "_Worker":
  """A worker that has acknowledged `request`, so that no call is blamed for an earlier death."""
  starts, cause = 0, "it ended at once"
  while starts < 2:  # A signal ends a worker that has not yet learnt to ignore it.
    try:
      try:
        worker = _idle.pop()
      except IndexError:
        starts += 1
        worker = _Worker()
      with contextlib.suppress(WorkerDiedError, WorkerTimeoutError):
        worker.ask(request, _START_SECONDS)
        return worker
    except OSError as error:
      cause = error.strerror or str(error)
  raise StaffjaxError(
    f"a worker process cannot be started ({cause}). Check the limits on processes and memory."
  )


class _Worker:
  def __init__(self) -> None:
    process: Any = subprocess.Popen(
      [sys.executable, "-P", "-c", _MAIN, *_import_path()],
      stdin=subprocess.PIPE,
      stdout=subprocess.PIPE,
      stderr=subprocess.DEVNULL,  # The parent reports a crash, in one line.
      env=os.environ | _ONE_THREAD,
      start_new_session=True,  # Out of the reach of Ctrl-C.
    )
    forks.keep_from_children(process.stdin)
    self.end = weakref.finalize(self, _end, process, os.getpid())
    self._process, self._is_late = process, False

  def ask(self, request: bytes | None, seconds: float | None) -> Any:
    """Sends `request`, if any, and returns the next message. Any failure ends the worker."""
    deadline = threading.Timer(min(seconds or 1e6, 1e6), self._give_up)
    deadline.daemon = True
    try:
      deadline.start()
      if request:  # Pickled twice, so that the worker finds its end even if it cannot read it.
        _send(self._process.stdin, pickle.dumps(request))
      return pickle.load(self._process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError) as error:
      self.end()
      out_of_time = _HAS_CPU_TIMER and self._process.returncode == -signal.SIGPROF
      raise (WorkerTimeoutError if out_of_time or self._is_late else WorkerDiedError) from error
    except BaseException:
      self.end()
      raise
    finally:
      deadline.cancel()

  def _give_up(self) -> None:
    self._is_late = True
    self._process.kill()


def _end(process: subprocess.Popen[bytes], owner: int) -> None:
  if os.getpid() == owner:
    with contextlib.suppress(OSError), process:
      process.kill()


def _import_path() -> list[str]:
  """The caller's. If it has the current folder, no file there may stand in for a library."""
  home = str(pathlib.Path(__file__).parents[3])
  paths = [path for path in sys.path if isinstance(path, str)]
  paths = paths if home in paths else [home, *paths]
  here = os.path.realpath(".") if os.path.exists(".") else ""  # noqa: PTH110
  return sorted(paths, key=lambda p: p != home and (not p or os.path.realpath(p) == here))


def _send(pipe: IO[bytes], message: bytes) -> None:
  pipe.write(message)
  pipe.flush()


def _start_afresh() -> None:
  global _slots, _idle
  _inherited.append(_idle)
  _slots, _idle = threading.Semaphore(min(usable_cores(), _MAX_WORKERS)), []


# Workers start when they are first missed, up to one a core, and are kept.
_slots: threading.Semaphore
_idle: list[_Worker] = []
_inherited: list[object] = []
_start_afresh()
forks.in_every_child(_start_afresh)


# The rest runs in the workers.


def serve() -> None:
  """Answers requests until the parent is gone."""
  # A scheduler signals every process of a job, and the parent wants its last pages finished.
  for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
  answers = os.fdopen(os.dup(1), "wb")
  os.dup2(2, 1)
  keep_freed_memory()
  builtins.__import__ = _untimed_import
  requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
  threading.Thread(target=_listen, args=(requests,), daemon=True).start()
  while True:
    _send(answers, _answer(requests.get(), answers))


def _answer(request: bytes, answers: IO[bytes]) -> bytes:
  try:
    try:
      work, seconds = pickle.loads(request)
    finally:
      _send(answers, pickle.dumps("accepted"))
    _set_cpu_timer(seconds or 0)
    try:
      result = work()
    finally:
      _set_cpu_timer(0)
    return cloudpickle.dumps((result, None))
  except Exception as error:
    return cloudpickle.dumps((None, error))


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
  """The pipe closes however the parent ends, and even a busy worker then ends too."""
  try:
    while True:
      requests.put(pickle.load(sys.stdin.buffer))
  finally:
    os._exit(0)


def _set_cpu_timer(seconds: float) -> float:
  """Has the kernel end this process after so much CPU time, or never for 0. Returns the old one."""
  return signal.setitimer(signal.ITIMER_PROF, min(seconds, 1e6))[0] if _HAS_CPU_TIMER else 0


def _untimed_import(*arguments: Any, _import: Any = builtins.__import__, **options: Any) -> Any:
  left = _set_cpu_timer(0)
  try:
    return _import(*arguments, **options)
  finally:
    if left:
      _set_cpu_timer(left)
