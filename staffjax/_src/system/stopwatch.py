"""Lets a benchmark see where one page's time goes. Does nothing unless one is watching."""

import collections
import contextlib
import contextvars
import time
from collections.abc import Iterator

_SECONDS: contextvars.ContextVar[dict[str, float]] = contextvars.ContextVar("seconds")


@contextlib.contextmanager
def watch() -> Iterator[dict[str, float]]:
  """Collects the seconds that this thread spends in each `stage`."""
  seconds: dict[str, float] = collections.defaultdict(float)
  token = _SECONDS.set(seconds)
  try:
    yield seconds
  finally:
    _SECONDS.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
  seconds, start = _SECONDS.get(None), time.perf_counter()
  yield
  if seconds is not None:
    seconds[name] += time.perf_counter() - start
