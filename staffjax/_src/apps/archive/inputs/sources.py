"""An input of a run: a file, an object in a bucket, a URL or a IIIF canvas."""

import dataclasses
import os
import pathlib
from collections.abc import Sequence
from typing import Protocol

from staffjax._src.apps.archive.manifest import CanvasMetadata
from staffjax._src.apps.remote import addresses
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import page_stem


class Remote(Protocol):
  """How to get an input that is not on a drive."""

  @property
  def file_name(self) -> str: ...

  def is_still(self, version: str) -> bool:
    """Whether it is what an earlier download was. Downloads nothing."""

  def download(self, path: pathlib.Path) -> tuple[str, str]:
    """Returns its version, and a note if it is less than it should be. Raises `InputError`."""


@dataclasses.dataclass(frozen=True, slots=True)
class Source:
  """An input file or canvas.

  Attributes:
    name: The stem of its outputs, relative to the output folder.
    unlisted: It is or may be a folder that cannot be listed, with pages for any shard.
  """

  path: str
  name: str
  remote: Remote | None = None
  canvas: CanvasMetadata | None = None
  unlisted: bool = False

  @property
  def address(self) -> str:
    """As manifests record it: a URL, or an absolute path."""
    whole = self.remote or os.path.isabs(self.path)  # noqa: PTH117
    return self.path if whole else str(pathlib.Path(self.path).absolute())

  @property
  def is_bucket_object(self) -> bool:
    """A canvas is not, wherever its manifest lies."""
    return addresses.is_bucket(self.path) and not self.canvas

  @property
  def may_have_pages(self) -> bool:
    """Whether files of its kind often hold several."""
    return not self.canvas and self.path.lower().endswith((".pdf", ".tif", ".tiff", ".gif"))

  def page_name(self, index: int, count: int) -> str:
    return page_stem(self.name, index, count)


@dataclasses.dataclass(frozen=True)
class Batch:
  """One step of the listing of remote inputs.

  Attributes:
    notes: Lines for the user about what the list holds beside pages.
    failure: Why a list could not be read.
    failed: That list, if it is part of a collection and so belongs in the manifest.
  """

  sources: Sequence[Source] = ()
  passed_over: int = 0
  failure: InputError | None = None
  failed: Source | None = None
  notes: Sequence[str] = ()
