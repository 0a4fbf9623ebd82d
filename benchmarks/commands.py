"""Whole commands in a process of their own, with their time and peak memory. Linux only."""

import dataclasses
import os
import pathlib
import subprocess
import sys
from collections.abc import Mapping, Sequence

CHECKOUT = pathlib.Path(__file__).resolve().parents[1]
# A process inherits its parent's peak memory, so a small one in between starts it and reads it.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(status)
"""


@dataclasses.dataclass(frozen=True)
class Cost:
  """`peak_mb` is the resident memory of the command's largest process."""

  seconds: float
  cpu_seconds: float
  peak_mb: float


def remove(folder: pathlib.Path) -> tuple[str, ...]:
  return "-m", "staffjax", "remove", str(folder), f"--out={folder}.out", "--overwrite"


def files_alone(folder: pathlib.Path) -> tuple[str, ...]:
  return "-m", "benchmarks.files_alone", str(folder), f"{folder}.copies"


def cost(
  arguments: Sequence[str],
  checkout: pathlib.Path = CHECKOUT,
  variables: Mapping[str, str] | None = None,
) -> Cost:
  """Of Python with these arguments, start-up included, on the code of `checkout`."""
  done = subprocess.run(
    [sys.executable, "-c", _WATCHER, sys.executable, *arguments],
    cwd=checkout,
    env={**os.environ, **(variables or {}), "PYTHONPATH": str(checkout)},
    capture_output=True,
    text=True,
    check=False,
  )
  if done.returncode:
    raise SystemExit(f"{checkout}: python {' '.join(arguments)} failed.\n{done.stderr}")
  return Cost(*map(float, done.stdout.split()))
