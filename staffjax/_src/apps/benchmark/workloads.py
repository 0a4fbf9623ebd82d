"""The pages that benchmarks run on, and the ways of running a method over them."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import itertools
import pathlib
import tempfile
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.running.cluster import Cluster
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.archive.running.sites import pages_in_flight
from staffjax._src.apps.benchmark.timing import Work
from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.synthesis import scanner
from staffjax._src.data.synthesis.drawing import Drawing, paste
from staffjax._src.data.synthesis.penmanship import write_by_hand
from staffjax._src.pages.io.png import encode_mask
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import StaffjaxError, UsageError

FORMS = ("bilevel", "gray")
USUAL_SHAPE = (2400, 3500)
_SPACING, _MARGIN = 29, 100


def sample_pages(
  form: str, shape: tuple[int, int] = USUAL_SHAPE, count: int = 2
) -> list[LabelledPage]:
  """Pages full of generated handwriting, at the staff size of CVC-MUSCIMA."""
  pages = []
  for number in range(count):
    rng = np.random.default_rng([7, number])
    music = write_by_hand(rng, shape[0] - 2 * _MARGIN, shape[1] - 2 * _MARGIN, _SPACING)
    drawing = paste(Drawing.blank(*shape, _SPACING), music, _MARGIN, _MARGIN)
    if form == "bilevel":
      pixels, labels = scanner.clean_scan(drawing)
    else:
      pixels, labels = scanner.photograph(rng, drawing, colour=False)
    pages.append(LabelledPage(page=Page.of(pixels), labels=labels, staves=drawing.staves))
  return pages


def as_examples(pages: dict[str, list[LabelledPage]]) -> list[Example]:
  return [
    Example(name=f"{form}-{n}", files=(), load=functools.partial(some.__getitem__, n))
    for form, some in pages.items()
    for n in range(len(some))
  ]


def write_pages(pages: Sequence[Page], count: int, folder: pathlib.Path) -> pathlib.Path:
  """`count` files, as archives keep them: 1-bit PNG, or JPEG of quality 90."""
  folder.mkdir(parents=True, exist_ok=True)
  files = [
    ("png", encode_mask(page.gray == 0))
    if page.bilevel
    else ("jpg", cv2.imencode(".jpg", page.pixels, [cv2.IMWRITE_JPEG_QUALITY, 90])[1].tobytes())
    for page in pages
  ]
  for number, (extension, content) in zip(range(count), itertools.cycle(files)):
    (folder / f"{number:04}.{extension}").write_bytes(content)
  return folder


def in_memory(method: Method, pages: Sequence[Page], count: int) -> Work:
  """From decoded pages to labels, with several pages in flight as in a real run."""

  def separate(page: Page) -> None:
    method.separate(page)

  def work() -> float:
    with concurrent.futures.ThreadPoolExecutor(pages_in_flight(method)) as pool:
      chosen = itertools.islice(itertools.cycle(pages), count)
      return sum(1 for _ in pool.map(separate, chosen))

  return work


def files_to_files(method: Method, folder: pathlib.Path, crew: Cluster | None = None) -> Work:
  """What `staffjax remove` does, manifest and staff tracing included, without the start-up."""

  def work() -> float:
    archive = find_archive([folder], f"{folder}.out")
    tally = run_archive(archive, method, overwrite=True, cluster=crew)
    if tally.errors:
      raise StaffjaxError(f"{method.name} failed on a benchmark page: {tally.errors[0]}")
    return tally.done

  return work


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bench:
  """What every suite works on, and for how long.

  Attributes:
    pages: Sample pages of each form.
    folder: For temporary files.
    seconds: About how long a contender works in each round.
  """

  pages: dict[str, list[LabelledPage]]
  folder: pathlib.Path
  rounds: int
  seconds: float

  def plain(self, form: str) -> list[Page]:
    return [labelled.page for labelled in self.pages[form]]


@contextlib.contextmanager
def bench_of(size: Sequence[int], rounds: int, seconds: float) -> Iterator[Bench]:
  """`size` is the pages' width and height."""
  if len(size) != 2 or not all(600 <= n <= 16000 for n in size):
    raise UsageError("--size: give a width and a height from 600 to 16000, with a comma.")
  if rounds < 1 or not seconds >= 0:
    raise UsageError("rounds must be at least 1, and seconds at least 0.")
  pages = {form: sample_pages(form, (size[1], size[0])) for form in FORMS}
  with tempfile.TemporaryDirectory() as folder:
    yield Bench(pages=pages, folder=pathlib.Path(folder), rounds=rounds, seconds=seconds)
