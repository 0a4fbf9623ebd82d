"""Gathers a run's pages: those to train on, in the cache, and those to validate on."""

import dataclasses
import functools
import pathlib
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.labelling.pseudo_labels import pseudo_labelled
from staffjax._src.data.patches.cache import Content, Entry, cached, with_mistakes
from staffjax._src.data.synthesis.damage import read_papers
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.drawing import exact_labels
from staffjax._src.data.synthesis.generator import USUAL_MIX, Generator
from staffjax._src.networks.architectures import Labeller, Scale
from staffjax._src.networks.folder import Model
from staffjax._src.pages.doubt.risks import doubtful_staves
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.from_points import staves_of_labels
from staffjax._src.pages.staves.staff import Staff, median_spacing
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.settings import UNSTORED
from staffjax._src.training import holdout
from staffjax._src.training.mining import miner
from staffjax._src.training.monitor import tracked
from staffjax._src.training.recipe import Recipe

# Training pages always come from the generator's seed 0.
_VALIDATION_SEED = 1_000_003
# Of pages with boxes, one in this many is set aside for validation.
_ASIDE = 8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sources:
  """The user's folders, and how to read them. See `open_dataset` for `layers` and `colours`.

  Attributes:
    data_pages: Given one by one, beside the folders of `data`; likewise `val_pages`.
  """

  data: tuple[str, ...] = ()
  val: tuple[str, ...] = ()
  symbols: tuple[str, ...] = ()
  paper: str = ""
  scores: str = ""
  scans: tuple[str, ...] = ()
  layers: tuple[str, ...] = ()
  colours: tuple[int, ...] = ()
  data_pages: tuple[Example, ...] = dataclasses.field(default=(), metadata=UNSTORED)
  val_pages: tuple[Example, ...] = dataclasses.field(default=(), metadata=UNSTORED)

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


def gather(
  recipe: Recipe, sources: Sources, cache: pathlib.Path, teacher: Model | None = None
) -> Corpus:
  """`teacher` traces the staves of unlabelled scans. Without one, `default` does."""
  settings = recipe.patches
  if (sources.data or sources.data_pages) and not any(settings.shares[:2]):
    raise UsageError(f"the recipe {recipe.name} trains on generated pages only. Leave out --data.")
  if sources.scans and not any(settings.shares[5:]):
    raise UsageError(f"the recipe {recipe.name} gives no share to scans. Leave out --scans.")
  datasets = [sources.examples(folder, "train", settings.pages) for folder in sources.data]
  validation = [e for path in sources.val for e in sources.examples(path, "test", settings.pages)]
  datasets += [list(sources.data_pages)] if sources.data_pages else []
  validation += sources.val_pages
  if not validation:
    splits = [holdout.split(examples, recipe.validation.share) for examples in datasets]
    datasets = [train for train, _ in splits]
    validation = [example for _, aside in splits for example in aside]
  if isinstance(recipe.network, Labeller):
    for folder in filter(_has_boxes, dict.fromkeys(sources.scans)):
      validation += open_dataset(folder)[_ASIDE - 1 :: _ASIDE]
  validation += [_generated_example(recipe, n) for n in range(recipe.validation.generated)]
  if sources.scores:
    validation += [
      _generated_example(recipe, n, sources.scores) for n in range(recipe.validation.engraved)
    ]
  return build_corpus(recipe, datasets, validation, sources, cache, teacher)


def build_corpus(
  recipe: Recipe,
  datasets: Sequence[Sequence[Example]],
  validation: list[Example],
  sources: Sources,
  cache: pathlib.Path,
  teacher: Model | None = None,
) -> Corpus:
  settings = recipe.patches
  if not validation:
    raise UsageError("there is nothing to validate on. Give --data or --val.")
  balance = recipe.network.kind in ("cascade", "finder", "scale")
  real = [
    _fill(cache, [_real_job(e, balance) for e in examples], "Reading pages")
    for examples in datasets
  ]
  pools = [
    [[entry for entry in entries if entry.kind == kind and entry.counts] for entries in real]
    if settings.pages in ("any", kind)
    else []
    for kind in ("bilevel", "gray")
  ]
  drawn = Generator(kinds=settings.kinds or USUAL_MIX, spacing=(15.0, 34.0), flush=settings.flush)
  borrowed = Generator(kinds=["borrowed"], symbols=sources.symbols, spacing=(18.0, 32.0))
  engravers = settings.engravers if sources.scores and settings.engraved else ()
  engraved = Generator(kinds=engravers, scores=sources.scores, spacing=(15.0, 30.0))
  written = Generator(kinds=settings.written_kinds, spacing=(20.0, 34.0))

  def pages(generator: Generator, count: int) -> list[Entry]:
    return _fill(cache, [_generated_job(generator, n) for n in range(count)], "Generating pages")

  pools += [
    [pages(drawn, settings.generated)],
    [pages(borrowed, settings.borrowed * bool(sources.symbols)), pages(written, settings.written)],
    [pages(engraved, settings.engraved * bool(engravers))],
  ]
  if not isinstance(recipe.network, Labeller):
    # Staves of one line are rare, and the slowest to learn.
    generated = (entry for pool in pools[2:] for dataset in pool for entry in dataset)
    pools[3].append([e for e in generated if any(len(s.lines) == 1 for s in e.staves())])
  pools.append([])
  for folder in sources.scans:
    labels = teacher and isinstance(teacher.architecture, Labeller)
    scans = pseudo_labelled(folder, teacher if teacher and labels else load_model("default"))
    if _has_boxes(folder):
      scans = [scan for index, scan in enumerate(scans) if index % _ASIDE != _ASIDE - 1]
    entries = _fill(cache, [_real_job(scan, balance) for scan in scans], "Labelling scans")
    if not isinstance(recipe.network, Labeller):
      # A finder would learn its teacher's mistakes, and mining would seek them out.
      entries = [entry for entry in entries if not doubtful_staves(entry.staves())]
    pools[-1].append([entry for entry in entries if any(entry.counts[1:2])])
  corpus = Corpus(
    pools=tuple(
      [dataset for dataset in pool if dataset and share]
      for pool, share in zip(pools, settings.shares, strict=False)
    ),
    validation=validation,
    papers=read_papers(sources.paper),
    classes=next((e.classes for examples in datasets for e in examples if e.classes), ()),
  )
  if not corpus.entries() or (datasets and not corpus.real):
    kind = "" if settings.pages == "any" else f"{settings.pages} "
    raise InputError(
      f"{', '.join(sources.data) or 'data'}: no labelled {kind}pages here, which the recipe "
      f"{recipe.name} needs. Give other data, or choose another recipe."
    )
  return corpus


def mined(corpus: Corpus, start: Model | None) -> Corpus:
  """With the mistakes of the model that the run starts from."""
  if not start or isinstance(start.architecture, Scale):
    raise UsageError("patches.mined needs a labeller or a staff finder to start from. Give --init.")
  mine, digest = miner(start), start.digest()
  entries = tracked(list(dict.fromkeys(corpus.entries())), "Finding mistakes")
  found = {entry: with_mistakes(entry, digest, mine) for entry in entries}
  pools = ([[found[entry] for entry in dataset] for dataset in pool] for pool in corpus.pools)
  return dataclasses.replace(corpus, pools=tuple(pools))


def _has_boxes(folder: str) -> bool:
  return (pathlib.Path(folder) / "boxes").is_dir()


def known_staves(truth: LabelledPage) -> tuple[Staff, ...]:
  """The page's own, or else those that its labels show, or else those that the finder sees."""
  if truth.staves is not None:
    return truth.staves
  # Where only a part is labelled, the lines that cross it are all that training needs.
  return staves_of_labels(truth.labels) or tuple(_finder().find_staves(truth.page))


@functools.cache
def _finder() -> NetworkMethod:
  return NetworkMethod(load_model("open"))


_Job = tuple[object, Callable[[], Content]]


def _fill(cache: pathlib.Path, jobs: list[_Job], title: str) -> list[Entry]:
  """Each process makes its share. On a shared disk it then finds the rest made."""
  if jobs and jax.process_count() > 1:
    for job in tracked(jobs[jax.process_index() :: jax.process_count()], title):
      cached(cache, *job)
    multihost_utils.sync_global_devices("cache")
  return [cached(cache, *job) for job in tracked(jobs, title)]


def _real_job(example: Example, balance: bool) -> _Job:
  def make() -> Content:
    loaded = example.load()
    page, labels, staves = loaded.page, loaded.labels, known_staves(loaded)
    pixels = levelled(page, colour=True, balance=balance)
    return Content(
      planes=np.dstack([pixels, labels]),
      labels=labels,
      kind="bilevel" if page.bilevel else "gray",
      spacing=median_spacing(staves),
      staves=staves,
      pseudo=loaded.from_lines,
    )

  stamps = [
    (str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in example.files if f.exists()
  ]
  return (example.name, example.variant, stamps, balance), make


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
      staves=drawing.staves,
    )

  return (generator, number), make


def _generated_example(recipe: Recipe, number: int, scores: str = "") -> Example:
  @functools.cache
  def load() -> LabelledPage:
    settings = recipe.patches
    kinds = settings.engravers if scores else settings.kinds or USUAL_MIX
    generator = Generator(
      seed=_VALIDATION_SEED,
      kinds=[kind for kind in kinds if kind not in ("no_staff", "staffless")] or ["piano"],
      scores=scores,
      spacing=(14.0, 26.0),
      flush=settings.flush,
    )
    chant = len(recipe.classes) > 3 and getattr(recipe.network, "colour", False)
    looks = ["clean", "bilevel", "gray"] if scores else ["bilevel", "colour"]
    return damaged_page(generator, number, ["colour"] if chant else looks)

  return Example(name=f"{'engraved' if scores else 'generated'}-{number}", files=(), load=load)
