"""Facts about the machine that need no JAX."""

import os


def usable_cores() -> int:
  """The cores this process may run on, which under Slurm or `taskset` are not all of them."""
  if hasattr(os, "sched_getaffinity"):
    return len(os.sched_getaffinity(0))
  return os.cpu_count() or 1
