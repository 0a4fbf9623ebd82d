"""The program of a process that works for its parent, and ends with it.

Each request is a pickled call on standard input. It is answered on standard output by a pickled
`(value,)`, by an error for the parent to raise, or by None to have the parent do the work itself.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

import cv2

from staffjax._src.system.errors import InputError
from staffjax._src.system.machine import keep_freed_memory

Requests = queue.SimpleQueue[Callable[[], Any]]


def send(value: object, pipe: IO[bytes]) -> None:
  pickle.dump(value, pipe, protocol=5)  # Which writes arrays without a copy.
  pipe.flush()


def serve() -> None:
  # A scheduler signals every process of a job, and the parent wants its last pages finished.
  for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
  keep_freed_memory()
  cv2.setNumThreads(1)
  requests = Requests()
  threading.Thread(target=_listen, args=(requests,), daemon=True).start()
  answers = sys.stdout.buffer
  answers.write(b"\0")
  answers.flush()
  while True:
    send(_answer(requests.get()), answers)


def _answer(work: Callable[[], Any]) -> tuple[Any] | Exception | None:
  try:
    return (work(),)
  except Exception as error:
    return error if isinstance(error, InputError | MemoryError) else None


def _listen(requests: Requests) -> None:
  """The pipe closes however the parent ends, and this thread sees it even in mid-page."""
  try:
    while True:
      requests.put(pickle.load(sys.stdin.buffer))
  finally:
    os._exit(0)
