"""An input that is an object of the caller's: bytes, an open file, a PIL image or an array."""

import dataclasses
import os
from typing import Any

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import Decoding, Volume
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.pages.io.document import Document
from staffjax._src.pages.io.names import Alias
from staffjax._src.pages.io.read import open_document, read_page
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError


class MemoryVolume(Volume):
  """It is copied at once, so that the caller may close the file or reuse the array."""

  def __init__(self, given: Any, number: int, namer: Namer, decoding: Decoding) -> None:
    path = getattr(given, "name", None) or getattr(given, "filename", None)
    path = path if isinstance(path, str) else ""
    file_name = os.path.basename(path).lstrip(".") or f"page-{number:04d}"  # noqa: PTH119
    alias = Alias(path or f"input {number}", file_name)
    document: Document
    if isinstance(given, bytes | bytearray | memoryview) or hasattr(given, "read"):
      document = open_document(given, dpi=decoding.dpi, timeout=decoding.timeout, alias=alias)
    else:
      try:
        document = _OnePage(read_page(given))
      except InputError as error:
        raise InputError(f"input {number}: {error}") from error
    super().__init__(Source(alias.address, namer.names([file_name])[0]), document, alias)

  @property
  def is_image_file(self) -> bool:
    return False

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    raise TypeError("what is in memory has no place in a manifest")


@dataclasses.dataclass(frozen=True)
class _OnePage:
  page: Page
  rendered = False

  def __len__(self) -> int:
    return 1

  def area(self, index: int) -> int:
    return self.page.gray.size

  def read(self, index: int) -> Page:
    return self.page

  def close(self) -> None:
    pass
