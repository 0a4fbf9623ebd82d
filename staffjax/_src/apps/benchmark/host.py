"""Can the host keep eight accelerators fed? The real pipeline, around devices that cost nothing.

Each row is measured in a process of its own, held to some of the cores.
"""

import contextlib
import json
import os
import pathlib
import subprocess
import sys
import time
from typing import Any

import cv2
import numpy as np
from PIL import Image

from staffjax._src.apps.archive.running.crew import Crew
from staffjax._src.apps.benchmark import workloads
from staffjax._src.apps.benchmark.gil import GilProbe
from staffjax._src.apps.benchmark.workloads import Bench
from staffjax._src.pipeline.answers import Answer
from staffjax._src.pipeline.engine import Engine
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.program import Program
from staffjax._src.pipeline.registry import load_model
from staffjax._src.pipeline.tiling import Pair
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.machine import keep_freed_memory, usable_cores
from staffjax._src.training import feed
from staffjax._src.training.corpus import Sources
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.task import task_of
from staffjax._src.training.tasks.line_ink.settings import LAG

INPUTS = ("png", "jpeg", "pdf", "mixed", "patches")
DEVICES = 8
_PAGES_A_SECOND = 40


class Replay(Engine):
  """Computes each answer once. After that, a page costs only the copies to and from a device."""

  def __init__(self, engine: Engine) -> None:
    super().__init__(engine.models, engine.devices[:1])
    self.devices, self._answers = engine.devices, dict[bytes, Any]()

  def votes(self, windows: np.ndarray) -> np.ndarray:
    key = windows[:, ::16, ::16].tobytes()
    if key not in self._answers:
      self._answers[key] = super().votes(windows)
    return self._answers[key].copy()

  def compute(self, program: Program, largest: Pair, sent: np.ndarray, metadata: Any) -> Answer:
    key = sent.copy()[::61, ::61].tobytes()
    if key not in self._answers:
      self._answers[key] = super().compute(program, largest, sent, metadata)
    return {name: array.copy() for name, array in self._answers[key].items()}


def host_rows(bench: Bench) -> list[dict[str, Any]]:
  if not hasattr(os, "sched_setaffinity"):
    raise UsageError("the host suite holds processes to cores, which needs Linux.")
  _write_inputs(bench, max(4, round(_PAGES_A_SECOND * bench.seconds)))
  cores = sorted(os.sched_getaffinity(0))[: min(2, usable_cores())]
  rows = []
  for kind in INPUTS:
    runs = [
      [_in_process(kind, bench, cores[: n + 1]) for n in range(len(cores))]
      for _ in range(bench.rounds)
    ]
    one, *_, widest = [
      sorted(rounds, key=lambda run: run["rate"])[len(rounds) // 2]
      for rounds in zip(*runs, strict=True)
    ] * 2
    rows.append(
      {
        "input": kind,
        "per_s_per_core": one["rate"],
        "two_cores": widest["rate"] / one["rate"] if len(cores) > 1 else None,
        "under_lock": widest["under_lock"],
        "gil_limit": 100 * widest["rate"] / widest["under_lock"] if widest["under_lock"] else None,
      }
    )
  return rows


def _write_inputs(bench: Bench, count: int) -> None:
  root = bench.folder / "host"
  workloads.write_pages(bench.plain("bilevel"), count, root / "png")
  workloads.write_pages(bench.plain("gray"), count, root / "jpeg")
  (root / "pdf").mkdir()
  first, *rest = (Image.fromarray(bench.plain("gray")[n % 2].gray) for n in range(count))
  first.save(root / "pdf" / "book.pdf", save_all=True, append_images=rest, resolution=300)
  (root / "mixed").mkdir()
  for number in range(2 * count):
    form, ending = (("bilevel", "png"), ("gray", "jpg"))[number % 2]
    gray, share = bench.plain(form)[0].gray, (1, 0.4, 0.7, 0.9, 0.55)[number % 5]
    cv2.imwrite(str(root / "mixed" / f"{number:04}.{ending}"), gray[: round(share * len(gray))])


def _in_process(kind: str, bench: Bench, cores: list[int]) -> dict[str, float]:
  # Before anything starts a thread, since those keep the cores that they were born with.
  script = f"import os; os.sched_setaffinity(0, {cores}); import {__name__} as host; host.measure()"
  done = subprocess.run(
    [sys.executable, "-c", script, kind, bench.folder / "host", str(bench.seconds)],
    env=os.environ
    | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(DEVICES)}
    | {"STAFFJAX_CACHE": str(bench.folder / "programs")},
    capture_output=True,
    text=True,
    check=False,
  )
  if done.returncode:
    raise StaffjaxError(f"the host suite failed on {kind}: {done.stderr[-2000:]}")
  return json.loads(done.stdout.splitlines()[-1])


def measure() -> None:
  """The measuring process."""
  keep_freed_memory()
  kind, root, seconds = sys.argv[1], pathlib.Path(sys.argv[2]), float(sys.argv[3])
  print(json.dumps(_patches(root, 4 * seconds) if kind == "patches" else _pages(root / kind)))


def _pages(folder: pathlib.Path) -> dict[str, Any]:
  method = NetworkMethod(load_model("default"), wide=True)
  method.engine = Replay(method.engine)
  with contextlib.closing(Crew(method)) as crew:
    work = workloads.files_to_files(method, folder, crew)
    work()  # The answers are then known, and as in a long run the memory is claimed.
    with GilProbe() as gil:
      start = time.perf_counter()
      rate = work() / (time.perf_counter() - start)
  return {"rate": rate, "under_lock": gil.share}


def _patches(root: pathlib.Path, seconds: float) -> dict[str, Any]:
  recipe = named_recipe("default", {"patches.generated": "0", "steps": "1000000"})
  examples = workloads.as_examples(
    {f: workloads.sample_pages(f, (900, 1400)) for f in workloads.FORMS}
  )
  sources = Sources(data_pages=tuple(examples), val_pages=tuple(examples))
  corpus = task_of(recipe.network).gather(recipe, sources, root / "cache", None)
  with contextlib.ExitStack() as stack:
    dataset = feed.local_batches(corpus, recipe, 0)
    batches = stack.enter_context(feed.prefetched(dataset, workers=usable_cores()))
    # Until every worker has started, and scenes come back as often as in a long run.
    for _ in range(LAG * recipe.patches.echo * (recipe.patches.echo - 1) // recipe.batch):
      next(batches)
    gil = stack.enter_context(GilProbe())
    start, count = time.perf_counter(), 0
    while not count or time.perf_counter() - start < seconds:
      count += len(next(batches)["pixels"])
    rate = count / (time.perf_counter() - start)
  return {"rate": rate, "under_lock": gil.share}
