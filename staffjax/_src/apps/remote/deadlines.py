"""A deadline for a whole HTTP request.

A socket's time-out starts again with every byte, so a server that trickles its answer never meets
it. Here a timer thread shuts the socket down instead.
"""

import contextlib
import contextvars
import socket
import threading
import time
from typing import Any

GRACE_SECONDS = 45.0
LEAST_BYTES_A_SECOND = 10_000

_current: contextvars.ContextVar["Deadline | None"] = contextvars.ContextVar(
  "deadline", default=None
)


class Deadline:
  """Ends the requests that this thread makes in its `with` block, on `watched` connections.

  They have `GRACE_SECONDS`, and a second more for every `LEAST_BYTES_A_SECOND` that are moved.
  What they read after the end is cut short, and may look whole: check `has_passed`.
  """

  def __init__(self, bytes_to_send: int = 0) -> None:
    self.has_passed = False
    self._end = time.monotonic() + GRACE_SECONDS + bytes_to_send / LEAST_BYTES_A_SECOND
    self._socket: socket.socket | None = None
    self._lock = threading.Lock()
    self._over = threading.Event()

  def __enter__(self) -> "Deadline":
    self._token = _current.set(self)
    threading.Thread(target=self._wait, name="staffjax-deadline", daemon=True).start()
    return self

  def __exit__(self, *error: object) -> None:
    _current.reset(self._token)
    self._over.set()
    self._hold(None)

  def received(self, count: int) -> None:
    """Puts the end off. A quick start saves up no time for a trickle afterwards."""
    self._end = min(self._end + count / LEAST_BYTES_A_SECOND, time.monotonic() + GRACE_SECONDS)

  def expire(self) -> None:
    """Ends the request now. Any thread may call it."""
    with self._lock, contextlib.suppress(OSError):
      self.has_passed = True
      if self._socket:
        self._socket.shutdown(socket.SHUT_RDWR)

  def _wait(self) -> None:
    while not self._over.wait(self._end - time.monotonic()):
      if time.monotonic() >= self._end:
        self.expire()
        return

  def _hold(self, connection: Any) -> None:
    with self._lock:
      if self._socket:
        self._socket.close()
      # A duplicate, since TLS takes over the original, and its owner may close it at any time.
      self._socket = connection and socket.socket(fileno=socket.dup(connection.fileno()))
    if self.has_passed:
      self.expire()


def watched(pool: Any) -> Any:
  """A subclass of one of urllib3's pool classes, whose connections obey a `Deadline`."""

  class Connection(pool.ConnectionCls):
    def _new_conn(self) -> socket.socket:
      return _register(super()._new_conn())

    def request(self, *arguments: Any, **options: Any) -> Any:
      _register(self.sock)  # It may be left from an earlier request.
      return super().request(*arguments, **options)

  return type(pool.__name__, (pool,), {"ConnectionCls": Connection})


def _register(connection: Any) -> Any:
  if connection and (deadline := _current.get()):
    deadline._hold(connection)
  return connection
