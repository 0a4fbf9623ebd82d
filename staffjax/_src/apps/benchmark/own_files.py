"""Times methods on a user's own files, and names the step that limits them."""

import collections
import contextlib
import pathlib
import time
from collections.abc import Sequence
from typing import Any

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.running.runner import crew_for, run_archive
from staffjax._src.apps.benchmark import suites
from staffjax._src.pages.result import Method
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.machine import usable_cores

# The sample: this many files from all over the folder, and the first pages of each.
_FILES, _PAGES = 24, [range(8)]


def file_rows(methods: Sequence[Method], data: str, scratch: pathlib.Path) -> list[dict[str, Any]]:
  if not pathlib.Path(data).exists():
    raise UsageError(f"--data={data}: there is no such file or folder here.")
  found = [source.path for source in find_archive([data], scratch / "own").sources]
  sample = found[:: max(1, -(-len(found) // _FILES))]
  return [_row(method, data, sample, scratch) for method in methods]


def _row(method: Method, data: str, paths: list[str], scratch: pathlib.Path) -> dict[str, Any]:
  timed = []
  for path in paths:
    with contextlib.suppress(InputError):  # The run below counts it.
      timed.append(suites.stages_of(method, pathlib.Path(path), scratch / "one", page=0))
  if not timed:
    raise UsageError(
      f"--data={data}: it holds no page that can be read. Try staffjax remove on it."
    )
  totals = sum(map(collections.Counter, timed), collections.Counter())
  with crew_for(method) as crew:
    for _ in range(2 if crew else 1):  # The first run starts its processes.
      start, archive = time.perf_counter(), find_archive(paths, scratch / "own")
      tally = run_archive(archive, method, overwrite=True, pages=_PAGES, cluster=crew)
      seconds = time.perf_counter() - start
  # The host's steps share its cores, and on accelerators the network has its devices.
  workers = dict.fromkeys(suites.STAGES, usable_cores())
  if isinstance(method, NetworkMethod) and method.program.wide:
    workers["network"] = len(method.engine.devices)
  return {
    "method": method.name,
    "pages": tally.done,
    "failed": len(tally.errors),
    "files_per_s": tally.done / seconds,
    **{f"{name}_ms": round(1000 * totals[name] / len(timed)) for name in suites.STAGES},
    "limit": max(suites.STAGES, key=lambda name: totals[name] / workers[name]),
  }
