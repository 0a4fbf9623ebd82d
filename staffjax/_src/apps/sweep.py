"""A sweep: one training run for each combination of settings, and then their comparison.

Each run that has ended leaves `ended.json` in its workdir, so the shard that ends last knows it.
"""

import dataclasses
import itertools
import os
import pathlib
import re
from collections.abc import Mapping, Sequence

import jax

from staffjax._src.apps.archive.inputs.selection import Shard
from staffjax._src.apps.comparison.api import compare
from staffjax._src.apps.remover import load
from staffjax._src.networks.architectures import Labeller
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.files import read_json, write_json
from staffjax._src.training import recipes
from staffjax._src.training.loop import DivergedError
from staffjax._src.training.monitor import say
from staffjax._src.training.run import Outcome, Request, resolve, run_training

FORMAT_VERSION = 1
_ENDED = "ended.json"
# These change which pages are set aside, so one run would be scored on pages that another saw.
_SPLITTING = ("validation.share", "patches.pages")


def run_sweep(
  request: Request, grid: Mapping[str, Sequence[str]], folder: pathlib.Path, shard: str | None
) -> tuple[list[Outcome], str]:
  """The outcomes of this shard's runs and, once all the runs have ended, their comparison.

  Raises:
    StaffjaxError: A run diverged. The others are made and compared first.
  """
  part = Shard.parse(shard) if shard else Shard.of_slurm_array(os.environ)
  runs = _runs(request, grid, folder)
  mine = list(runs)[part.index :: part.count]
  if not mine:
    raise UsageError(f"--shard is {part}, but the sweep has {len(runs)} runs. Use fewer shards.")
  outcomes, failures, speaks = [], [], jax.process_index() == 0
  for workdir in mine:
    if speaks:
      say(f"Run {list(runs).index(workdir) + 1} of {len(runs)}: {workdir}")
    ended = {"format_version": FORMAT_VERSION, "changes": runs[workdir].changes, "diverged": False}
    try:
      outcomes.append(run_training(runs[workdir], workdir))
    except DivergedError as error:
      failures.append(str(error))
      ended["diverged"] = True
    if speaks:
      write_json(workdir / _ENDED, ended)
  comparison = _comparison(runs, outcomes[0]) if outcomes and speaks else ""
  if failures:
    if comparison:
      print(comparison)
    raise StaffjaxError(" ".join(failures))
  return outcomes, comparison


def _runs(
  request: Request, grid: Mapping[str, Sequence[str]], folder: pathlib.Path
) -> dict[pathlib.Path, Request]:
  """By workdir. Every run's settings are checked before the first one starts."""
  for key, values in grid.items():
    if not values or key in request.changes:
      raise UsageError(f"--sweep={key} needs values, and no --config.{key} beside it.")
    if key in _SPLITTING and not (request.sources.val or request.sources.val_pages):
      raise UsageError(f"--sweep={key} would give each run other validation pages. Give --val.")
  runs = {}
  for values in itertools.product(*grid.values()):
    point = dict(zip(grid, values, strict=True))
    name = "_".join(re.sub(r"[^\w.=+-]+", "-", f"{k}={v.strip('[]()')}") for k, v in point.items())
    if (workdir := folder / name) in runs:
      raise UsageError(f"--sweep names the run {name} twice. Give each value once.")
    runs[workdir] = run = dataclasses.replace(
      request,
      changes=request.changes | point,
      # Hidden, so that WORKDIR/*/ means the runs.
      cache=request.cache or folder / ".cache",
      profile=request.profile and request.profile / name,
    )
    recipes.changed(resolve(run, workdir)[0], run.changes)
  return runs


def _comparison(runs: Mapping[pathlib.Path, Request], own: Outcome) -> str:
  """On the validation pages of one of the runs. Empty until all have ended."""
  trained = []
  for workdir, request in runs.items():
    ended = read_json(workdir / _ENDED) if (workdir / _ENDED).is_file() else {}
    if ended.get("changes") != request.changes:
      say(f"{workdir} has not ended. The shard that ends last compares the runs.")
      return ""
    trained += [] if ended["diverged"] else [workdir]
  network = runs[own.workdir].network
  if len(trained) < 2 or not isinstance(load_model(own.workdir, network).architecture, Labeller):
    return ""
  return str(
    compare([load(path, network=network) if network else path for path in trained], own.validation)
  )
