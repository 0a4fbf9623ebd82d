"""Turns a signal into a request to stop at a good moment."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator, Sequence


class Stop(threading.Event):
  signal_number = 0


@contextlib.contextmanager
def stop_on_signal(numbers: Sequence[int], message: str, *, once: bool = True) -> Iterator[Stop]:
  """With `once`, a second signal ends the process. Only the main thread can catch signals."""
  stop = Stop()
  caught = numbers if threading.current_thread() is threading.main_thread() else ()

  def handle(number: int, frame: object) -> None:
    for each in caught if once else ():
      signal.signal(each, signal.SIG_DFL)
    stop.signal_number = number
    stop.set()
    # Not `print`: the signal may have arrived inside one.
    with contextlib.suppress(OSError):
      os.write(2, f"\n{message}\n".encode())

  before = {number: signal.signal(number, handle) for number in caught}
  try:
    yield stop
  finally:
    for number, handler in before.items():
      signal.signal(number, signal.SIG_DFL if handler is None else handler)
