"""Runs a plan's stages, each in a workdir of its own and from the model of the one before."""

import dataclasses
import pathlib
import shlex
from typing import Any

import jax
from jax.experimental import multihost_utils

from staffjax._src.networks.folder import Model, write_model
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.errors import UsageError
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import say
from staffjax._src.training.plans import PLANS, Plan
from staffjax._src.training.run import Order, run_training
from staffjax._src.training.workdir import Progress


def plan_of(recipe: str) -> Plan:
  if recipe not in PLANS:
    raise UsageError(f"the recipe {recipe} has no stages. These have: {', '.join(PLANS)}.")
  return PLANS[recipe]


def stage_numbers(plan: Plan, wanted: str) -> range:
  """`wanted` is "all", a number from 1, or a range such as "2-3"."""
  count = len(plan.stages)
  first, _, last = (f"1-{count}" if wanted == "all" else wanted).partition("-")
  last = last or first
  if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= count):
    raise UsageError(f"stages is {wanted!r}. Give all, or a number or range from 1 to {count}.")
  return range(int(first), int(last) + 1)


def stage_order(order: Order, number: int, root: pathlib.Path) -> Order:
  """What the user gave replaces the plan's folders, and comes on top of its settings."""
  plan = plan_of(order.recipe)
  stage = plan.stages[number - 1]
  given = {name: value for name, value in vars(order.sources).items() if value}
  planned = {name: value for name, value in vars(stage.sources or plan.sources).items() if value}
  folders: dict[str, Any] = {
    name: str(root / value) if isinstance(value, str) else tuple(str(root / v) for v in value)
    for name, value in planned.items()
  }
  return dataclasses.replace(
    order,
    recipe=stage.recipe or order.recipe,
    changes=stage.config | order.changes,
    sources=Sources(**(folders | given)),
    terms=order.terms or ("" if given else plan.terms),
    command=shlex.join(["staffjax", "train", f"--recipe={order.recipe}", f"--stages={number}"])
    + "".join(f" {shlex.quote(f'--config.{k}={v}')}" for k, v in order.changes.items()),
  )


def run_stages(
  order: Order, wanted: str, root: pathlib.Path, folder: pathlib.Path
) -> tuple[Progress, pathlib.Path]:
  """Returns the last stage's progress and workdir, and leaves its best model in `model/`.

  `order.init` starts the first of the wanted stages.
  """
  plan = plan_of(order.recipe)
  numbers = stage_numbers(plan, wanted)
  before = folder / f"stage-{numbers[0] - 1}"
  start = order.init or (plan.init if numbers[0] == 1 else str(before))
  if start == str(before) and not (before / "model").is_dir():
    raise UsageError(
      f"{before}: no model here. Run that stage first, or give its weights as --init."
    )
  for number in numbers:
    if not jax.process_index():
      say(f"Stage {number} of {len(plan.stages)}.")
    stage = dataclasses.replace(
      stage_order(order, number, root),
      init=start,
      teacher=order.teacher or _teacher(plan.stages[number - 1].teacher, folder),
      cache=order.cache or folder / "cache",
    )
    start = str(folder / f"stage-{number}")
    progress = run_training(stage, pathlib.Path(start))
    if not jax.process_index():
      model = load_model(start)
      if plan.blend and number == len(plan.stages):
        model = _blended(model, load_model(stage.init), plan.blend)
      write_model(model, folder / "model")
    if jax.process_count() > 1:
      multihost_utils.sync_global_devices("stage")
  return progress, pathlib.Path(start)


def _blended(model: Model, other: Model, share: float) -> Model:
  weights = {k: share * other.weights[k] + (1 - share) * w for k, w in model.weights.items()}
  scores = {"validation before the blend": model.about["scores"]["validation"]}
  return dataclasses.replace(model, weights=weights, about={**model.about, "scores": scores})


def _teacher(number: int, folder: pathlib.Path) -> str:
  earlier = folder / f"stage-{number}"
  if number and not (earlier / "model").is_dir():
    raise UsageError(
      f"{earlier}: no model here to label the scans. Run that stage, or give it as --teacher."
    )
  return str(earlier) if number else ""
