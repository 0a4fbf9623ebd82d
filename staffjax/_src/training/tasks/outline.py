"""The task of the outline network, which learns from generated photographs of books."""

import dataclasses
import functools
import pathlib
from collections.abc import Sequence
from typing import Any

import cv2
import jax
import numpy as np
import optax
from jax.typing import DTypeLike

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.synthesis.books import VIEWS, numbered_book, photograph_book
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.drawing import HALF, Planes
from staffjax._src.data.synthesis.generator import PEN_MIX, WIDE_MIX, Generator
from staffjax._src.networks.architectures import Outline
from staffjax._src.networks.folder import Model
from staffjax._src.pages.outline import inside, thumbnail
from staffjax._src.pages.page import Page
from staffjax._src.pipeline.outlining import Outliner
from staffjax._src.system.errors import UsageError
from staffjax._src.training.corpus import Corpus, Sources, cache_generated
from staffjax._src.training.plans import ENGRAVER_MIX, OPEN_TERMS, SCORES, Plan, Stage, length
from staffjax._src.training.recipe import Feeding, Optimiser, Recipe, Validation, require
from staffjax._src.training.task import Batch, Metrics, Task
from staffjax._src.training.validation import Verdict

# Pages are kept in memory at this many pixels to a staff spacing.
_SPACING = 2.5
_VALIDATION_SEED, _VALIDATION_SIDE = 1_000_003, 800


@dataclasses.dataclass(frozen=True, kw_only=True)
class Books(Feeding):
  """What is written in the books. Every patch is a new photograph of one.

  Attributes:
    generated: Pages to generate. A quarter as many are written with a pen.
    engraved: Pages to engrave from `--scores`.
  """

  generated: int = 80
  engraved: int = 30

  def __post_init__(self) -> None:
    require(self.generated > 0 and self.engraved >= 0, "there must be pages to generate")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Loss:
  """Weights in the cross-entropy of the two maps.

  Attributes:
    ink_weight: What the page's ink counts beyond its paper, since losing ink is the worse error.
    gutter_weight: The weight of a spread's gutter beside the page.
  """

  ink_weight: float = 12.0
  gutter_weight: float = 2.0


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Pages(Corpus):
  """The drawings that fill the books."""

  pages: list[Entry]

  def __len__(self) -> int:
    return len(self.pages)

  def census(self) -> dict[str, int]:
    return {"generated_pages": len(self.pages), "validation_pages": len(self.validation)}


def gather(recipe: Recipe, sources: Sources, cache: pathlib.Path, _: Model | None) -> Pages:
  if sources.data or sources.data_pages or sources.val or sources.scans:
    raise UsageError(f"the recipe {recipe.name} trains on generated pages only. Give no others.")
  count = recipe.patches.generated
  pages = cache_generated(cache, Generator(kinds=WIDE_MIX, spacing=(15.0, 34.0)), count)
  pages += cache_generated(cache, Generator(kinds=PEN_MIX, spacing=(20.0, 34.0)), count // 4)
  if sources.scores:
    engraver = Generator(kinds=ENGRAVER_MIX, scores=sources.scores, spacing=(15.0, 30.0))
    pages += cache_generated(cache, engraver, recipe.patches.engraved)
  validation = [
    Example(name=f"book-{n}", files=(), load=functools.partial(_validation_book, n))
    for n in range(max(1, recipe.validation.generated))
  ]
  return Pages(pages=pages, validation=validation)


def example(corpus: Pages, recipe: Recipe, number: int) -> dict[str, np.ndarray]:
  """A thumbnail's "pixels", the "maps" that the network should give, and the page's "ink"."""
  rng, side = np.random.default_rng([recipe.seed, number]), Outline.side
  write = functools.partial(_written, rng, pick(rng, corpus.pages))
  book = photograph_book(rng, write, round(side * rng.uniform(1, 1.25)), pick(rng, VIEWS))
  truth = cv2.merge([book.on_page, book.gutter, functools.reduce(cv2.max, cv2.split(book.planes))])
  truth, pixels = thumbnail(truth, side), thumbnail(book.pixels, side)
  if chance(rng, 0.5):
    # The warp has softened it more than shrinking softens a real picture.
    sharpen = rng.uniform(0, 1.2)
    pixels = cv2.addWeighted(pixels, 1 + sharpen, cv2.blur(pixels, (3, 3)), -sharpen, 0)
  return {"pixels": pixels, "maps": truth[..., :2], "ink": truth[..., 2]}


def _written(rng: Rng, entry: Entry, height: int, width: int) -> Planes:
  """A part of the page, repeated as often as it takes to fill this size."""
  page = _small(entry)
  spacings = log_uniform(rng, *pick(rng, (*[(70, 220)] * 4, (20, 70))))
  zoom = max(height, width) / (spacings * _SPACING)
  rows, columns = (np.arange(max(2, round(n / zoom))) for n in (height, width))
  if chance(rng, 0.7):
    # Staves run across the whole page.
    columns = np.arange(
      round(3 * _SPACING), min(page.shape[1] - round(2 * _SPACING), len(columns) + 9)
    )
  part = page.take(rows + rng.integers(len(page)), 0, mode="wrap").take(columns, 1, mode="wrap")
  return cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA)


@functools.lru_cache(maxsize=2048)
def _small(entry: Entry) -> Planes:
  zoom, planes = _SPACING / entry.spacing, entry.window(0, 0, *entry.shape)[0]
  return cv2.resize(planes, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)


def loss(network: Any, batch: Batch, recipe: Recipe, dtype: DTypeLike) -> tuple[jax.Array, Metrics]:
  losses = optax.sigmoid_binary_cross_entropy(network(batch["pixels"], dtype), batch["maps"] / 255)
  on_page = (losses[..., 0] * (1 + recipe.loss.ink_weight * (batch["ink"] / 255))).mean()
  gutter = losses[..., 1].mean()
  return on_page + recipe.loss.gutter_weight * gutter, {"on_page": on_page, "gutter": gutter}


@functools.cache
def _validation_book(number: int) -> LabelledPage:
  """Its labels are 1 on the page."""
  book = numbered_book(_VALIDATION_SEED, number, _VALIDATION_SIDE)
  return LabelledPage(page=Page.of(book.pixels), labels=(book.on_page > HALF).view(np.uint8))


def validate(model: Model, examples: Sequence[Example], _: Recipe) -> Verdict:
  """The intersection over union of the found page and the true one, in percent."""
  outliner, overlaps = Outliner(model), []
  for truth in (example.load() for example in examples):
    found = inside(outliner.outline(truth.page), truth.page.shape)
    overlaps.append((found & truth.labels).sum() / (found | truth.labels).sum())
  return Verdict(scores={"page_iou": 100 * float(np.mean(overlaps))})


TASK = Task(
  patches=Books,
  loss_settings=Loss,
  gather=gather,
  example=example,
  loss=loss,
  validate=validate,
  measures=("page_iou",),
  unused=lambda _: ("classes", "fit_to_data", "reading", "validation.share", "validation.engraved"),
)
RECIPES = {
  "outline": Recipe(
    name="outline",
    network=Outline(),
    classes=(),
    patches=Books(),
    loss=Loss(),
    optimiser=Optimiser(rate=5e-3, average=100),
    validation=Validation(every=1000, generated=16),
    steps=5000,
    save_every=250,
    precision="float32",
  )
}
_STAGES = (
  Stage(length(1500, 0.005, 0, 0)),
  Stage(length(5000, 0.004, 0.8, 1) | {"patches.generated": "200", "patches.engraved": "100"}),
)
PLANS = {"outline": Plan(model="outline", sources=SCORES, terms=OPEN_TERMS, stages=_STAGES)}
