"""A whole training run, from the user's folders to a model."""

import dataclasses
import pathlib
from typing import Any

import jax

from staffjax._src.legacy.architectures import Cascade, Compact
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
from staffjax._src.training.corpus import Corpus, Sources, gather, mined
from staffjax._src.training.recipe import Recipe

_UNSTATED = "Not stated. Give --terms when training to record them."
# Only the compact network has these, so a command that sets one means that network.
_U_NET_SETTINGS = frozenset(f"network.{key}" for key in ("widths", "encoder", "decoder", "sure"))
_LINEAGE = ("recipe", "command", "terms", "step", "init")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Order:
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
  order: Order, folder: pathlib.Path, *, device_count: int | None = None
) -> workdir.Progress:
  devices.configure()
  if order.recipe == recipes.ADAPT.name:
    if not order.sources.scans:
      raise UsageError("the recipe adapt needs the book's pages. Give --scans=DIR.")
    order = dataclasses.replace(order, init=order.init or "default")
  start = load_model(order.init, order.network) if order.init else None
  begun = workdir.begun(folder, order.network)
  # A run goes on under the defaults that it began with, whatever the recipe's are today.
  resumed = begun if begun and begun.recipe.name in _names_of(order.recipe) else None
  defaults = resumed.defaults if resumed else _defaults(order, start)
  recipe, sources = recipes.changed(defaults, order.changes), order.sources
  if not (sources.data or sources.data_pages or recipe.patches.generated):
    raise UsageError(f"the recipe {recipe.name} needs labelled pages. Give --data=DIR.")
  with workdir.locked(folder):
    teacher = load_model(order.teacher) if order.teacher else start
    corpus = gather(recipe, sources, order.cache or folder / "cache", teacher)
    if recipe.adapt and resumed:
      recipe = finetune.as_adapted(recipe, resumed.recipe)
    elif recipe.adapt:
      recipe, start = finetune.adapt(recipe, corpus, start)
    if recipe.patches.mined:
      corpus = mined(corpus, start)
    inputs = {**_census(corpus), "init": start.digest() if start else ""}
    if resumed and (order.init in SHIPPED or (recipe.adapt and not order.init)):
      # A shipped model may have changed since, and its part is played.
      inputs["init"] = resumed.inputs["init"]
    workdir.claim(folder, defaults, recipe, inputs)
    about = _card(order, corpus, start)
    progress = loop.train(
      recipe, corpus, folder, init=start, about=about, device_count=device_count
    )
    if recipe.adapt:
      start = start or finetune.best_fit(corpus, len(recipe.classes))
      finetune.report(start, corpus, folder, silent=jax.process_index() > 0)
  return progress


def _names_of(recipe: str) -> tuple[str, str]:
  """Before 0.3, the recipes of the compact networks had no prefix."""
  return recipe, recipe.removeprefix("compact_")


def _defaults(order: Order, start: Model | None) -> Recipe:
  """The named recipe, with the network that the user brings."""
  recipe = recipes.named_recipe(order.recipe)
  network = recipe.network
  if order.network:
    if recipe.adapt and not start:
      raise UsageError(f"the recipe {recipe.name} starts from a model. Give init, or another one.")
    named = order.changes.get("classes")
    classes = len(named.split(",") if named else recipe.classes or label.CLASSES)
    network = start.architecture if start else own.architecture_of(order.network, classes)
  elif (
    not isinstance(network, Cascade | Compact) or order.changes.get("graft", "").lower() == "true"
  ):
    pass
  elif start and isinstance(start.architecture, Cascade):
    network = start.architecture
  elif start and isinstance(start.architecture, Compact):
    network = dataclasses.replace(
      start.architecture, colour=isinstance(network, Compact) and network.colour
    )
  elif isinstance(network, Cascade) and not _U_NET_SETTINGS.isdisjoint(order.changes):
    network = recipes.COMPACT
  if start and recipe.name == recipes.ADAPT.name:
    if not isinstance(start.architecture, Cascade):
      raise UsageError(f"adapt starts from default, open or a model like them, not {order.init}.")
    recipe = dataclasses.replace(recipe, classes=start.classes, reading=start.reading)
  try:
    return dataclasses.replace(recipe, network=network)
  except ValueError as error:
    raise UsageError(f"this network does not suit the recipe {recipe.name}: {error}.") from error


def _card(order: Order, corpus: Corpus, start: Model | None) -> dict[str, Any]:
  about = {
    "staffjax": VERSION,
    "recipe": order.recipe,
    "command": order.command,
    "data": {**settings.to_json(order.sources), **_census(corpus)},
    "terms": order.terms or _UNSTATED,
  }
  if start:
    about["init"] = {key: start.about[key] for key in _LINEAGE if key in start.about}
  return about


def _census(corpus: Corpus) -> dict[str, int]:
  """Tells one corpus from another, wherever its folders have moved."""
  return {
    "pages": len(corpus.real),
    "labelled_ink_pixels": sum(sum(entry.counts[1:]) for entry in corpus.real),
    "generated_pages": len(corpus.entries(slice(2, 5))),
    "model_labelled_pages": len(corpus.entries(slice(5, None))),
    "validation_pages": len(corpus.validation),
    "papers": len(corpus.papers),
  }
