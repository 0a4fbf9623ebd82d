"""The interface between the training loop and a kind of network."""

import dataclasses
import pathlib
import pkgutil
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from staffjax._src.data.datasets.example import Example
from staffjax._src.networks.architectures import Architecture
from staffjax._src.networks.folder import Model
from staffjax._src.system.errors import UsageError
from staffjax._src.training.corpus import Corpus, Sources
from staffjax._src.training.recipe import MEASURES, Feeding, Recipe
from staffjax._src.training.transfer import transferred
from staffjax._src.training.validation import Verdict, validate

Batch = dict[str, jax.Array]
Metrics = dict[str, jax.Array]

# By the architecture's kind. Each is imported when it is first needed.
TASKS = {
  "line_ink": "training.tasks.line_ink.task:TASK",
  "sae": "training.tasks.labeller:TASK",
  "pixel_cnn": "training.tasks.labeller:PIXEL_CNN",
  "own": "training.tasks.labeller:TASK",
  "unet": "training.tasks.adversarial:TASK",
  "finder": "training.tasks.staff:FINDER",
  "scale": "training.tasks.staff:SCALE",
  "outline": "training.tasks.outline:TASK",
  "cascade": "legacy.training.tasks:CASCADE",
  "compact": "legacy.training.tasks:COMPACT",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
  """How one kind of network is trained.

  Attributes:
    patches: The dataclass of `recipe.patches`.
    loss_settings: The dataclass of `recipe.loss`.
    gather: Fills the cache folder with the run's pages. The model, if any, labels the scans.
    example: The patch of a number, which depends on the seed and that number alone.
    loss: A network's loss on a batch, and further metrics to log.
    validate: Scores a model on the validation pages.
    measures: The scores by which the best model may be chosen, the usual one first.
    check: Raises ValueError if the recipe does not suit the network.
    unused: The keys of settings and groups that have no effect in this recipe.
    recipes: Its own forms of named recipes, for a run that starts from a model of its kind.
    transfer: Gives a starting model's weights the shapes of fresh ones, for so many classes.
    from_start: Fits a named recipe to the starting model and the user's changes.
    for_distilling: Further changes to a recipe that learns all of a teacher's answers.
    prepare: Brings the starting model to bear on the corpus, as in mining.
    finished: The architecture to write on the card.
    learner: Makes the `Learner` from the recipe and precision, where the plain one will not do.
    gains_colour: Fine-tuning on pages that are not bilevel gives a gray network colour inputs.
  """

  patches: type[Feeding]
  loss_settings: type
  gather: Callable[[Recipe, Sources, pathlib.Path, Model | None], Corpus]
  example: Callable[[Any, Recipe, int], dict[str, np.ndarray]]
  loss: Callable[[Any, Batch, Recipe, DTypeLike], tuple[jax.Array, Metrics]]
  validate: Callable[[Model, Sequence[Example], Recipe], Verdict] = lambda model, pages, _: (
    validate(model, pages, wholeness=True)
  )
  measures: tuple[str, ...] = MEASURES
  check: Callable[[Recipe], None] = lambda recipe: None
  unused: Callable[[Recipe], Collection[str]] = lambda recipe: ()
  recipes: Mapping[str, Recipe] = dataclasses.field(default_factory=dict)
  for_distilling: Callable[[Recipe], Recipe] = lambda recipe: recipe
  transfer: Callable[[Model, dict[str, np.ndarray], int], dict[str, np.ndarray]] = transferred
  from_start: Callable[[Recipe, Model | None, Mapping[str, str]], Recipe] = lambda recipe, *_: (
    recipe
  )
  prepare: Callable[[Any, Recipe, Model | None], Corpus] = lambda corpus, *_: corpus
  finished: Callable[[Recipe], Architecture] = lambda recipe: recipe.network
  learner: Callable[[Recipe, str], Any] | None = None
  gains_colour: bool = False


def task_of(network: Architecture) -> Task:
  return pkgutil.resolve_name(f"staffjax._src.{TASKS[network.kind]}")


def measure_of(recipe: Recipe) -> str:
  """The name of the score that chooses the best model."""
  measures = task_of(recipe.network).measures
  return recipe.validation.measure if recipe.validation.measure in measures else measures[0]


def check(recipe: Recipe) -> None:
  """Raises ValueError if the recipe's parts do not suit each other."""
  task = task_of(recipe.network)
  if recipe.validation.measure not in (*task.measures, *MEASURES):
    raise ValueError(f"validation.measure must be one of {', '.join(task.measures)}")
  task.check(recipe)


def with_network(recipe: Recipe, network: Architecture) -> Recipe:
  """The recipe for another network. Settings that both tasks have keep their values."""
  task = task_of(network)

  def converted(kind: type, old: Any) -> Any:
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: getattr(old, name) for name in names if hasattr(old, name)})

  try:
    patches = converted(task.patches, recipe.patches)
    loss = converted(task.loss_settings, recipe.loss)
  except TypeError as error:
    raise UsageError(
      f"the recipe {recipe.name} cannot train a {network.kind} network. Give another --init, or "
      "the recipe that made it."
    ) from error
  return dataclasses.replace(recipe, network=network, patches=patches, loss=loss)
