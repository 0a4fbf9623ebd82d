"""A page with its ground truth, and a dataset's entry that loads one."""

import contextlib
import dataclasses
import hashlib
import os
import pathlib
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from staffjax._src.data.datasets.boxes import LabelledStaff
from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system import arguments
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Expectation:
  """What a method must get right for a page to pass.

  Attributes:
    lines: How many lines each staff has.
    keep: Ink that must stay.
  """

  lines: tuple[int, ...]
  keep: Mask | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class LabelledPage:
  """A page and its truth.

  Attributes:
    labels: 255 where nobody labelled a pixel.
    staves: The true centre lines, where the dataset has them.
    from_lines: The dataset has only centre lines. `labels` were inferred from them: good enough
      to train on, but no measure of pixels.
    boxes: The boxes of the staves and their symbols, where the dataset has them.
    expected: Set for a page that is marked as passed or failed.
  """

  page: Page
  labels: Labels
  staves: tuple[Staff, ...] | None = None
  from_lines: bool = False
  boxes: tuple[LabelledStaff, ...] | None = None
  expected: Expectation | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example:
  """One page of a dataset, read only when it is needed.

  `name`, `group`, `subset`, `read` and `of` are public.

  Attributes:
    name: Unique within its dataset.
    files: Everything `load` reads, the page's image first.
    group: Pages of different groups, such as bilevel and gray, are never averaged together.
    subset: The part of a public dataset that its papers report separately.
    classes: The names of the labels, where the layout states them.
    variant: Whatever besides the files decides what `load` gives.
  """

  name: str
  files: tuple[pathlib.Path, ...]
  load: Callable[[], LabelledPage]
  group: str = ""
  subset: str = ""
  classes: tuple[str, ...] = ()
  variant: str = ""

  @classmethod
  def of(cls, name: str, image: ArrayLike, labels: ArrayLike) -> "Example":
    """A page in memory. `image` is gray or RGB bytes, and `labels` bytes of its height and width.

    Raises:
      StaffjaxError: They are of another type or shape.
    """
    pixels, truth = np.array(image, order="C"), np.array(labels, order="C")
    fits = truth.ndim == 2 and truth.size and pixels.shape in (truth.shape, (*truth.shape, 3))
    if not fits or {pixels.dtype.name, truth.dtype.name} != {"uint8"}:
      raise InputError(
        f"{name}: an image of {pixels.dtype} {pixels.shape} and labels of {truth.dtype} "
        f"{truth.shape}. Give uint8 arrays of one height and width, the image gray or RGB."
      )
    page = LabelledPage(page=Page.of(pixels), labels=truth)
    digest = hashlib.sha256(pixels.tobytes() + truth.tobytes()).hexdigest()
    return cls(name=name, files=(), load=lambda: page, variant=f"{pixels.shape} {digest}")

  def read(self) -> tuple[np.ndarray, np.ndarray]:
    """The image, and its labels: 0 background, 1 staff, 2 symbol, 3 text, 255 unlabelled."""
    loaded = self.load()
    return loaded.page.pixels, loaded.labels


def digest_of(example: Example) -> str:
  """Names a page and its truth by their content, wherever the files lie."""
  digest = hashlib.sha256(f"{example.name} {example.group} {example.variant}".encode())
  for path in filter(pathlib.Path.is_file, example.files):
    with contextlib.suppress(OSError):  # Loading the page names the cause.
      digest.update(path.read_bytes())
  return digest.hexdigest()[:16]


DATA = arguments.several(str | os.PathLike | Example, "paths of datasets, or their pages")
