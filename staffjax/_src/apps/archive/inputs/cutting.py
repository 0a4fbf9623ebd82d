"""A file's pictures cut down to their pages, for `--crop` and `--split`."""

import dataclasses
import functools
from collections.abc import Sequence

from staffjax._src.pages.io.document import Document
from staffjax._src.pages.outline import OutlineMaps, cut_out, decode_outline, halves, whole_picture
from staffjax._src.pages.page import Cut, Page
from staffjax._src.system import forks
from staffjax._src.system.errors import InputError


class CutDocument:
  """Another document's pages, cropped or split or both.

  The numbers of split pages depend on how many spreads come before them. So with `split`, every
  picture is decoded once as the file is opened.
  """

  def __init__(self, document: Document, *, crop: bool, split: bool) -> None:
    self._document, self._crop = document, crop
    # A picture's index, and its cut once that is known.
    self._pages: list[tuple[int, Cut | None]] = []
    for index in range(len(document)):
      try:
        cuts = find_cuts(document.read(index), index, crop=crop, split=True) if split else []
      except InputError:  # It is reported when the page's turn comes.
        cuts = []
      self._pages += [(index, cut) for cut in cuts] or [(index, None)]

  @property
  def rendered(self) -> bool:
    return self._document.rendered

  def __len__(self) -> int:
    return len(self._pages)

  def area(self, index: int) -> int:
    return self._document.area(self._pages[index][0])

  def read(self, index: int) -> Page:
    index, cut = self._pages[index]
    picture = self._document.read(index)
    return cut_out(picture, cut or find_cuts(picture, index, crop=self._crop)[0])

  def close(self) -> None:
    self._document.close()


@dataclasses.dataclass(frozen=True)
class HeldPages:
  """A document of pages that are decoded already."""

  pages: Sequence[Page]
  rendered = False

  def __len__(self) -> int:
    return len(self.pages)

  def area(self, index: int) -> int:
    return self.pages[index].gray.size

  def read(self, index: int) -> Page:
    return self.pages[index]

  def close(self) -> None:
    pass


def find_cuts(picture: Page, index: int, *, crop: bool, split: bool = False) -> list[Cut]:
  """One for each page in the picture that has this index in its file."""
  if forks.jax_was_inherited():
    from staffjax._src.system.processes import isolated

    maps = isolated(functools.partial(_maps, picture))
  else:
    maps = _maps(picture)
  outline = decode_outline(maps, picture.shape)
  regions, outlines = (
    halves(polygon, maps, outline, picture.shape) if split else [polygon]
    for polygon in (outline if crop else whole_picture(picture.shape), outline)
  )
  return [Cut(page=index + 1, region=r, outline=o) for r, o in zip(regions, outlines, strict=True)]


def _maps(picture: Page) -> OutlineMaps:
  from staffjax._src.pipeline.outlining import shipped_outliner

  return shipped_outliner().maps(picture)
