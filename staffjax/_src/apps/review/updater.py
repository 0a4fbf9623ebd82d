"""Keeps the outputs up with the corrections, on a thread of its own.

A stroke is saved at once, but a page's outputs may take seconds, so they follow after a pause.
The manifest tells which corrections they hold, and so a killed server loses nothing here either.
"""

import threading
import time
from collections.abc import Callable

from staffjax._src.apps.review.problems import explain

_PAUSE, _RETRY_PAUSE = 1.0, 5.0


class Updater:
  """Calls `update(name)` for each page that is asked for, until that succeeds."""

  def __init__(self, update: Callable[[str], None]) -> None:
    self._update = update
    self._due: dict[str, float] = {}
    self._failures: dict[str, str] = {}
    self._working = self._closing = False
    self._changed = threading.Condition()
    self._thread = threading.Thread(target=self._run, name="staffjax-outputs", daemon=True)
    self._thread.start()

  @property
  def waiting(self) -> int:
    with self._changed:
      return len(self._due) + self._working

  @property
  def failures(self) -> dict[str, str]:
    """Why each page's last attempt failed, if it did."""
    with self._changed:
      return dict(self._failures)

  def ask(self, name: str) -> None:
    with self._changed:
      self._due[name] = time.monotonic() + _PAUSE
      self._changed.notify()

  def close(self) -> None:
    """Gives each waiting page one more attempt."""
    with self._changed:
      self._closing = True
      self._changed.notify()
    self._thread.join()

  def _run(self) -> None:
    while (name := self._next()) is not None:
      failure = None
      try:
        self._update(name)
      except Exception as error:
        failure = explain(error)[1]
      with self._changed:
        self._working = False
        self._failures.pop(name, None)
        if failure:
          self._failures[name] = failure
          if not self._closing:
            self._due.setdefault(name, time.monotonic() + _RETRY_PAUSE)

  def _next(self) -> str | None:
    with self._changed:
      while self._due or not self._closing:
        name = min(self._due, key=self._due.__getitem__, default=None)
        wait = None if name is None else self._due[name] - time.monotonic()
        if name is not None and wait is not None and (wait <= 0 or self._closing):
          del self._due[name]
          self._working = True
          return name
        self._changed.wait(wait)
      return None
