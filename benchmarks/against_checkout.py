"""This checkout's speed and memory against another's, taking turns in one run. Linux only.

  git worktree add ../release ef27fde
  python -m benchmarks.against_checkout --other=../release

"remove" rows time the whole command, start-up included, with a warm compilation cache. The "host"
row is `staffjax benchmark --suite=host` on gray pages and one core.
"""

import inspect
import itertools
import os
import pathlib
import shutil
import statistics
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Sequence

from absl import app, flags

from staffjax._src.benchmark import host, workloads
from staffjax._src.system.tables import table

_OTHER = flags.DEFINE_string("other", None, "The other checkout.", required=True)
_PAGES = flags.DEFINE_integer("pages", 60, "Of 3500×2400 pixels.", lower_bound=1)
_ROUNDS = flags.DEFINE_integer("rounds", 3, "Timed rounds.", lower_bound=1)
_FOLDERS = flags.DEFINE_list("folders", [], "Folders of your own pages, repeated up to --pages.")

# Runs in either checkout. The first release kept its modules under other names.
_HOST = f"""
import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import importlib, pathlib, sys, time
from typing import Any
import jax.numpy as jnp
def module(name, first=None):
  old = not pathlib.Path("staffjax/_src").is_dir()
  return importlib.import_module("staffjax._" + (first or name if old else "src." + name))
module("system.machine", "core.machine").keep_freed_memory()
label = module("pages.labels", "core.labels")
{textwrap.dedent(inspect.getsource(host.StandIn.__call__))}
module("inference.program").Program.__call__ = __call__
model = module("methods.registry").load_model("default")
method = module("inference.method").NetworkMethod(model, tile=512, batch=30)
work = module("benchmark.workloads").files_to_files(method, pathlib.Path(sys.argv[1]))
work()
start = time.perf_counter()
work()
print(time.perf_counter() - start)
"""
# A process inherits its parent's peak memory, so a small one in between starts it and reads it.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def main(argv: Sequence[str]) -> None:
  checkouts = (pathlib.Path(_OTHER.value).resolve(), pathlib.Path(__file__).resolve().parents[1])
  with tempfile.TemporaryDirectory() as name:
    root = pathlib.Path(name)
    folders = {
      form: workloads.write_pages(
        [p.page for p in workloads.sample_pages(form, count=4)], _PAGES.value, root / form
      )
      for form in workloads.FORMS
    }
    for number, folder in enumerate(_FOLDERS.value):
      folders[folder] = _repeated(pathlib.Path(folder), root / str(number))
    remove = ("-m", "staffjax", "remove", f"--out={root / 'out'}", "--overwrite")
    usual = {"STAFFJAX_CACHE": str(root / "cache")}
    eight = {"STAFFJAX_CACHE": str(root / "stand-in"), "JAX_NUM_CPU_DEVICES": str(host.DEVICES)}
    trials: dict[str, tuple[Sequence[str], dict[str, str]]] = {
      f"remove, {form}": ((*remove, str(path)), usual) for form, path in folders.items()
    }
    trials["host, gray"] = (("-c", _HOST, str(folders["gray"])), eight)
    rows = []
    for trial, (arguments, variables) in trials.items():
      rounds = [
        [_run(c, arguments, variables) for c in checkouts] for _ in range(_ROUNDS.value + 1)
      ]
      ratios = [other[0] / this[0] for other, this in rounds[1:]]
      row = {"trial": trial, "ratio": statistics.median(ratios)}
      row |= {"least": min(ratios), "most": max(ratios)}
      for who, runs in zip(("other", "this"), zip(*rounds[1:], strict=True), strict=True):
        row[f"{who}, s"] = statistics.median(seconds for seconds, _ in runs)
        row[f"{who}, peak MB"] = max(peak for _, peak in runs)
      rows.append(row)
  print(table(rows))


def _repeated(folder: pathlib.Path, to: pathlib.Path) -> pathlib.Path:
  to.mkdir()
  files = itertools.cycle(sorted(folder.iterdir()))
  for number, file in zip(range(_PAGES.value), files, strict=False):
    shutil.copyfile(file, to / f"{number:04}{file.suffix}")
  return to


def _run(
  checkout: pathlib.Path, arguments: Sequence[str], variables: dict[str, str]
) -> tuple[float, int]:
  """Seconds, by the process's own count if it gives one, and its peak memory."""
  done = subprocess.run(
    [sys.executable, "-c", _WATCHER, sys.executable, *arguments],
    cwd=checkout,
    env=os.environ | variables | {"PYTHONPATH": str(checkout)},
    stdout=subprocess.PIPE,
    check=False,
  )
  if done.returncode:
    raise SystemExit(f"{checkout}: the run failed.")
  *printed, seconds, peak = done.stdout.split()
  return float(printed[-1] if arguments[0] == "-c" else seconds), round(float(peak))


if __name__ == "__main__":
  app.run(main)
