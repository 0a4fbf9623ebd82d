"""usage: staffjax train --recipe=NAME --data=DIR --workdir=DIR [--config.KEY=VALUE]...

Trains a model. The same command resumes a run that was stopped. Afterwards, give the workdir to
`staffjax remove` as its --method.

  staffjax train --recipe=finetune --data=painted/ --workdir=runs/book
  staffjax train --recipe=sae --data=icdar2013/ --workdir=runs/sae --config.network.filters=64
"""

import dataclasses
import pathlib
import shlex
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.cli import cluster_flags, data_flags
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError

FLAG_FAMILY = "--config."
_ON_THE_CARD = ("recipe", "data", "val", "symbols", "paper", "init", "layers", "colours")


def define_flags(flags: absl_flags.FlagValues) -> None:
  from staffjax._src.training.recipes import RECIPES

  for name, text in {
    "recipe": f"One of: {', '.join(RECIPES)}.",
    "workdir": "Where the run keeps its state, curves and best model.",
    "init": "A model to start from: a name, model folder or workdir.",
    "paper": "A folder of pictures of blank paper, for generated damage.",
    "cache": "Where pages are cached, to share them between runs. Unset: in the workdir.",
    "terms": "The terms of your data, for the model's card.",
  }.items():
    absl_flags.DEFINE_string(name, None, text, flag_values=flags)
  for name, text in {
    "data": "Datasets to train on, separated by commas.",
    "val": "Datasets to validate on. Unset: a part of --data is set aside.",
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
  recipe = named_recipe(flags.recipe, _changes(arguments))
  if flags.print_config:
    for key, value in settings.flatten(dataclasses.asdict(recipe)).items():
      text = ",".join(map(str, value)) if isinstance(value, list) else value
      print(f"{FLAG_FAMILY}{key}={text}")
    return 0
  if not flags.workdir:
    raise UsageError("no workdir. Give --workdir=DIR, a folder for this run.")
  index, _ = cluster_flags.join(flags)
  from staffjax._src.training.corpus import Sources
  from staffjax._src.training.run import run_training

  sources = Sources(
    data=tuple(flags.data),
    val=tuple(flags.val),
    symbols=tuple(flags.symbols),
    paper=flags.paper or "",
    layers=tuple(flags.layers),
    colours=data_flags.colours(flags),
  )
  given = [flags[name].serialize() for name in _ON_THE_CARD if flags[name].value]
  progress = run_training(
    recipe,
    sources,
    pathlib.Path(flags.workdir),
    init=flags.init or "",
    cache=pathlib.Path(flags.cache) if flags.cache else None,
    command=shlex.join(["staffjax", "train", *given, *arguments, f"--workdir={flags.workdir}"]),
    terms=flags.terms or "",
  )
  if index == 0:
    print(
      f"Best validation {recipe.validation.measure}: {progress.best_score:.2f}, at step "
      f"{progress.best_step}. Use it with: staffjax remove PAGES --out=DIR "
      f"--method={shlex.quote(flags.workdir)}"
    )
  return 0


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
