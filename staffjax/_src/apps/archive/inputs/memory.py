"""An input that is an object of the caller's: bytes, an open file, a PIL image or an array."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from typing import Any

from PIL import Image

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.inputs.cutting import HeldPages
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import Decoding, Volume
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.pages.io.document import Document
from staffjax._src.pages.io.names import Alias
from staffjax._src.pages.io.raster import page_frames
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError


class MemoryVolume(Volume):
  """Is copied before the next input is asked for, so the caller may close or reuse the object."""

  def __init__(self, given: Any, number: int, namer: Namer, decoding: Decoding) -> None:
    path = getattr(given, "name", None) or getattr(given, "filename", None)
    path = path if isinstance(path, str) else ""
    file_name = os.path.basename(path).lstrip(".") or f"page-{number:04d}"  # noqa: PTH119
    alias = Alias(path or f"input {number}", file_name)
    document: Document
    if isinstance(given, bytes | bytearray | memoryview) or hasattr(given, "read"):
      document = decoding.open(given, alias)
    else:
      document = _Frames(given, page_frames(given) if isinstance(given, Image.Image) else [None])
      if decoding.crop or decoding.split:
        document = decoding.cut(HeldPages([read_page(given, n) for n in document.numbers]))
    self._number = number
    super().__init__(Source(alias.address, namer.names([file_name])[0]), document, alias)

  def copy_page(self, index: int) -> InputError | None:
    """Decodes a page of an image or array in the caller's thread, or returns why it cannot."""
    if isinstance(frames := self.document, _Frames):
      try:
        frames.copies[index] = read_page(frames.source, frames.numbers[index])
      except InputError as error:
        return InputError(f"input {self._number}: {error}")
    return None

  @property
  def is_image_file(self) -> bool:
    return False

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    raise TypeError("what is in memory has no place in a manifest")


def without_repeated_frames(inputs: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
  """A caller who seeks through a PIL image, as `ImageSequence` does, gets each page only once."""
  whole = None
  for number, given in inputs:
    frame = given.tell() if isinstance(given, Image.Image) else None
    if not (frame and given is whole):
      whole = given if frame == 0 else None
      yield number, given


@dataclasses.dataclass(frozen=True)
class _Frames:
  source: Any
  numbers: list[int | None]
  copies: dict[int, Page] = dataclasses.field(default_factory=dict)
  rendered = False

  def __len__(self) -> int:
    return len(self.numbers)

  def area(self, index: int) -> int:
    return self.copies[index].gray.size

  def read(self, index: int) -> Page:
    return self.copies.pop(index)

  def close(self) -> None:
    pass
