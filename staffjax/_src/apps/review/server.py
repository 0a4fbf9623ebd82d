"""Serves a folder's review on loopback."""

import contextlib
import dataclasses
import errno
import logging
import os
import secrets
import socket
import threading
from collections.abc import Iterator

import waitress
from waitress import wasyncore

from staffjax._src.apps.review import messages
from staffjax._src.apps.review.guard import guarded
from staffjax._src.apps.review.learning import Learning
from staffjax._src.apps.review.routes import create_app
from staffjax._src.apps.review.workspace import Workspace
from staffjax._src.system.errors import UsageError

# A browser keeps unsaved edits by port, so a restart should come back to the same one.
USUAL_PORT = 8765
_THREADS = 8


@dataclasses.dataclass(frozen=True)
class Review:
  address: str
  port: int
  workspace: Workspace


@contextlib.contextmanager
def serve(out: str, port: int | None = None) -> Iterator[Review]:
  """Serves until the block ends, and then writes the outputs that are still behind.

  Args:
    port: 0 takes a free one. None takes the first that is free from `USUAL_PORT` on.
  """
  logging.getLogger("waitress.queue").setLevel(logging.ERROR)
  with contextlib.ExitStack() as stack:
    listener = stack.enter_context(_listen(port))
    workspace = stack.enter_context(contextlib.closing(Workspace(out)))
    learning = stack.enter_context(contextlib.closing(Learning(workspace)))
    token = secrets.token_urlsafe(24)
    channels: dict[int, object] = {}
    server = waitress.create_server(
      guarded(create_app(workspace, learning), token),
      map=channels,
      sockets=[listener],
      threads=_THREADS,
      ident="staffjax",
      max_request_body_size=16 * messages.MOST_BYTES,
      # Large pictures stay in memory, so they show on a full disk too.
      outbuf_overflow=1 << 30,
      outbuf_high_watermark=1 << 30,
    )
    thread = threading.Thread(target=server.run, name="staffjax-server", daemon=True)
    thread.start()
    port = listener.getsockname()[1]
    try:
      yield Review(f"http://127.0.0.1:{port}/{token}/", port, workspace)
    finally:
      server.task_dispatcher.shutdown()
      server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
      thread.join()


def _listen(port: int | None) -> socket.socket:
  for number in [*range(USUAL_PORT, USUAL_PORT + 10), 0] if port is None else [port]:
    try:
      return socket.create_server(("127.0.0.1", number))
    except OSError as error:
      if port is not None or error.errno != errno.EADDRINUSE:
        raise UsageError(
          f"port {number} cannot be used ({os.strerror(error.errno or 0)}). Give another --port, "
          "or 0 for a free one."
        ) from error
  raise AssertionError("port 0 is always free")
