"""The memory that a process takes, and a limit on it."""

import contextlib
import pathlib
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def memory_limit(more_bytes: int) -> Iterator[None]:
  """Lets the whole process grow by at most `more_bytes`. Only Linux enforces such a limit."""
  statistics = pathlib.Path("/proc/self/statm")
  if sys.platform != "linux" or not statistics.exists():
    yield
    return
  import resource

  # Not the address space: allocators reserve far more of that than they ever use.
  before = resource.getrlimit(resource.RLIMIT_DATA)
  used = int(statistics.read_text().split()[5]) * resource.getpagesize()
  most = min([used + more_bytes, *(limit for limit in before if limit != resource.RLIM_INFINITY)])
  resource.setrlimit(resource.RLIMIT_DATA, (most, before[1]))
  try:
    yield
  finally:
    resource.setrlimit(resource.RLIMIT_DATA, before)


def peak_memory() -> int:
  """The most bytes that this process has held, or 0 where the system does not say."""
  if sys.platform == "win32":
    return 0
  import resource

  peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
  return peak if sys.platform == "darwin" else 1024 * peak
