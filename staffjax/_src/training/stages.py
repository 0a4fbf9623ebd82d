"""Runs a plan's stages, each in a workdir of its own and from the model of the one before."""

import dataclasses
import pathlib
from typing import Any

import jax
from jax.experimental import multihost_utils

from staffjax._src.networks.folder import write_model
from staffjax._src.pipeline.registry import SHIPPED, load_model
from staffjax._src.system.errors import UsageError
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import say
from staffjax._src.training.plans import Plan
from staffjax._src.training.recipes import plans
from staffjax._src.training.run import Outcome, Request, command_of, run_training


def plan_of(recipe: str) -> Plan:
  if recipe not in plans():
    raise UsageError(f"the recipe {recipe} has no stages. These have: {', '.join(plans())}.")
  return plans()[recipe]


def stage_numbers(plan: Plan, wanted: str) -> range:
  """`wanted` is "all", a number from 1, or a range such as "2-3"."""
  count = len(plan.stages)
  first, _, last = (f"1-{count}" if wanted == "all" else wanted).partition("-")
  last = last or first
  if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= count):
    raise UsageError(f"stages is {wanted!r}. Give all, or a number or range from 1 to {count}.")
  return range(int(first), int(last) + 1)


def stage_request(request: Request, number: int, root: pathlib.Path) -> Request:
  """What the user gave replaces the plan's folders, and comes on top of its settings."""
  plan = plan_of(request.recipe)
  stage = plan.stages[number - 1]
  given = {name: value for name, value in vars(request.sources).items() if value}
  planned = {name: value for name, value in vars(stage.sources or plan.sources).items() if value}
  folders: dict[str, Any] = {
    name: str(root / value) if isinstance(value, str) else tuple(str(root / v) for v in value)
    for name, value in planned.items()
  }
  return dataclasses.replace(
    request,
    recipe=stage.recipe or request.recipe,
    changes=stage.config | request.changes,
    sources=Sources(**(folders | given)),
    terms=request.terms or ("" if given else plan.terms),
  )


def run_stages(request: Request, wanted: str, root: pathlib.Path, folder: pathlib.Path) -> Outcome:
  """Returns the last stage's outcome, and leaves its best model in `model/`.

  `request.init` starts the first of the wanted stages.
  """
  plan = plan_of(request.recipe)
  numbers = stage_numbers(plan, wanted)
  before = folder / f"stage-{numbers[0] - 1}"
  start = request.init or (plan.init if numbers[0] == 1 else str(before))
  if start == str(before) and not (before / "model").is_dir():
    raise UsageError(
      f"{before}: no model here. Run that stage first, or give its weights as --init."
    )
  for number in numbers:
    if not jax.process_index():
      say(f"Stage {number} of {len(plan.stages)}.")
    # Only the first of the wanted stages starts from `request.init`.
    asked = dataclasses.replace(request, init=request.init if number == numbers[0] else "")
    stage = dataclasses.replace(
      stage_request(request, number, root),
      init=start,
      teacher=request.teacher or _teacher(plan, number, folder),
      cache=request.cache or folder / "cache",
      command=command_of(asked, folder, stages=number, root=root),
    )
    start = str(folder / f"stage-{number}")
    outcome = run_training(stage, pathlib.Path(start))
    if not jax.process_index():
      model = load_model(start)
      if plan.finish and number == len(plan.stages):
        model = plan.finish(model, load_model(stage.init or start))
      write_model(model, folder / "model")
    if jax.process_count() > 1:
      multihost_utils.sync_global_devices("stage")
  return outcome


def _teacher(plan: Plan, stage: int, folder: pathlib.Path) -> str:
  number = plan.stages[stage - 1].teacher
  for name in (number, plan.teacher):
    if name in SHIPPED:
      return str(name)
  earlier = folder / f"stage-{number}"
  if number and not (earlier / "model").is_dir():
    raise UsageError(
      f"{earlier}: no model here to label the scans. Run that stage, or give it as --teacher."
    )
  return str(earlier) if number else ""
