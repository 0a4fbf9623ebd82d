"""A whole training run, from the user's folders to a model."""

import dataclasses
import pathlib

import jax

import staffjax
from staffjax._src.inference import devices
from staffjax._src.methods.registry import load_model
from staffjax._src.system.errors import UsageError
from staffjax._src.training import finetune, loop, workdir
from staffjax._src.training.corpus import Corpus, Sources, gather
from staffjax._src.training.recipe import Recipe

_UNSTATED = "Not stated. Give --terms when training to record them."


def run_training(
  recipe: Recipe,
  sources: Sources,
  folder: pathlib.Path,
  *,
  init: str = "",
  cache: pathlib.Path | None = None,
  command: str = "",
  terms: str = "",
  device_count: int | None = None,
) -> workdir.Progress:
  devices.configure()
  start = load_model(init) if init else None
  if not sources.data and not recipe.patches.generated:
    raise UsageError(f"the recipe {recipe.name} needs labelled pages. Give --data=DIR.")
  with workdir.locked(folder):
    corpus = gather(recipe, sources, cache or folder / "cache")
    if recipe.adapt:
      recipe, start = finetune.adapt(recipe, corpus, start)
    inputs = {**_census(corpus), "init": start.digest() if start else ""}
    workdir.claim(folder, recipe, inputs)
    about = {
      "staffjax": staffjax.__version__,
      "recipe": recipe.name,
      "command": command,
      "data": {**dataclasses.asdict(sources), **_census(corpus)},
      "terms": terms or _UNSTATED,
    }
    if start:
      about["init"] = {key: start.about.get(key) for key in ("recipe", "command", "terms")}
    progress = loop.train(
      recipe, corpus, folder, init=start, about=about, device_count=device_count
    )
    if recipe.adapt and start:
      finetune.report(start, corpus, folder, silent=jax.process_index() > 0)
  return progress


def _census(corpus: Corpus) -> dict[str, int]:
  """Tells one corpus from another, wherever its folders have moved."""
  return {
    "pages": len(corpus.real),
    "labelled_ink_pixels": sum(sum(entry.counts[1:]) for entry in corpus.real),
    "generated_pages": len(corpus.entries()) - len(corpus.real),
    "validation_pages": len(corpus.validation),
    "papers": len(corpus.papers),
  }
