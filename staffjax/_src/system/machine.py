"""The machine and the process, without JAX."""

import ctypes
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def usable_cores() -> int:
  """The cores this process may run on, which under Slurm or `taskset` are not all of them."""
  if hasattr(os, "sched_getaffinity"):
    return len(os.sched_getaffinity(0))
  return os.cpu_count() or 1


def keep_freed_memory() -> None:
  """Has glibc reuse large buffers. Otherwise each page and each step faults in fresh memory.

  This changes the whole process, so commands call it and the library does not.
  """
  mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
  if mallopt:
    mallopt(_MMAP_THRESHOLD, 256 << 20)
    mallopt(_TRIM_THRESHOLD, 512 << 20)
    # Only the main arena holds buffers this large, and a few threads can share it.
    if usable_cores() <= 8:
      mallopt(_ARENA_MAX, 1)
