"""usage: staffjax train --recipe=NAME --data=DIR --workdir=DIR [--config.KEY=VALUE]...

Trains a model. The same command resumes a run that was stopped. Afterwards, give the workdir to
`staffjax remove` as its --method.

  staffjax train --recipe=finetune --data=painted/ --workdir=runs/book
  staffjax train --recipe=sae --data=icdar2013/ --workdir=runs/sae --config.network.filters=64
  staffjax train --recipe=sae --data=pages/ --workdir=runs/grid --sweep=seed=0,1 --sweep=batch=8,16
  staffjax train --recipe=open --stages=all --workdir=runs/open
"""

import re
import shlex
import textwrap
from collections.abc import Sequence
from typing import Any

from absl import flags as absl_flags

from staffjax._src.apps.cli import cluster_flags, data_flags
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError

FLAG_FAMILY = "--config."
_PASSED_ON = (
  *("workdir", "data", "val", "init", "stages", "root", "symbols", "scans", "scores", "paper"),
  *("teacher", "layers", "cache", "terms", "distil", "shard", "profile"),
)


def define_flags(flags: absl_flags.FlagValues) -> None:
  from staffjax._src.training.recipes import RECIPES

  for name, text in {
    "recipe": f"One of: {', '.join(RECIPES)}.",
    "workdir": "Where the run keeps its state, curves and best model.",
    "init": "A model to start from: a name, model folder or workdir.",
    "teacher": "The model that labels --scans. Unset: --init, or else default.",
    "distil": "A model whose probabilities on --scans are learned, junctions and faint marks too.",
    "shard": "I/N: make only every Nth run of the sweep, from run I. Unset: by the Slurm array.",
    "profile": "A folder for a JAX trace of five steps.",
    "stages": "Run these stages of a shipped model's recipe, on the data that it names: all, a "
    "number, or a range such as 2-3.",
    "root": "With --stages: the folder that staffjax data built. Unset: data.",
    "paper": "A folder of pictures of blank paper, for generated damage.",
    "scores": "A folder of MusicXML files, for the generator to engrave.",
    "cache": "Where pages are cached, to share them between runs. Unset: in the workdir.",
    "terms": "The terms of your data, for the model's card.",
  }.items():
    absl_flags.DEFINE_string(name, None, text, flag_values=flags)
  for name, text in {
    "data": "Datasets to train on, separated by commas.",
    "val": "Datasets to validate on. Unset: a part of --data is set aside.",
    "scans": "Folders of unlabelled scans. A model labels what is certain there.",
    "symbols": "Datasets whose symbols the generator lays over new staves.",
  }.items():
    absl_flags.DEFINE_list(name, [], text, flag_values=flags)
  absl_flags.DEFINE_multi_string(
    "sweep",
    [],
    "KEY=V1,V2: a run for each value of this setting, in a folder of the workdir. Repeat it for a "
    "grid. Write a list as [1,2].",
    flag_values=flags,
  )
  absl_flags.DEFINE_bool(
    "print_config",
    False,
    "List the settings that the recipe uses, with their meanings, and stop. --flagfile=FILE reads "
    "such a list.",
    flag_values=flags,
  )
  data_flags.define_flags(flags)
  cluster_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  from staffjax._src.training.recipes import named_recipe

  if not flags.recipe:
    raise UsageError("no recipe. Give --recipe=NAME; staffjax train --help lists them.")
  changes, sweep = _changes(arguments), _grid(flags.sweep)
  if flags.print_config:
    _print_config(flags.recipe, changes, flags.stages, flags.init)
    return 0
  if not flags.workdir:
    raise UsageError("no workdir. Give --workdir=DIR, a folder for this run.")
  named_recipe(flags.recipe)
  index, _ = cluster_flags.join(flags)
  from staffjax._src.apps.training import train
  from staffjax._src.training.tasks.staff_validation import MEASURES

  given: dict[str, Any] = {name: flags[name].value for name in _PASSED_ON if flags[name].value}
  done = train(
    flags.recipe, config=changes, sweep=sweep, colours=data_flags.colours(flags), **given
  )
  if index == 0:
    for each in done.runs:
      print(f"{each.model.parent}: validation {each.measure} {each.best_score:.2f}")
    folder = shlex.quote(str(done.model.parent) if sweep else flags.workdir)
    use = f"Use it with: staffjax remove PAGES --out=DIR --method={folder}"
    if done.measure in MEASURES.values():
      use = f"It is in {done.model}."
    print(f"Best validation {done.measure}: {done.best_score:.2f}, at step {done.best_step}. {use}")
    if done.comparison:
      print(f"\n{done.comparison}")
  return 0


def _print_config(name: str, changes: dict[str, str], wanted: str | None, init: str | None) -> None:
  from staffjax._src.training.recipes import changed, described, named_recipe
  from staffjax._src.training.run import Request, as_meant, defaults_for, init_of

  request = as_meant(Request(recipe=name, changes=changes, init=init or ""), None, wanted or "")
  name, init = request.recipe, init_of(request)
  if wanted:
    from staffjax._src.training import stages

    plan = stages.plan_of(name)
    chosen = {number: plan.stages[number - 1] for number in stages.stage_numbers(plan, wanted)}
    recipes = {n: named_recipe(s.recipe or name, s.config | changes) for n, s in chosen.items()}
  elif init:
    from staffjax._src.pipeline.registry import load_model

    recipes = {0: changed(defaults_for(request, load_model(init)), changes)}
  else:
    recipes = {0: named_recipe(name, changes)}
  for number, recipe in recipes.items():
    if number:
      print(f"# Stage {number}")
    for key, value, meaning in described(recipe):
      comment = "".join(f"# {line}\n" for line in textwrap.wrap(meaning, 98))
      print(f"{comment}{FLAG_FAMILY}{key}={settings.as_text(value)}")


def _grid(words: Sequence[str]) -> dict[str, list[str]]:
  grid = {}
  for word in words:
    key, _, values = word.removeprefix("config.").partition("=")
    if key in grid or not (key and values):
      raise UsageError(f"--sweep is {word!r}. Give KEY=V1,V2, and each key once.")
    grid[key] = re.findall(r"\[[^]]*]|\([^)]*\)|[^,]+", values)
  return grid


def _changes(arguments: Sequence[str]) -> dict[str, str]:
  changes = {}
  # What --print_config writes can be given back, comments and all.
  for word in (word for word in arguments if not word.startswith("# ")):
    key, equals, value = word.removeprefix(FLAG_FAMILY).partition("=")
    if not (word.startswith(FLAG_FAMILY) and equals):
      raise UsageError(
        f"unexpected {word!r}. Write settings as --config.KEY=VALUE, data as --data=DIR."
      )
    changes[key] = value
  return changes
