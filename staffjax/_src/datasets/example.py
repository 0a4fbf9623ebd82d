"""A labelled page, and the promise of one."""

import dataclasses
import pathlib
from collections.abc import Callable

from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Page
from staffjax._src.staves.staff import Staff


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class LabelledPage:
  """A page and its truth.

  Attributes:
    labels: 255 where nobody labelled a pixel.
    staves: The true centre lines, where the dataset has them.
    from_lines: The dataset has only centre lines. `labels` were inferred from them: good enough
      to train on, but no measure of pixels.
  """

  page: Page
  labels: Labels
  staves: tuple[Staff, ...] | None = None
  from_lines: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example:
  """One page of a dataset, read only when `load` is called.

  Attributes:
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
