"""Gathers a run's pages: those to train on, in the cache, and those to validate on."""

import dataclasses
import functools
import pathlib
from collections.abc import Callable, Sequence

import cv2
import jax
import numpy as np
from jax.experimental import multihost_utils

from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray
from staffjax._src.pages.survey import survey
from staffjax._src.synthesis.damage import read_papers
from staffjax._src.synthesis.dataset import damaged_page
from staffjax._src.synthesis.drawing import exact_labels
from staffjax._src.synthesis.generator import USUAL_MIX, Generator
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.training import holdout
from staffjax._src.training.cache import Content, Entry, cached
from staffjax._src.training.monitor import tracked
from staffjax._src.training.recipe import Recipe

# Training pages always come from the generator's seed 0.
_VALIDATION_SEED = 1_000_003


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sources:
  """The user's folders, and how to read them. See `open_dataset` for `layers` and `colours`."""

  data: tuple[str, ...] = ()
  val: tuple[str, ...] = ()
  symbols: tuple[str, ...] = ()
  paper: str = ""
  layers: tuple[str, ...] = ()
  colours: tuple[int, ...] = ()

  def examples(self, folder: str, split: str, pages: str) -> list[Example]:
    return open_dataset(folder, split=split, pages=pages, layers=self.layers, colours=self.colours)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Corpus:
  """Attributes:
  pools: In the order of `Patches.shares`; each a list of datasets, which are drawn on by the
    square root of their sizes, so that a small one is not drowned.
  classes: The names that the datasets state, if any.
  """

  pools: tuple[list[list[Entry]], ...]
  validation: list[Example]
  papers: Sequence[Gray] = ()
  classes: tuple[str, ...] = ()

  def entries(self, pools: slice = slice(None)) -> list[Entry]:
    return [entry for pool in self.pools[pools] for dataset in pool for entry in dataset]

  @property
  def real(self) -> list[Entry]:
    return self.entries(slice(2))


def gather(recipe: Recipe, sources: Sources, cache: pathlib.Path) -> Corpus:
  settings = recipe.patches
  if sources.data and not any(settings.shares[:2]):
    raise UsageError(f"the recipe {recipe.name} trains on generated pages only. Leave out --data.")
  datasets = [sources.examples(folder, "train", settings.pages) for folder in sources.data]
  validation = [e for path in sources.val for e in sources.examples(path, "test", settings.pages)]
  if not validation:
    splits = [holdout.split(examples, recipe.validation.share) for examples in datasets]
    datasets = [train for train, _ in splits]
    validation = [example for _, aside in splits for example in aside]
  validation += [_generated_example(recipe, n) for n in range(recipe.validation.generated)]
  return build_corpus(recipe, datasets, validation, sources, cache)


def build_corpus(
  recipe: Recipe,
  datasets: Sequence[Sequence[Example]],
  validation: list[Example],
  sources: Sources,
  cache: pathlib.Path,
) -> Corpus:
  settings = recipe.patches
  if not validation:
    raise UsageError("there is nothing to validate on. Give --data or --val.")
  real = [_fill(cache, [_real_job(e) for e in examples], "Reading pages") for examples in datasets]
  pools = [
    [[entry for entry in entries if entry.kind == kind and entry.counts] for entries in real]
    if settings.pages in ("any", kind)
    else []
    for kind in ("bilevel", "gray")
  ]
  drawn = Generator(kinds=settings.kinds or USUAL_MIX, spacing=(15.0, 34.0), flush=settings.flush)
  for generator, count in (
    (drawn, settings.generated),
    (
      Generator(kinds=["borrowed"], symbols=sources.symbols, spacing=(18.0, 32.0)),
      settings.borrowed if sources.symbols else 0,
    ),
  ):
    jobs = [_generated_job(generator, number) for number in range(count)]
    pools.append([_fill(cache, jobs, "Generating pages")])
  corpus = Corpus(
    pools=tuple(
      [dataset for dataset in pool if dataset and share]
      for pool, share in zip(pools, settings.shares, strict=True)
    ),
    validation=validation,
    papers=read_papers(sources.paper),
    classes=next((e.classes for examples in datasets for e in examples if e.classes), ()),
  )
  if not corpus.entries() or (datasets and not corpus.real):
    kind = "" if settings.pages == "any" else f"{settings.pages} "
    raise InputError(
      f"{', '.join(sources.data)}: no labelled {kind}pages here, which the recipe {recipe.name} "
      "needs. Give other data, or choose another recipe."
    )
  return corpus


def staff_spacing(truth: LabelledPage) -> float:
  """From the lines, the staff labels or the picture, whichever first tells it; else 0."""
  if spacings := [staff.spacing for staff in truth.staves or () if staff.spacing]:
    return float(np.median(spacings))
  staff = cv2.inRange(truth.labels, label.STAFF, label.STAFF)
  # Distances between the middles of the lines that each sampled column crosses.
  edges = np.flatnonzero(np.diff(np.pad(staff[:, ::8].T, ((0, 0), (1, 1))).ravel()))
  gaps = np.diff((edges[::2] + edges[1::2]) / 2)
  gaps = gaps[(gaps >= 5) & (gaps < 200)]
  if len(gaps) < 30:
    return survey(truth.page.gray).spacing or 0.0
  rough = np.quantile(gaps, 0.35)
  return float(np.median(gaps[(gaps > 0.7 * rough) & (gaps < 1.4 * rough)]))


_Job = tuple[object, Callable[[], Content]]


def _fill(cache: pathlib.Path, jobs: list[_Job], title: str) -> list[Entry]:
  """Each process makes its share. On a shared disk it then finds the rest made."""
  if jobs and jax.process_count() > 1:
    for job in tracked(jobs[jax.process_index() :: jax.process_count()], title):
      cached(cache, *job)
    multihost_utils.sync_global_devices("cache")
  return [cached(cache, *job) for job in tracked(jobs, title)]


def _real_job(example: Example) -> _Job:
  def make() -> Content:
    loaded = example.load()
    page, labels = loaded.page, loaded.labels
    pixels = levelled(page, colour=page.pixels.ndim == 3 and not page.bilevel)
    return Content(
      planes=np.dstack([pixels, labels]),
      labels=labels,
      kind="bilevel" if page.bilevel else "gray",
      spacing=staff_spacing(loaded),
    )

  stamps = [
    (str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in example.files if f.exists()
  ]
  return (example.name, example.variant, stamps), make


def _generated_job(generator: Generator, number: int) -> _Job:
  def make() -> Content:
    drawing = generator.draw(number)
    labels = exact_labels(drawing.planes)
    return Content(
      planes=drawing.planes,
      labels=labels,
      kind="drawing",
      spacing=drawing.spacing,
      printed=drawing.printed,
    )

  return (generator, number), make


def _generated_example(recipe: Recipe, number: int) -> Example:
  @functools.cache
  def load() -> LabelledPage:
    kinds = [kind for kind in recipe.patches.kinds or USUAL_MIX if kind != "no_staff"]
    generator = Generator(
      seed=_VALIDATION_SEED,
      kinds=kinds or ["piano"],
      spacing=(14.0, 26.0),
      flush=recipe.patches.flush,
    )
    return damaged_page(generator, number, ["bilevel", "colour"][recipe.network.colour :])

  return Example(name=f"generated-{number}", files=(), load=load)
