"""Runs calls that may crash or never end in worker processes, so that each fails alone.

A worker is a fresh interpreter that talks over its standard streams. The pools of `multiprocessing`
and loky do not fit: one crash breaks a whole pool, their workers import from the current folder,
and their semaphores leak when a parent is killed.
"""

import builtins
import contextlib
import dataclasses
import os
import pathlib
import pickle
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, TypeVar

import cloudpickle

from staffjax._src.system import forks
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.machine import keep_freed_memory, usable_cores
from staffjax._src.system.shared_arrays import SharedArrays, new_room

T = TypeVar("T")

_MAX_WORKERS = 32
_START_SECONDS = 120
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
_MAIN = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve"
_HAS_CPU_TIMER = hasattr(signal, "setitimer")


class WorkerDiedError(Exception):
  """The process ended in the middle of the call."""


class WorkerTimeoutError(Exception):
  """The call took too long, and its process was killed."""


def isolated(work: Callable[[], T], *, seconds: float | None = None) -> T:
  """`Pool.call`, in the pool that the whole process shares."""
  return _shared.call(work, seconds=seconds)


def end_idle_workers() -> None:
  _shared.end_idle()


class Pool:
  """Workers start when they are first missed, up to `size`, and are kept.

  Args:
    answer: Runs here, in the thread that made the call, for each `ask_parent` of its worker. It
      must not keep the arrays that it is given.
    env: Added to the workers' environment.
  """

  def __init__(
    self, size: int, answer: Callable[..., Any] | None = None, env: Mapping[str, str] = {}
  ) -> None:
    self.size, self._answer, self._env = min(size, _MAX_WORKERS), answer, env
    self._slots, self._idle = threading.Semaphore(self.size), list[_Worker]()

  def call(self, work: Callable[[], T], *, seconds: float | None = None) -> T:
    """Returns `work()` from a worker process, or raises what it raised. `work` must pickle.

    Args:
      seconds: A limit on the call's CPU time, without its imports, so that a busy machine fails no
        call. One that only waits is ended after ten times as long, and five seconds.

    Raises:
      WorkerDiedError, WorkerTimeoutError: No other call is affected.
    """
    request, patience = cloudpickle.dumps((work, seconds)), seconds and 10 * seconds + 5
    with self._slots:
      worker = self._accepting(request)
      while isinstance(message := worker.ask(None, patience), _Question):
        worker.tell(self._reply_to(message))
      result, error = message
      if isinstance(error, MemoryError):
        worker.end()
      else:
        self._idle.append(worker)
    if error:
      raise error
    return result

  def end_idle(self) -> None:
    """Frees their memory. Others start when they are missed."""
    with contextlib.suppress(IndexError):
      while True:
        self._idle.pop().end()

  def _reply_to(self, question: "_Question") -> tuple[Any, bytes | None]:
    assert self._answer
    try:
      return self._answer(*question.arguments), None
    except Exception as error:
      return None, cloudpickle.dumps(error)

  def _accepting(self, request: bytes) -> "_Worker":
    """A worker that has acknowledged `request`, so that no call is blamed for an earlier death."""
    starts, cause = 0, "it ended at once"
    while starts < 2:  # A signal ends a worker that has not yet learnt to ignore it.
      try:
        try:
          worker = self._idle.pop()
        except IndexError:
          starts += 1
          worker = _Worker(self._env, new_room() if self._answer else None)
        with contextlib.suppress(WorkerDiedError, WorkerTimeoutError):
          worker.ask(request, _START_SECONDS)
          return worker
      except OSError as error:
        cause = error.strerror or str(error)
    raise StaffjaxError(
      f"a worker process cannot be started ({cause}). Check the limits on processes and memory."
    )


@dataclasses.dataclass(frozen=True)
class _Question:
  arguments: tuple[Any, ...]


class _Worker:
  def __init__(self, env: Mapping[str, str], room: int | None) -> None:
    try:
      self._arrays = SharedArrays(room)
      process: Any = subprocess.Popen(
        [sys.executable, "-P", "-c", f"{_MAIN}; serve({room})", *_import_path()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # The parent reports a crash, in one line.
        pass_fds=() if room is None else (room,),
        env={**os.environ, **_ONE_THREAD, **env},
        start_new_session=True,  # Out of the reach of Ctrl-C.
      )
    finally:
      if room is not None:
        os.close(room)
    forks.keep_from_children(process.stdin)
    self.end = weakref.finalize(self, _end, process, os.getpid())
    self._process, self._is_late = process, False

  def tell(self, message: Any) -> None:
    with self._talking():
      self._arrays.send(self._process.stdin, message)

  def ask(self, request: bytes | None, seconds: float | None) -> Any:
    """Sends `request`, if any, and returns the next message."""
    deadline = threading.Timer(min(seconds or 0, 1e6), self._give_up)
    deadline.daemon = True
    try:
      with self._talking():
        if seconds:
          deadline.start()
        if request:  # Pickled twice, so that the worker finds its end even if it cannot read it.
          self._arrays.send(self._process.stdin, request)
        return self._arrays.receive(self._process.stdout, copy=False)
    finally:
      deadline.cancel()

  @contextlib.contextmanager
  def _talking(self) -> Iterator[None]:
    """Any failure ends the worker."""
    try:
      yield
    except (EOFError, OSError, pickle.UnpicklingError) as error:
      self.end()
      out_of_time = _HAS_CPU_TIMER and self._process.returncode == -signal.SIGPROF
      raise (WorkerTimeoutError if out_of_time or self._is_late else WorkerDiedError) from error
    except BaseException:
      self.end()
      raise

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


def _start_afresh() -> None:
  global _shared
  _inherited.append(_shared)
  _shared = Pool(usable_cores())


_shared = Pool(usable_cores())
_inherited: list[Pool] = []
forks.in_every_child(_start_afresh)


# The rest runs in the workers.

_from_parent: queue.SimpleQueue[Any] = queue.SimpleQueue()
_to_parent: IO[bytes]
_arrays: SharedArrays


def serve(room: int | None) -> None:
  """Answers requests until the parent is gone."""
  global _to_parent, _arrays
  # A scheduler signals every process of a job, and the parent wants its last pages finished.
  for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
  _to_parent, _arrays = os.fdopen(os.dup(1), "wb"), SharedArrays(room)
  os.dup2(2, 1)
  keep_freed_memory()
  builtins.__import__ = _untimed_import
  threading.Thread(target=_listen, daemon=True).start()
  while True:
    _to_parent.write(_answer(_from_parent.get()))
    _to_parent.flush()


def ask_parent(*arguments: Any) -> Any:
  """What the pool's `answer` makes of these. Only the thread that does the call may ask."""
  _arrays.send(_to_parent, _Question(arguments))
  result, error = _from_parent.get()
  if error:
    raise pickle.loads(error)
  return result


def _answer(request: bytes) -> bytes:
  try:
    try:
      work, seconds = pickle.loads(request)
    finally:
      _arrays.send(_to_parent, "accepted")
    _set_cpu_timer(seconds or 0)
    try:
      result = work()
    finally:
      _set_cpu_timer(0)
    return cloudpickle.dumps((result, None))
  except Exception as error:
    return cloudpickle.dumps((None, error))


def _listen() -> None:
  """The pipe closes however the parent ends, and even a busy worker then ends too."""
  try:
    while True:
      _from_parent.put(_arrays.receive(sys.stdin.buffer, copy=True))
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
