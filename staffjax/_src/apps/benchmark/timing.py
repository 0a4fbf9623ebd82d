"""Times contenders in turn, so that a machine's moods fall on all of them alike."""

import contextlib
import dataclasses
import pathlib
import platform
import re
import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import jax

from staffjax._src.system.machine import usable_cores

_Key = TypeVar("_Key", bound=Hashable)
# Does some work, waits for its end, and returns how many pages or patches that was.
Work = Callable[[], float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timing:
  """A contender's times and memory.

  Attributes:
    seconds: For one unit of work, in each round.
    peak_mb: The process's resident memory at its highest during the work; on Linux only.
  """

  seconds: tuple[float, ...]
  peak_mb: int | None

  @property
  def median(self) -> float:
    return statistics.median(self.seconds)

  @property
  def spread(self) -> float:
    """From the fastest round to the slowest, in percent of the median."""
    return 100 * (max(self.seconds) - min(self.seconds)) / self.median


def race(contenders: Mapping[_Key, Work], rounds: int, *, warm: bool = True) -> dict[_Key, Timing]:
  """With `warm`, each contender first runs once untimed."""
  seconds: dict[_Key, list[float]] = {name: [] for name in contenders}
  peaks = {}
  for number in range(-warm, rounds):
    for name, work in contenders.items():
      _forget_peak()
      start = time.perf_counter()
      units = work()
      if number >= 0:
        seconds[name].append((time.perf_counter() - start) / units)
        peaks[name] = _peak_mb()
  return {name: Timing(seconds=tuple(seconds[name]), peak_mb=peaks[name]) for name in contenders}


def hardware() -> dict[str, object]:
  model = re.search(r"model name\s*: (.*)", _proc("cpuinfo"))
  return {
    "cpu": model[1] if model else platform.processor() or platform.machine(),
    "cores": usable_cores(),
    "devices": f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}",
    "python": platform.python_version(),
    "jax": jax.__version__,
  }


def _forget_peak() -> None:
  with contextlib.suppress(OSError):
    pathlib.Path("/proc/self/clear_refs").write_text("5")


def _peak_mb() -> int | None:
  peak = re.search(r"VmHWM:\s*(\d+)", _proc("self/status"))
  return int(peak[1]) // 1024 if peak else None


def _proc(name: str) -> str:
  path = pathlib.Path("/proc", name)
  return path.read_text() if path.exists() else ""
