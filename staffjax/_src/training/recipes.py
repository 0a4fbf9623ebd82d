"""Finds a recipe by its name, and changes its settings."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.training.recipe import Recipe

if TYPE_CHECKING:
  from staffjax._src.training.plans import Plan

# Each module has `RECIPES` and `PLANS` by name. `--help` lists the names and imports none.
RECIPES = {
  name: f"staffjax._src.{module}"
  for module, names in (
    ("training.tasks.line_ink.recipes", "default default_open default_manuscript"),
    ("legacy.training.recipes", "open manuscript finetune adapt"),
    ("training.tasks.staff_recipes", "finder finder_open scale"),
    ("training.tasks.outline", "outline"),
    ("legacy.training.recipes", "cascade compact_default compact_open"),
    ("training.tasks.published", "sae sae_gray sae_narrow sae_published"),
    ("training.tasks.published", "gan gan_gray gan_narrow"),
    ("training.tasks.published", "unet unet_gray unet_narrow pixel_cnn pixel_cnn_narrow"),
  )
  for name in names.split()
}
_TRANSLATED = "staffjax._src.legacy.training.settings:translated"


def named_recipe(name: str, changes: Mapping[str, str] | None = None) -> Recipe:
  if name not in RECIPES:
    raise UsageError(f"unknown recipe {name!r}. Choose from: {', '.join(RECIPES)}.")
  return changed(importlib.import_module(RECIPES[name]).RECIPES[name], changes or {})


def plans() -> dict[str, "Plan"]:
  """By the name of their recipe."""
  found = {name: importlib.import_module(home).PLANS.get(name) for name, home in RECIPES.items()}
  return {name: plan for name, plan in found.items() if plan}


def described(recipe: Recipe) -> Iterator[tuple[str, Any, str]]:
  """The key, value and meaning of each setting that has an effect."""
  from staffjax._src.training import task

  unused = {"name", *task.task_of(recipe.network).unused(recipe)}
  unused |= {"epochs"} if recipe.steps else set()
  unused |= {"patches_per_page"} if recipe.steps and recipe.validation.every else set()
  for key, value, meaning in settings.described(recipe):
    if unused.isdisjoint((key, key.partition(".")[0])):
      yield key, value, meaning


def changed(recipe: Recipe, changes: Mapping[str, str]) -> Recipe:
  from staffjax._src.training import task

  try:
    wanted = settings.override(recipe, pkgutil.resolve_name(_TRANSLATED)(recipe, changes))
    task.check(wanted)
    keys = [key.removeprefix("patches.") for key in changes if key.startswith("patches.")]
    return dataclasses.replace(wanted, patches=wanted.patches.after_changes(keys))
  except ValueError as error:
    raise UsageError(f"--config: {error}. --print_config lists the settings.") from error
