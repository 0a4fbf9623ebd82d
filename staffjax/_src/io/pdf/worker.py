"""The program of a process that decodes PDF pages for its parent, and ends with it.

Requests come pickled on standard input. Each is answered on standard output by a pickled header,
and the bytes of the pixels.
"""

import contextlib
import os
import pathlib
import pickle
import queue
import signal
import sys
import threading
from typing import NamedTuple

import cv2
import numpy as np

from staffjax._src.io.names import Named
from staffjax._src.io.pdf.decoder import Decoder
from staffjax._src.system.errors import InputError
from staffjax._src.system.machine import keep_freed_memory


class Book(NamedTuple):
  """How to open the very file that the parent has open."""

  path: pathlib.Path
  identity: tuple[int, ...]
  named: Named
  dpi: float


def identity(state: os.stat_result) -> tuple[int, ...]:
  return state.st_ino, state.st_size, state.st_mtime_ns


def serve() -> None:
  # A scheduler signals every process of a job, and the parent wants its last pages finished.
  for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
  keep_freed_memory()
  cv2.setNumThreads(1)
  requests: queue.SimpleQueue[tuple[Book, int]] = queue.SimpleQueue()
  threading.Thread(target=_listen, args=(requests,), daemon=True).start()
  answers = sys.stdout.buffer
  answers.write(b"\0")
  answers.flush()
  opened: dict[Book, Decoder] = {}
  while True:
    book, index = requests.get()
    try:
      if book not in opened:
        if len(opened) > 1:  # Two books are in flight where one ends and the next begins.
          opened.pop(next(iter(opened))).close()
        opened[book] = _open(book)
      pixels, dpi = opened[book].decode(index)
    except Exception as error:  # On None the parent decodes the page itself.
      pickle.dump(error if isinstance(error, InputError | MemoryError) else None, answers)
    else:
      pickle.dump((pixels.shape, dpi), answers)
      answers.write(np.ascontiguousarray(pixels).data)
      del pixels
    answers.flush()


def _open(book: Book) -> Decoder:
  with contextlib.ExitStack() as on_failure:
    file = on_failure.enter_context(book.path.open("rb"))
    if identity(os.fstat(file.fileno())) != book.identity:
      raise FileNotFoundError(book.path)
    decoder = Decoder(book.named, file, book.dpi)
    on_failure.pop_all()
    return decoder


def _listen(requests: queue.SimpleQueue[tuple[Book, int]]) -> None:
  """The pipe closes however the parent ends, and this thread sees it even in mid-page."""
  try:
    while True:
      requests.put(pickle.load(sys.stdin.buffer))
  finally:
    os._exit(0)
