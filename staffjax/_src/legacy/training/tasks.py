"""The tasks of the cascade and the compact network."""

import dataclasses
import functools
import os
from collections.abc import Mapping

from staffjax._src.legacy.architectures import Cascade, Compact
from staffjax._src.legacy.training import recipes
from staffjax._src.legacy.training.cell_losses import cascade_loss, compact_loss
from staffjax._src.legacy.training.patches import cascade_patch, compact_patch
from staffjax._src.legacy.training.settings import CellLoss
from staffjax._src.networks.folder import Model, shipped_folder
from staffjax._src.system.errors import UsageError
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.tasks import labeller, mixture

# Only the compact network has these, so a command that sets one means that network.
_U_NET_SETTINGS = frozenset(f"network.{key}" for key in ("widths", "encoder", "decoder", "sure"))


def _from_start(recipe: Recipe, start: Model | None, changes: Mapping[str, str]) -> Recipe:
  """A recipe for either network trains the one that the starting model has."""
  network, given = recipe.network, start and start.architecture
  if changes.get("graft", "").lower() == "true":
    pass
  elif isinstance(given, Cascade):
    network = given
  elif isinstance(given, Compact):
    network = dataclasses.replace(given, colour=isinstance(network, Compact) and network.colour)
  elif isinstance(network, Cascade) and not _U_NET_SETTINGS.isdisjoint(changes):
    network = recipes.COMPACT
  if start and recipe.name == recipes.ADAPT.name:
    if not isinstance(given, Cascade):
      name = start.source.removeprefix(f"{shipped_folder('')}{os.sep}")
      raise UsageError(f"adapt starts from default, open or a model like them, not {name}.")
    recipe = dataclasses.replace(recipe, classes=start.classes, reading=start.reading)
  return dataclasses.replace(recipe, network=network)


COMPACT = dataclasses.replace(
  labeller.TASK,
  loss_settings=CellLoss,
  example=functools.partial(mixture.example, compact_patch),
  loss=lambda network, batch, recipe, dtype: (compact_loss(network, batch, recipe.loss, dtype), {}),
  unused=lambda recipe: ["loss.ink_only", *labeller.TASK.unused(recipe)],
  from_start=_from_start,
  gains_colour=True,
)
CASCADE = dataclasses.replace(
  COMPACT,
  gather=functools.partial(mixture.gather, balance=True),
  example=functools.partial(mixture.example, cascade_patch),
  loss=lambda network, batch, recipe, dtype: (cascade_loss(network, batch, recipe.loss, dtype), {}),
  gains_colour=False,
)
