"""A run's pages, and the parts from which a task gathers them."""

import abc
import dataclasses
import functools
import hashlib
import operator
import pathlib
import random
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import ClassVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.labelling.distillation import distilled
from staffjax._src.data.labelling.pseudo_labels import pseudo_labelled
from staffjax._src.data.patches.cache import Content, Entry, cached, is_cached
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.drawing import exact_labels
from staffjax._src.data.synthesis.engraving import installed_engravers
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.networks.architectures import Labeller
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.staves.from_points import staves_of_labels
from staffjax._src.pages.staves.staff import Staff, median_spacing
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system import processes
from staffjax._src.system.code_digest import code_digest
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.machine import usable_cores
from staffjax._src.system.settings import UNSTORED
from staffjax._src.training import holdout
from staffjax._src.training.monitor import tracked

# Training pages always come from the generator's seed 0.
_VALIDATION_SEED = 1_000_003
# Of pages with boxes, one in this many is set aside for validation.
_ASIDE = 8
_MOST_WORKERS = 32


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sources:
  """The user's folders, and how to read them. See `open_dataset` for `layers` and `colours`.

  Attributes:
    distil: The model whose every answer on the `scans` is to be learned.
    data_pages: Given one by one, beside the folders of `data`; likewise `val_pages`.
  """

  data: tuple[str, ...] = ()
  val: tuple[str, ...] = ()
  symbols: tuple[str, ...] = ()
  paper: str = ""
  scores: str = ""
  scans: tuple[str, ...] = ()
  distil: str = ""
  layers: tuple[str, ...] = ()
  colours: tuple[int, ...] = ()
  data_pages: tuple[Example, ...] = dataclasses.field(default=(), metadata=UNSTORED)
  val_pages: tuple[Example, ...] = dataclasses.field(default=(), metadata=UNSTORED)

  def examples(self, folder: str, split: str, pages: str) -> list[Example]:
    return open_dataset(folder, split=split, pages=pages, layers=self.layers, colours=self.colours)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Corpus(abc.ABC):
  """The pages of a run. Those to train on are a task's own affair, and must pickle.

  Attributes:
    classes: The names that the datasets state, if any.
    derived: The counts of the census that another generator or teacher may change.
  """

  validation: list[Example]
  classes: tuple[str, ...] = ()
  derived: ClassVar[tuple[str, ...]] = ()

  @property
  def real(self) -> list[Entry]:
    """The labelled pages that `fit_to_data` looks at."""
    return []

  @abc.abstractmethod
  def __len__(self) -> int:
    """The number of pages to train on."""

  @abc.abstractmethod
  def census(self) -> dict[str, int]:
    """Counts that tell this corpus from another, wherever its folders have moved."""


def split_data(
  sources: Sources, share: float, pages: str = "any"
) -> tuple[list[list[Example]], list[Example]]:
  """The labelled datasets, and the pages to validate on: those given, or else a `share` of each."""
  datasets = [sources.examples(folder, "train", pages) for folder in sources.data]
  validation = [e for path in sources.val for e in sources.examples(path, "test", pages)]
  datasets += [list(sources.data_pages)] if sources.data_pages else []
  validation += sources.val_pages
  if not validation:
    splits = [holdout.split(examples, share) for examples in datasets]
    datasets = [train for train, _ in splits]
    validation = [example for _, aside in splits for example in aside]
  return datasets, validation


def stated_classes(datasets: Sequence[Sequence[Example]]) -> tuple[str, ...]:
  return next((e.classes for examples in datasets for e in examples if e.classes), ())


def cache_examples(
  cache: pathlib.Path, examples: Sequence[Example], balance: bool = True
) -> list[Entry]:
  """Labelled pages, levelled. With `balance`, the paper of a colour page turns gray."""
  return _fill(cache, [_real_job(example, balance) for example in examples], "Reading pages")


def cache_generated(cache: pathlib.Path, generator: Generator, count: int) -> list[Entry]:
  stamp = _generator_stamp(generator) if count else ()
  jobs = [_generated_job(generator, n, stamp) for n in range(count)]
  return _fill(cache, jobs, "Generating pages", in_processes=True)


def cache_scans(
  cache: pathlib.Path,
  folder: str,
  teacher: Model | None,
  balance: bool = True,
  distil: bool = False,
) -> list[Entry]:
  """The scans in which the teacher, or else `default`, finds staves, with its pseudo-labels.

  These say only what is certain or, with `distil`, follow its probabilities everywhere.
  """
  if not (teacher and isinstance(teacher.architecture, Labeller)):
    teacher = load_model("default")
  labelled = distilled if distil else pseudo_labelled
  code = _code_of(labelled)
  scans = [dataclasses.replace(s, variant=f"{s.variant} {code}") for s in labelled(folder, teacher)]
  if _has_boxes(folder):
    scans = [scan for index, scan in enumerate(scans) if index % _ASIDE != _ASIDE - 1]
  entries = _fill(cache, [_real_job(scan, balance) for scan in scans], "Labelling scans")
  return [entry for entry in entries if any(entry.counts[1:2])]


def boxed_validation(scans: Sequence[str]) -> list[Example]:
  """The pages with boxes that `cache_scans` leaves out."""
  folders = filter(_has_boxes, dict.fromkeys(scans))
  return [page for folder in folders for page in open_dataset(folder)[_ASIDE - 1 :: _ASIDE]]


def generated_validation(
  count: int, kinds: Sequence[str], looks: Sequence[str], scores: str = "", flush: bool = False
) -> list[Example]:
  """Pages with staves from a seed of their own, which take the `looks` in turn."""
  kinds = [kind for kind in kinds if kind not in ("no_staff", "staffless")] or ["piano"]

  @functools.cache
  def load(number: int) -> LabelledPage:
    generator = Generator(
      seed=_VALIDATION_SEED, kinds=kinds, scores=scores, spacing=(14.0, 26.0), flush=flush
    )
    return damaged_page(generator, number, looks)

  name = "engraved" if scores else "generated"
  return [
    Example(name=f"{name}-{n}", files=(), load=functools.partial(load, n)) for n in range(count)
  ]


def page_code() -> str:
  """Changes with the code that generates and labels pages."""
  return f"{_code_of(Generator)}-{_code_of(pseudo_labelled)}"


def _code_of(maker: Callable[..., object]) -> str:
  return code_digest(maker.__module__, maker.__module__.rpartition(".")[0])


def _has_boxes(folder: str) -> bool:
  return (pathlib.Path(folder) / "boxes").is_dir()


def known_staves(truth: LabelledPage) -> tuple[Staff, ...]:
  """The page's own, or else those that its labels show, or else those that the finder sees."""
  if truth.staves is not None:
    return truth.staves
  if not np.isin(truth.labels, (label.STAFF, label.UNLABELLED)).any():
    # Labelled all over and nowhere as staff, it leaves nothing for a finder to guess.
    return ()
  # Where only a part is labelled, the lines that cross it are all that training needs.
  return staves_of_labels(truth.labels) or tuple(_finder().find_staves(truth.page))


@functools.cache
def _finder() -> NetworkMethod:
  return NetworkMethod(load_model("open"))


_Job = tuple[object, Callable[[], Content]]


def _fill(
  cache: pathlib.Path, jobs: list[_Job], title: str, in_processes: bool = False
) -> list[Entry]:
  """Makes the missing entries side by side: in threads, which share a model, or in processes."""

  def make(some: list[_Job]) -> None:
    missing = [job for job in some if not is_cached(cache, job[0])]
    # Runs that share the cache then make different pages, and pass over each other's.
    random.Random().shuffle(missing)
    workers = max(1, min(usable_cores(), _MOST_WORKERS, len(missing) // 2))
    call = processes.isolated if in_processes and workers > 1 else operator.call
    pool = futures.ThreadPoolExecutor(workers)
    try:
      tasks = [
        pool.submit(call, functools.partial(cached, cache.resolve(), *job)) for job in missing
      ]
      for task in tracked(tasks, title):
        task.result()
    except processes.WorkerDiedError as error:
      raise StaffjaxError(
        f"{cache}: a process died while it generated a page, perhaps for lack of memory. Run the "
        "same command again, if need be on fewer cores."
      ) from error
    finally:
      pool.shutdown(cancel_futures=True)
      processes.end_idle_workers()

  if jobs and jax.process_count() > 1:
    # Each process makes its share. On a shared disk it then finds the rest made.
    make(jobs[jax.process_index() :: jax.process_count()])
    multihost_utils.sync_global_devices("cache")
  make(jobs)
  return [cached(cache, *job) for job in jobs]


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
  return (example.name, example.variant, stamps, balance, code_digest(levelled.__module__)), make


def _generator_stamp(generator: Generator) -> tuple[object, ...]:
  """What decides its pages besides its settings: its code, its files and the engravers at hand."""
  folders = map(pathlib.Path, filter(None, (generator.scores, *generator.symbols)))
  files = [(str(f), f.stat().st_size) for d in folders for f in sorted(d.rglob("*")) if f.is_file()]
  engravers = installed_engravers() if "score" in generator.kinds else []
  return _code_of(Generator), hashlib.sha256(repr(files).encode()).hexdigest(), engravers


def _generated_job(generator: Generator, number: int, stamp: object) -> _Job:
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

  return (generator, number, stamp), make
