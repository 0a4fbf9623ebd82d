"""A whole training run, from the user's folders to a model."""

import dataclasses
import pathlib
from typing import Any

import jax

from staffjax._src.networks import own
from staffjax._src.networks.architectures import Builder
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pipeline import devices
from staffjax._src.pipeline.registry import SHIPPED, load_model
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.system.version import VERSION
from staffjax._src.training import finetune, loop, recipes, workdir
from staffjax._src.training.corpus import Corpus, Sources
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.task import check, task_of, with_network

_UNSTATED = "Not stated. Give --terms when training to record them."
_LINEAGE = ("recipe", "command", "terms", "step", "init")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
  """What the user asked for.

  Attributes:
    changes: To the recipe, by dotted key.
    init: The name or folder of a model to start from.
    teacher: The same for the model that labels scans, if that is not `init`.
    network: Makes a module to train in place of the recipe's.
    command: For the card, like `terms`.
  """

  recipe: str
  changes: dict[str, str] = dataclasses.field(default_factory=dict)
  sources: Sources = dataclasses.field(default_factory=Sources)
  init: str = ""
  teacher: str = ""
  network: Builder | None = None
  cache: pathlib.Path | None = None
  command: str = ""
  terms: str = ""


def run_training(
  request: Request, folder: pathlib.Path, *, device_count: int | None = None
) -> workdir.Progress:
  devices.configure()
  if request.recipe == "adapt":
    if not request.sources.scans:
      raise UsageError("the recipe adapt needs the book's pages. Give --scans=DIR.")
    request = dataclasses.replace(request, init=request.init or "default")
  start = load_model(request.init, request.network) if request.init else None
  begun = workdir.begun(folder, request.network)
  # A run goes on under the defaults that it began with, whatever the recipe's are today.
  resumed = begun if begun and begun.recipe.name in _names_of(request.recipe) else None
  defaults = resumed.defaults if resumed else _defaults(request, start)
  recipe, sources = recipes.changed(defaults, request.changes), request.sources
  with workdir.locked(folder):
    teacher = load_model(request.teacher) if request.teacher else start
    corpus = task_of(recipe.network).gather(
      recipe, sources, request.cache or folder / "cache", teacher
    )
    if recipe.fit_to_data and resumed:
      recipe = finetune.as_fitted(recipe, resumed.recipe)
    elif recipe.fit_to_data:
      recipe, start = finetune.fitted(recipe, corpus, start)
    corpus = task_of(recipe.network).prepare(corpus, recipe, start)
    inputs = {**corpus.census(), "init": start.digest() if start else ""}
    if resumed and (request.init in SHIPPED or (recipe.fit_to_data and not request.init)):
      # A shipped model may have changed since, and its part is played.
      inputs["init"] = resumed.inputs["init"]
    workdir.claim(folder, defaults, recipe, inputs)
    about = _card(request, corpus, start)
    progress = loop.train(
      recipe, corpus, folder, init=start, about=about, device_count=device_count
    )
    if recipe.fit_to_data:
      start = start or finetune.best_fit(corpus, len(recipe.classes))
      finetune.report(start, corpus, folder, silent=jax.process_index() > 0)
  return progress


def _names_of(recipe: str) -> tuple[str, str]:
  """Before 0.3, the recipes of the compact networks had no prefix."""
  return recipe, recipe.removeprefix("compact_")


def _defaults(request: Request, start: Model | None) -> Recipe:
  """The named recipe, with the network that the user brings."""
  recipe = recipes.named_recipe(request.recipe)
  recipe = task_of(recipe.network).from_start(recipe, start, request.changes)
  network = recipe.network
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


def _card(request: Request, corpus: Corpus, start: Model | None) -> dict[str, Any]:
  about = {
    "staffjax": VERSION,
    "recipe": request.recipe,
    "command": request.command,
    "data": {**settings.to_json(request.sources), **corpus.census()},
    "terms": request.terms or _UNSTATED,
  }
  if start:
    about["init"] = {key: start.about[key] for key in _LINEAGE if key in start.about}
  return about
