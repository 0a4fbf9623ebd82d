"""Fits a recipe to one book: its classes, its scale and the model to start from."""

import dataclasses
import pathlib
from collections.abc import Sequence

import numpy as np

from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.overlay import render_overlay
from staffjax._src.pages.io.png import encode_pixels
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import atomic_write, write_json
from staffjax._src.system.tables import table
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.monitor import say
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.recipes import changed
from staffjax._src.training.task import task_of, with_network
from staffjax._src.training.validation import validate


def class_count(corpus: Corpus) -> int:
  return max(3, len(corpus.classes), *(len(entry.counts) for entry in corpus.real))


def fitted(recipe: Recipe, corpus: Corpus, start: Model) -> Recipe:
  """The recipe for these pages and this starting model."""
  entries, count = corpus.real, class_count(corpus)
  if not entries:
    raise UsageError(f"the recipe {recipe.name} needs labelled pages. Give --data=DIR.")
  usual = corpus.classes or label.CLASSES
  if recipe.classes and len(recipe.classes) < max(len(entry.counts) for entry in entries):
    raise UsageError(
      f"--config.classes names {len(recipe.classes)} classes, but the labels run from 0 to "
      f"{count - 1}. Name them all, the background first."
    )
  named = len(recipe.classes)
  rest = [usual[k] if k < len(usual) else f"class {k}" for k in range(named, count)]

  network, reading, patches = start.labeller, start.reading, recipe.patches
  if task_of(network).gains_colour and any(entry.kind == "gray" for entry in entries):
    network = settings.override(network, {"colour": "true"})
  if network.selectional and count > 3:
    raise UsageError(
      f"{start.source}: it has one output and cannot learn {count} classes. Leave out --init."
    )
  spacings = [entry.spacing for entry in entries if entry.spacing]
  if spacings and reading.spacing:
    own = float(np.median(spacings))
    # One scale for the whole book, as close to its own as the starting model knows.
    seen = min(max(own, reading.spacing[0]), reading.spacing[1])
    reading = dataclasses.replace(reading, spacing=(0.92 * seen, 1.08 * seen), usual_spacing=own)
    patches = dataclasses.replace(patches, spacing=patches.spacing or (0.86 * seen, 1.14 * seen))
  else:
    reading = dataclasses.replace(reading, spacing=())
  classes = (*recipe.classes, *rest)
  recipe = dataclasses.replace(recipe, classes=classes, reading=reading, patches=patches)
  return changed(with_network(recipe, network), {})


def as_fitted(recipe: Recipe, earlier: Recipe) -> Recipe:
  """With what `fitted` chose when the run began: the shipped models may have changed since."""
  return dataclasses.replace(
    with_network(recipe, earlier.network),
    classes=(*recipe.classes, *earlier.classes[len(recipe.classes) :]),
    reading=earlier.reading,
    patches=dataclasses.replace(
      recipe.patches, spacing=recipe.patches.spacing or earlier.patches.spacing
    ),
  )


def report(start: Model, corpus: Corpus, workdir: pathlib.Path, *, silent: bool) -> None:
  """Prints each layer's F1 before and after, and writes a preview of the first page."""
  tuned = start if silent else load_model(workdir, getattr(start.architecture, "builder", None))
  before, after = (validate(m, corpus.validation, tuned.classes).scores for m in (start, tuned))
  if silent:
    return
  rows = [
    {"layer": name, "F1 before": before[key], "F1 after": after[key]}
    for name, key in [*((name, f"f1/{name}") for name in tuned.classes), ("mean", "macro_f1")]
    if key in after
  ]
  write_json(workdir / "layers.json", {"format_version": 1, "layers": rows})
  page = corpus.validation[0].load().page
  pictures = [render_overlay(NetworkMethod(model).separate(page)) for model in (start, tuned)]
  with atomic_write(workdir / "preview.png") as file:
    file.write(encode_pixels(np.hstack(pictures)))
  print(f"On the validation part:\n{table(rows)}")
  print(f"Preview, before on the left and after on the right: {workdir / 'preview.png'}")


def best_fit(corpus: Corpus, classes: int, candidates: Sequence[str]) -> Model:
  names = tuple(map(str, range(classes)))
  models = {name: load_model(name) for name in candidates}
  scores = {n: validate(m, corpus.validation, names).scores["macro_f1"] for n, m in models.items()}
  best = max(scores, key=lambda name: scores[name])
  say(f"Starting from {best}, which fits these labels best (macro F1 {scores[best]:.1f}).")
  return models[best]
