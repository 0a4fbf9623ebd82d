"""A corpus of real, generated and pseudo-labelled pages, each source drawn on by its weight."""

import dataclasses
import pathlib
from collections.abc import Callable, Collection, Sequence
from typing import Self

import numpy as np

from staffjax._src.data.datasets.example import Example
from staffjax._src.data.patches.cache import Entry, with_mistakes
from staffjax._src.data.patches.crops import Patch
from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.damage import read_papers
from staffjax._src.data.synthesis.generator import USUAL_MIX, Generator
from staffjax._src.networks.folder import Model
from staffjax._src.pages.page import Gray
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.training import corpus
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import tracked
from staffjax._src.training.recipe import Feeding, Recipe, require, require_counts, require_shares
from staffjax._src.training.tasks.mining import miner


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weights:
  """How often each source is drawn on. One that has no pages passes its weight to the others.

  Attributes:
    bilevel: Weight of the bilevel pages of `--data`.
    gray: Weight of its gray and colour pages.
    generated: Weight of generated pages.
    written: Weight of written and borrowed pages.
    engraved: Weight of pages engraved from `--scores`.
    scans: Weight of the pseudo-labelled pages of `--scans`.
  """

  bilevel: float = 0.0
  gray: float = 0.0
  generated: float = 0.0
  written: float = 0.0
  engraved: float = 0.0
  scans: float = 0.0

  def __post_init__(self) -> None:
    require_counts(self, *vars(self))


def weighted(**weights: float) -> dict[str, str]:
  """Changes that give these sources these weights, and the others none."""
  return {f"patches.weights.{k}": str(float(v)) for k, v in vars(Weights(**weights)).items()}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patches(Feeding):
  """Where patches come from, and what is done to them.

  Attributes:
    size: Side of a patch.
    pages: Which pages of `--data` to use: "any", "bilevel" or "gray".
    generated: Pages to generate. They are damaged afresh for every patch.
    borrowed: Pages to generate from `--symbols`.
    written: Further generated pages, of `written_kinds`, which share a pool with the borrowed.
      Of a recipe's own kinds, no more than `generated` unless this is set too.
    written_kinds: What to draw on those, chosen evenly.
    engraved: Pages to engrave from `--scores`.
    engravers: Who engraves them, chosen evenly; "score" is any that is installed.
    kinds: What to generate; empty for the usual mix.
    flush: On generated pages, engraved symbols that reach into a line take its whole thickness.
    spacing: Patches are scaled to a staff spacing in this range. Empty: left at their own.
    augment: Warp, flip and damage.
    bilevel_share: Of the patches that are scanned anew, those that come out bilevel.
    gentle: Warp real pages half as much, for a book whose pages lie much alike.
    even_classes: Centre patches near each class equally often.
    balanced: Centre them exactly on a pixel of each class equally often.
    junctions: The share of patches that are centred where a thin stroke runs through a line.
    mined: The share of patches that are centred where the starting model is wrong.
    coarse: The share of patches that are scanned at half size and enlarged, like coarse pages.
    relined: The share of patches from scans whose lines are moved under the symbols.
  """

  size: int = 256
  pages: str = "any"
  weights: Weights = Weights(bilevel=0.46, gray=0.08, generated=0.38, written=0.08)
  generated: int = 0
  borrowed: int = 0
  written: int = 0
  written_kinds: tuple[str, ...] = ("handwriting",)
  engraved: int = 0
  engravers: tuple[str, ...] = ("score",)
  kinds: tuple[str, ...] = ()
  flush: bool = False
  spacing: tuple[float, ...] = (10.0, 37.0)
  augment: bool = True
  bilevel_share: float = 0.55
  gentle: bool = False
  even_classes: bool = False
  balanced: bool = False
  junctions: float = 0.0
  mined: float = 0.0
  coarse: float = 0.04
  relined: float = 0.0

  def __post_init__(self) -> None:
    require(self.pages in ("any", "bilevel", "gray"), "pages must be any, bilevel or gray")
    require_counts(self, "generated", "borrowed", "written", "engraved")
    require_shares(self, "junctions", "mined", "coarse")
    require(
      not self.spacing or (len(self.spacing) == 2 and 0 < self.spacing[0] <= self.spacing[1]),
      "spacing must be empty, or a least and a greatest value above 0",
    )

  def for_distilling(self) -> Self:
    scans = self.weights.scans or sum(vars(self.weights).values())
    return dataclasses.replace(self, weights=dataclasses.replace(self.weights, scans=scans))

  def after_changes(self, keys: Collection[str]) -> Self:
    # Asking for few generated pages must not leave hundreds of another mix to be drawn.
    if self.written_kinds == Patches.written_kinds or "written" in keys:
      return self
    return dataclasses.replace(self, written=min(self.written, self.generated))


# Datasets, which are drawn on by the square root of their sizes, so that none is drowned.
Pool = list[list[Entry]]
# Cuts a patch from a page, given pictures of paper, and perhaps the place to show.
Cutter = Callable[[Rng, Entry, Recipe, Sequence[Gray], np.ndarray | None], Patch]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Mixture(corpus.Corpus):
  """Cached pages by their source.

  Attributes:
    pools: By the names in `Weights`.
  """

  pools: dict[str, Pool]
  papers: Sequence[Gray] = ()
  derived = ("generated_pages", "model_labelled_pages")

  def entries(self, *sources: str) -> list[Entry]:
    """The pages of these sources, or of all."""
    pools = (self.pools.get(name, []) for name in sources or self.pools)
    return [entry for pool in pools for dataset in pool for entry in dataset]

  @property
  def real(self) -> list[Entry]:
    return self.entries("bilevel", "gray")

  def __len__(self) -> int:
    return len(self.entries())

  def census(self) -> dict[str, int]:
    return {
      "pages": len(self.real),
      "labelled_ink_pixels": sum(sum(entry.counts[1:]) for entry in self.real),
      "generated_pages": len(self.entries("generated", "written", "engraved")),
      "model_labelled_pages": len(self.entries("scans")),
      "validation_pages": len(self.validation),
      "papers": len(self.papers),
    }


def gather(
  recipe: Recipe,
  sources: Sources,
  cache: pathlib.Path,
  teacher: Model | None = None,
  *,
  balance: bool = False,
  boxes: bool = True,
  select: Callable[[dict[str, Pool]], dict[str, Pool]] = dict,
) -> Mixture:
  """Caches the pages that the recipe asks for.

  Args:
    teacher: Labels the scans. Without one, `default` does.
    balance: The paper of colour pages turns gray.
    boxes: Validate on some of the scans that have boxes.
    select: Adds pages to the pools, or takes some out.
  """
  settings, name = recipe.patches, recipe.name
  labelled = sources.data or sources.data_pages
  if not (labelled or settings.generated or sources.distil):
    raise UsageError(f"the recipe {name} needs labelled pages. Give --data=DIR.")
  if labelled and not (settings.weights.bilevel or settings.weights.gray):
    raise UsageError(
      f"the recipe {name} trains on generated pages only. Leave out --data, or set "
      "--config.patches.weights.bilevel or --config.patches.weights.gray."
    )
  if sources.scans and not settings.weights.scans:
    raise UsageError(
      f"the recipe {name} gives no share to scans. Leave out --scans, or set "
      "--config.patches.weights.scans."
    )
  datasets, validation = corpus.split_data(sources, recipe.validation.share, settings.pages)
  validation += corpus.boxed_validation(sources.scans if boxes else ())
  validation += _generated_validation(recipe, sources.scores)
  if not validation:
    raise UsageError(
      "there is nothing to validate on. Give --val, or --data with --config.validation.share."
    )

  real = [corpus.cache_examples(cache, examples, balance) for examples in datasets]
  pools = {
    kind: [[entry for entry in entries if entry.kind == kind and entry.counts] for entries in real]
    for kind in ("bilevel", "gray")
    if settings.pages in ("any", kind)
  }
  pools |= _generated_pools(settings, sources, cache)
  distil = bool(sources.distil)
  pools["scans"] = [corpus.cache_scans(cache, s, teacher, balance, distil) for s in sources.scans]
  mixture = Mixture(
    pools={
      source: [dataset for dataset in pool if dataset]
      for source, pool in select(pools).items()
      if getattr(settings.weights, source)
    },
    validation=validation,
    papers=read_papers(sources.paper),
    classes=corpus.stated_classes(datasets),
  )
  if not mixture or (datasets and not mixture.real):
    kind = "" if settings.pages == "any" else f"{settings.pages} "
    raise InputError(
      f"{', '.join(sources.data) or 'data'}: no labelled {kind}pages here, which the recipe "
      f"{name} needs. Give other data, or change --config.patches.pages or the recipe."
    )
  return mixture


def example(cut: Cutter, mixture: Mixture, recipe: Recipe, number: int) -> Patch:
  """Draws a source, one of its datasets and a page, and cuts a patch from that."""
  rng, settings = np.random.default_rng([recipe.seed, number]), recipe.patches
  pools = {source: pool for source, pool in mixture.pools.items() if pool}
  weights = np.array([getattr(settings.weights, source) for source in pools])
  pool = list(pools.values())[rng.choice(len(pools), p=weights / weights.sum())]
  sizes = np.sqrt([len(dataset) for dataset in pool])
  dataset = pool[rng.choice(len(pool), p=sizes / sizes.sum())]
  mined = settings.mined > 0 and chance(rng, settings.mined)
  hard = [entry for entry in dataset if entry.mistakes is not None] if mined else []
  entry = (hard or dataset)[rng.integers(len(hard or dataset))]
  centre = pick(rng, entry.mistakes) if hard and entry.mistakes is not None else None
  return cut(rng, entry, recipe, mixture.papers, centre)


def with_mined(mixture: Mixture, recipe: Recipe, start: Model | None) -> Mixture:
  """With the mistakes of the model that the run starts from, if the recipe asks for them."""
  if not recipe.patches.mined:
    return mixture
  mine, digest = miner(start), start.digest() if start else ""
  entries = tracked(list(dict.fromkeys(mixture.entries())), "Finding mistakes")
  found = {entry: with_mistakes(entry, digest, mine) for entry in entries}
  pools = {
    source: [[found[entry] for entry in dataset] for dataset in pool]
    for source, pool in mixture.pools.items()
  }
  return dataclasses.replace(mixture, pools=pools)


def unused(recipe: Recipe) -> list[str]:
  """The settings that others have switched off."""
  settings, weights = recipe.patches, recipe.patches.weights
  needs = {
    "kinds flush": settings.generated or recipe.validation.generated,
    "generated": weights.generated,
    "borrowed written": weights.written,
    "written_kinds": weights.written and settings.written,
    "engraved": weights.engraved,
    "engravers": weights.engraved or recipe.validation.engraved,
    "relined": weights.scans,
    "pages gentle": weights.bilevel or weights.gray or weights.scans,
    "gentle": settings.augment,
    "coarse": settings.augment and settings.spacing,
    "bilevel_share": settings.augment or weights.generated or weights.written or weights.engraved,
  }
  return [f"patches.{key}" for keys, used in needs.items() if not used for key in keys.split()]


def _generated_pools(settings: Patches, sources: Sources, cache: pathlib.Path) -> dict[str, Pool]:
  drawn = Generator(kinds=settings.kinds or USUAL_MIX, spacing=(15.0, 34.0), flush=settings.flush)
  borrowed = Generator(kinds=["borrowed"], symbols=sources.symbols, spacing=(18.0, 32.0))
  engravers = settings.engravers if sources.scores and settings.engraved else ()
  engraved = Generator(kinds=engravers, scores=sources.scores, spacing=(15.0, 30.0))
  written = Generator(kinds=settings.written_kinds, spacing=(20.0, 34.0))
  pools = {
    "generated": [(drawn, settings.generated)],
    "written": [(borrowed, settings.borrowed * bool(sources.symbols)), (written, settings.written)],
    "engraved": [(engraved, settings.engraved * bool(engravers))],
  }
  return {
    source: [corpus.cache_generated(cache, generator, count) for generator, count in pool]
    for source, pool in pools.items()
  }


def _generated_validation(recipe: Recipe, scores: str) -> list[Example]:
  settings, counts = recipe.patches, recipe.validation
  chant = len(recipe.classes) > 3 and getattr(recipe.network, "colour", False)
  return corpus.generated_validation(
    counts.generated,
    settings.kinds or USUAL_MIX,
    ["colour"] if chant else ["bilevel", "colour"],
    flush=settings.flush,
  ) + corpus.generated_validation(
    counts.engraved * bool(scores),
    settings.engravers,
    ["colour"] if chant else ["clean", "bilevel", "gray"],
    scores,
    settings.flush,
  )
