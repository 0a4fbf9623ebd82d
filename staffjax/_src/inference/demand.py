"""Tells the engines whether more tiles are on their way, so that a batch is worth holding back."""

import collections
import contextlib
import threading
from collections.abc import Iterator

# Guards this module's state and every engine's queue, and is notified when either changes.
changed = threading.Condition()
# How often each thread has announced itself, and how many of its tiles wait for a batch.
_announced: collections.Counter[int] = collections.Counter()
unsent: collections.Counter[int] = collections.Counter()


@contextlib.contextmanager
def announced() -> Iterator[None]:
  """Says that this thread works on a page, from reading it to writing it."""
  thread = threading.get_ident()
  with changed:
    _announced[thread] += 1
  try:
    yield
  finally:
    with changed:
      _announced[thread] -= 1
      if not _announced[thread]:
        del _announced[thread]
        changed.notify_all()


def more_may_come() -> bool:
  """Call it while holding `changed`."""
  return any(not unsent[thread] for thread in _announced)
