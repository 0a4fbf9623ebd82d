"""usage: staffjax train --recipe=NAME --data=DIR --workdir=DIR [--config.KEY=VALUE]...

Trains a model. The same command resumes a run that was stopped. Afterwards, give the workdir to
`staffjax remove` as its --method.

  staffjax train --recipe=finetune --data=painted/ --workdir=runs/book
  staffjax train --recipe=sae --data=icdar2013/ --workdir=runs/sae --config.network.filters=64
  staffjax train --recipe=open --stages=all --workdir=runs/open
"""

import shlex
from collections.abc import Sequence
from typing import Any

from absl import flags as absl_flags

from staffjax._src.apps.cli import cluster_flags, data_flags
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError

FLAG_FAMILY = "--config."
_PASSED_ON = (
  *("workdir", "data", "val", "init", "stages", "root", "symbols", "scans", "scores", "paper"),
  *("teacher", "layers", "cache", "terms"),
)


def define_flags(flags: absl_flags.FlagValues) -> None:
  from staffjax._src.training.recipes import RECIPES

  for name, text in {
    "recipe": f"One of: {', '.join(RECIPES)}.",
    "workdir": "Where the run keeps its state, curves and best model.",
    "init": "A model to start from: a name, model folder or workdir.",
    "teacher": "The model that labels --scans. Unset: --init, or else default.",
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
  absl_flags.DEFINE_bool(
    "print_config", False, "List the recipe's --config settings and stop.", flag_values=flags
  )
  data_flags.define_flags(flags)
  cluster_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  from staffjax._src.training.recipes import named_recipe

  if not flags.recipe:
    raise UsageError("no recipe. Give --recipe=NAME; staffjax train --help lists them.")
  changes = _changes(arguments)
  if flags.print_config:
    _print_config(flags.recipe, changes, flags.stages)
    return 0
  if not flags.workdir:
    raise UsageError("no workdir. Give --workdir=DIR, a folder for this run.")
  named_recipe(flags.recipe)
  index, _ = cluster_flags.join(flags)
  from staffjax._src.training.api import train
  from staffjax._src.training.tasks.staff_validation import MEASURES

  given: dict[str, Any] = {name: flags[name].value for name in _PASSED_ON if flags[name].value}
  done = train(flags.recipe, config=changes, colours=data_flags.colours(flags), **given)
  if index == 0:
    folder = shlex.quote(flags.workdir)
    use = f"Use it with: staffjax remove PAGES --out=DIR --method={folder}"
    if done.measure in MEASURES.values():
      use = f"It is in {done.model}."
    print(f"Best validation {done.measure}: {done.best_score:.2f}, at step {done.best_step}. {use}")
  return 0


def _print_config(name: str, changes: dict[str, str], wanted: str | None) -> None:
  from staffjax._src.training.recipes import named_recipe

  recipes = {0: named_recipe(name, changes)}
  if wanted:
    from staffjax._src.training import stages

    plan = stages.plan_of(name)
    chosen = {number: plan.stages[number - 1] for number in stages.stage_numbers(plan, wanted)}
    recipes = {n: named_recipe(s.recipe or name, s.config | changes) for n, s in chosen.items()}
  for number, recipe in recipes.items():
    if number:
      print(f"# Stage {number}")
    for key, value in settings.flatten(settings.to_json(recipe)).items():
      print(f"{FLAG_FAMILY}{key}={settings.as_text(value)}")


def _changes(arguments: Sequence[str]) -> dict[str, str]:
  changes = {}
  for word in arguments:
    key, equals, value = word.removeprefix(FLAG_FAMILY).partition("=")
    if not (word.startswith(FLAG_FAMILY) and equals):
      raise UsageError(
        f"unexpected {word!r}. Write settings as --config.KEY=VALUE, data as --data=DIR."
      )
    changes[key] = value
  return changes
