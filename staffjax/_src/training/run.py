"""A whole training run, from the user's folders to a model."""

import dataclasses
import pathlib
import pkgutil
import shlex
from typing import Any

import jax

from staffjax._src.data.datasets.example import Example
from staffjax._src.networks import own
from staffjax._src.networks.architectures import Builder, Labeller
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pipeline import devices
from staffjax._src.pipeline.registry import SHIPPED, load_model
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.system.version import VERSION
from staffjax._src.training import finetune, loop, recipes, workdir
from staffjax._src.training.corpus import Corpus, Sources, page_code
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.task import check, measure_of, task_of, with_network

_AS_MEANT = "staffjax._src.legacy.training.meanings:as_meant"
_UNSTATED = "Not stated. Give --terms when training to record them."
_LINEAGE = ("recipe", "command", "settings", "digests", "terms", "step", "init")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
  """What the user asked for.

  Attributes:
    changes: To the recipe, by dotted key.
    init: The name or folder of a model to start from.
    starts: Those that fine-tuning chooses from, without `init`.
    teacher: The model that labels scans, if that is not `init`.
    network: Makes a module to train in place of the recipe's.
    profile: A folder for a trace of a few steps.
    command: For the card, like `terms`. By default, the one that `command_of` gives.
  """

  recipe: str
  changes: dict[str, str] = dataclasses.field(default_factory=dict)
  sources: Sources = dataclasses.field(default_factory=Sources)
  init: str = ""
  starts: tuple[str, ...] = ("manuscript", "default")
  teacher: str = ""
  network: Builder | None = None
  cache: pathlib.Path | None = None
  profile: pathlib.Path | None = None
  command: str = ""
  terms: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcome(workdir.Progress):
  """The end of a run, with the name of its score and the pages that it validated on."""

  workdir: pathlib.Path
  measure: str
  validation: list[Example]


def resolve(
  request: Request, folder: pathlib.Path
) -> tuple[Recipe, Model | None, workdir.Record | None]:
  """The recipe before the user's changes, the starting model, and the run that is resumed."""
  if request.recipe == "adapt" and not request.sources.scans:
    raise UsageError("the recipe adapt needs the book's pages. Give --scans=DIR.")
  if request.sources.distil and (request.teacher or not request.sources.scans):
    raise UsageError("--distil labels unlabelled pages. Give --scans=DIR, and no --teacher.")
  start = load_model(name, request.network) if (name := init_of(request)) else None
  begun = workdir.begun(folder, request.network)
  # A run goes on under the defaults that it began with, whatever the recipe's are today.
  resumed = begun if begun and begun.recipe.name in _names_of(request.recipe) else None
  return resumed.defaults if resumed else defaults_for(request, start), start, resumed


def run_training(
  request: Request, folder: pathlib.Path, *, device_count: int | None = None
) -> Outcome:
  devices.configure()
  defaults, start, resumed = resolve(request, folder)
  recipe, sources = recipes.changed(defaults, request.changes), request.sources
  named_teacher = sources.distil or request.teacher
  teacher = load_model(named_teacher) if named_teacher else start
  if sources.distil and teacher:
    _ = teacher.labeller  # Raises if it is none.
  with workdir.locked(folder):
    cache = request.cache or folder / "cache"
    corpus = task_of(recipe.network).gather(recipe, sources, cache, teacher)
    if recipe.fit_to_data and not (start or resumed):
      start = finetune.best_fit(corpus, finetune.class_count(corpus), request.starts)
      if request.recipe in task_of(start.architecture).recipes:
        defaults = defaults_for(request, start)
        recipe = recipes.changed(defaults, request.changes)
        corpus = task_of(recipe.network).gather(recipe, sources, cache, teacher)
    if recipe.fit_to_data and resumed:
      recipe = finetune.as_fitted(recipe, resumed.recipe)
    elif recipe.fit_to_data and start:
      recipe = finetune.fitted(recipe, corpus, start)
    corpus = task_of(recipe.network).prepare(corpus, recipe, start)
    digests = {
      "init": start.digest() if start else "",
      "teacher": teacher.digest() if teacher and named_teacher and sources.scans else "",
    }
    inputs = {**corpus.census(), **digests, "distil": bool(sources.distil)}
    # A shipped model may have changed since the run began.
    if resumed and (init_of(request) in SHIPPED or (recipe.fit_to_data and not request.init)):
      inputs["init"] = resumed.inputs["init"]
    if resumed and named_teacher in SHIPPED:
      inputs["teacher"] = resumed.inputs.get("teacher") or inputs["teacher"]
    inputs["page_code"] = page_code()
    same_code = resumed and resumed.inputs.get("page_code") == page_code()
    workdir.claim(
      folder, defaults, recipe, inputs, () if same_code else ("page_code", *corpus.derived)
    )
    about = _card(request, folder, corpus, start) | {
      "digests": {k: inputs[k] for k in digests if inputs[k]}
    }
    progress = loop.train(
      recipe,
      corpus,
      folder,
      init=start,
      about=about,
      device_count=device_count,
      profile=request.profile,
    )
    if recipe.fit_to_data:
      start = start or finetune.best_fit(corpus, len(recipe.classes), request.starts)
      finetune.report(start, corpus, folder, silent=jax.process_index() > 0)
  return Outcome(
    **vars(progress), workdir=folder, measure=measure_of(recipe), validation=corpus.validation
  )


def as_meant(request: Request, *circumstances: Any) -> Request:
  """With today's name for any recipe or model that an earlier release called otherwise."""
  return pkgutil.resolve_name(_AS_MEANT)(request, *circumstances)


def command_of(request: Request, folder: pathlib.Path, **flags: object) -> str:
  """The command, with any further `flags`, that makes this run."""
  if request.network or request.sources.data_pages or request.sources.val_pages:
    return f"staffjax.train({request.recipe!r}, config={request.changes!r}, ...)"
  colours = [f"{colour:06x}" for colour in request.sources.colours]
  flags = {"recipe": request.recipe, **flags, **settings.to_json(request.sources)}
  flags |= {"colours": colours, "init": request.init, "teacher": request.teacher}
  words = [f"--{name}={settings.as_text(value)}" for name, value in flags.items() if value]
  words += [f"--config.{key}={value}" for key, value in request.changes.items()]
  return shlex.join(["staffjax", "train", *words, f"--workdir={folder}"])


def init_of(request: Request) -> str:
  return request.init or ("default" if request.recipe == "adapt" else "")


def _names_of(recipe: str) -> tuple[str, str]:
  """A recipe may have had another name in an earlier release."""
  return recipe, "default" if recipe == "cascade" else recipe.removeprefix("compact_")


def defaults_for(request: Request, start: Model | None) -> Recipe:
  """The named recipe, with the network that the user brings."""
  recipe = recipes.named_recipe(request.recipe)
  if start:
    recipe = task_of(start.architecture).recipes.get(request.recipe, recipe)
  recipe = task_of(recipe.network).from_start(recipe, start, request.changes)
  network = recipe.network
  if request.sources.distil:
    if not isinstance(network, Labeller):
      raise UsageError(f"the recipe {recipe.name} labels no pixels. Leave out --distil.")
    recipe = dataclasses.replace(recipe, patches=recipe.patches.for_distilling())
    recipe = task_of(network).for_distilling(recipe)
  if request.network:
    if recipe.fit_to_data and not start:
      raise UsageError(f"the recipe {recipe.name} starts from a model. Give init, or another one.")
    named = request.changes.get("classes")
    classes = len(named.split(",") if named else recipe.classes or label.CLASSES)
    network = start.architecture if start else own.architecture_of(request.network, classes)
  try:
    check(recipe := with_network(recipe, network))
    return recipe
  except ValueError as error:
    raise UsageError(f"this network does not suit the recipe {recipe.name}: {error}.") from error


def _card(
  request: Request, folder: pathlib.Path, corpus: Corpus, start: Model | None
) -> dict[str, Any]:
  about = {
    "staffjax": VERSION,
    "recipe": request.recipe,
    "command": request.command or command_of(request, folder),
    "data": {**settings.to_json(request.sources), **corpus.census()},
    "terms": request.terms or _UNSTATED,
  }
  if start:
    about["init"] = {key: start.about[key] for key in _LINEAGE if key in start.about}
  return about
