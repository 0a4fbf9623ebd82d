"""The machine and the process, without JAX."""

import ctypes
import functools
import math
import os
import pathlib
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def usable_cores() -> int:
  """The cores this process may use. Under Slurm, `taskset` or a container's quota, not all."""
  allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
  return max(1, math.ceil(min(allowed or 1, cpu_quota())))


@functools.cache
def cpu_quota(root: pathlib.Path = pathlib.Path("/")) -> float:
  """The least limit, in cores, on this process's control group and those above it."""
  limits = [math.inf]
  for line in _text(root / "proc/self/cgroup").splitlines():
    _, controllers, name = line.split(":", 2)
    if controllers and "cpu" not in controllers.split(","):
      continue
    group = pathlib.PurePosixPath(name.lstrip("/"))
    for folder in (root / "sys/fs/cgroup" / controllers / g for g in (group, *group.parents)):
      files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
      words = " ".join(_text(folder / file) for file in files).split()
      if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
        limits.append(int(words[0]) / int(words[1]))
  return min(limits)


@functools.cache
def cpu_has_bfloat16() -> bool:
  """Known only on Linux, and only for the x86 instructions whose speed has been measured."""
  return "avx512_bf16" in _text(pathlib.Path("/proc/cpuinfo"))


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


def _text(path: pathlib.Path) -> str:
  try:
    return path.read_text()
  except (OSError, UnicodeDecodeError):
    return ""
