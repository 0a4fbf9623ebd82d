"""Gathers the two networks' pages, and ties them to their patches and losses."""

import dataclasses
import pathlib
from collections.abc import Mapping

import numpy as np

from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.scenes import is_bold, is_redrawn
from staffjax._src.data.synthesis.damage import read_papers
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.networks.folder import Model
from staffjax._src.networks.ink import BLOCK
from staffjax._src.pages import labels as label
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.training import corpus
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.task import Task
from staffjax._src.training.tasks.line_ink import losses, patches
from staffjax._src.training.tasks.line_ink.recipes import ADAPT, FINETUNE
from staffjax._src.training.tasks.line_ink.settings import Loss, Patches, Weights
from staffjax._src.training.transfer import transferred

# Of a dataset without staves, one page in this many is set aside, as of one with boxes.
_ASIDE = 8


def gather(
  recipe: Recipe, sources: corpus.Sources, cache: pathlib.Path, teacher: Model | None
) -> patches.Pages:
  settings: Patches = recipe.patches
  datasets, validation = corpus.split_data(sources, recipe.validation.share)
  validation += corpus.boxed_validation(sources.scans)
  looks = ["bilevel", "colour"]
  validation += corpus.generated_validation(recipe.validation.generated, settings.kinds, looks)
  if sources.scores:
    looks, count = ["clean", "bilevel", "gray"], recipe.validation.engraved
    validation += corpus.generated_validation(count, settings.engravers, looks, sources.scores)
  if not validation:
    raise UsageError("there is nothing to validate on. Give --data or --val.")

  pools: dict[str, list[list[Entry]]] = {name: [] for name in vars(settings.line)}
  for examples in datasets:
    entries = corpus.cache_examples(cache, examples)
    if any(entry.spacing for entry in entries) or not sources.val:
      pools["labelled"].append([entry for entry in entries if entry.counts])
    else:
      masks = [e for n, e in enumerate(entries, 1) if n % _ASIDE and e.counts]
      pools["masks"].append(list(filter(_has_bold_ink, masks)) if settings.bold_masks else masks)
  for folder in sources.scans:
    name = "boxed" if (pathlib.Path(folder) / "boxes").is_dir() else "scans"
    pools[name].append(corpus.cache_scans(cache, folder, teacher, distil=bool(sources.distil)))
  for name, generator in _generators(settings, sources).items():
    pools[name].append(corpus.cache_generated(cache, generator, getattr(settings, name)))

  # A model-labelled bilevel page can say nothing of shades.
  shaded = {
    name: [[e for e in entries if e.kind == "gray" or is_redrawn(e)] for entries in pool]
    for name, pool in pools.items()
  }
  line, ink = _in_use(pools, settings.line), _in_use(shaded, settings.ink)
  if not (line and ink):
    raise InputError(
      f"{', '.join(sources.data + sources.scans) or 'data'}: no pages here that the recipe "
      f"{recipe.name} learns from. Give other data, or change the weights in patches.line and .ink."
    )
  return patches.Pages(
    validation=validation,
    classes=corpus.stated_classes(datasets),
    line=line,
    ink=ink,
    papers=read_papers(sources.paper),
  )


def _has_bold_ink(entry: Entry) -> bool:
  planes = entry.window(0, 0, *entry.shape)[0][::3, ::3]
  return is_bold(planes[..., planes.shape[2] // 2 - 1].copy(), planes[..., -1].copy())


def _generators(settings: Patches, sources: corpus.Sources) -> dict[str, Generator]:
  generators = {
    "generated": Generator(kinds=settings.kinds, spacing=(15.0, 34.0)),
    "written": Generator(kinds=settings.written_kinds, spacing=(20.0, 34.0)),
  }
  if sources.symbols:
    borrowed = Generator(kinds=["borrowed"], symbols=sources.symbols, spacing=(18.0, 32.0))
    generators["borrowed"] = borrowed
  if sources.scores and settings.engraved:
    engraved = Generator(kinds=settings.engravers, scores=sources.scores, spacing=(15.0, 30.0))
    generators["engraved"] = engraved
  return generators


def _in_use(pools: patches.Pools, weights: Weights) -> patches.Pools:
  filled = {name: [entries for entries in pool if entries] for name, pool in pools.items()}
  return {name: pool for name, pool in filled.items() if pool and getattr(weights, name)}


def _from_start(recipe: Recipe, start: Model | None, changes: Mapping[str, str]) -> Recipe:
  """A run takes the widths of the model that it starts from, and `adapt` all else of it too."""
  if not start or start.architecture.kind != recipe.network.kind:
    return recipe
  if recipe.name == ADAPT.name:
    recipe = dataclasses.replace(recipe, classes=start.classes, reading=start.reading)
  return dataclasses.replace(recipe, network=start.architecture)


def _for_distilling(recipe: Recipe) -> Recipe:
  """A teacher can teach the ink network, which `adapt` otherwise leaves as it is."""
  if recipe.loss.ink_weight:
    return recipe
  patches = dataclasses.replace(recipe.patches, size=Patches.size)
  return dataclasses.replace(recipe, patches=patches, loss=Loss())


def _transfer(source: Model, fresh: dict[str, np.ndarray], classes: int) -> dict[str, np.ndarray]:
  """Each class from text on is a block of the ink network's outputs. A new one starts unlikely."""
  weights, width = dict(source.weights), (classes - label.SYMBOL) * BLOCK**2
  for name, initial in (("ink/output/kernel", 0.0), ("ink/output/bias", -0.5)):
    if name in weights:
      kept = weights[name][..., :width]
      added = np.full((*kept.shape[:-1], width - kept.shape[-1]), initial, kept.dtype)
      weights[name] = np.concatenate([kept, added], axis=-1)
  return transferred(dataclasses.replace(source, weights=weights), fresh, classes)


TASK = Task(
  patches=Patches,
  loss_settings=Loss,
  gather=gather,
  example=patches.example,
  loss=losses.loss,
  unused=lambda recipe: ["reading.threshold"],
  recipes={recipe.name: recipe for recipe in (FINETUNE, ADAPT)},
  from_start=_from_start,
  for_distilling=_for_distilling,
  transfer=_transfer,
)
