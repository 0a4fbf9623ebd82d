"""An input file while its pages are being worked on."""

import abc
import contextlib
import dataclasses
import pathlib
import secrets
import threading

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.inputs.cutting import CutDocument
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.remote import addresses
from staffjax._src.pages.io.document import Document
from staffjax._src.pages.io.names import Alias, Named, page_place, printable
from staffjax._src.pages.io.read import DEFAULT_DPI, Encoded, open_document, unreadable
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Decoding:
  """How a file becomes pages.

  Attributes:
    dpi: Of PDF pages that are drawn.
    timeout: The most seconds that a page may take to decode.
    crop: Cut each page to its outline.
    split: Make two pages of a spread.
  """

  dpi: float = DEFAULT_DPI
  timeout: float | None = None
  crop: bool = False
  split: bool = False

  def open(self, file: Encoded, alias: Alias | None = None) -> Document:
    return self.cut(open_document(file, dpi=self.dpi, timeout=self.timeout, alias=alias))

  def cut(self, document: Document) -> Document:
    if not (self.crop or self.split):
      return document
    with contextlib.ExitStack() as on_failure:
      on_failure.callback(document.close)
      cut = CutDocument(document, crop=self.crop, split=self.split)
      on_failure.pop_all()
    return cut


class Volume(abc.ABC):
  """Stays open until its opener, and everyone who called `hold`, has called `release`.

  Attributes:
    note: Why the pages are less than they should be, if they are.
    is_remembered: It is known only from the manifest, and all its pages are done.
  """

  note = ""
  is_remembered = False

  def __init__(self, source: Source, document: Document, named: Named) -> None:
    self.source, self.document, self._named = source, document, named
    self._lock = threading.Lock()
    self._holders = 1

  def name(self, index: int) -> str:
    return self.source.page_name(index, len(self.document))

  def place(self, index: int) -> str:
    return page_place(self._named, index, len(self.document))

  @property
  def is_image_file(self) -> bool:
    """Whether other tools can open the input as the picture of its page."""
    on_web = self.source.canvas or addresses.is_web(self.source.path)
    changed = self.document.rendered or isinstance(self.document, CutDocument)
    return len(self.document) == 1 and not changed and not on_web

  @abc.abstractmethod
  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    """Describes the input. `known` is what an earlier run recorded."""

  def check_unchanged(self) -> None:  # noqa: B027 - only a local file can change.
    """Else the checksum of one version could be recorded beside the pages of another."""

  def hold(self) -> None:
    with self._lock:
      self._holders += 1

  def release(self) -> None:
    with self._lock:
      self._holders -= 1
      if not self._holders:
        self._close()

  def _close(self) -> None:
    self.document.close()


class LocalVolume(Volume):
  def __init__(self, source: Source, decoding: Decoding) -> None:
    self._path = pathlib.Path(source.path)
    self._stamping = threading.Lock()
    self._stamp: stamps.Stamp | None = None
    try:
      if self._path.is_dir():
        next(self._path.iterdir(), None)  # The walk could not list it; this tells why.
      self._when_opened = stamps.glance(self._path)
    except OSError as error:
      raise unreadable(self._path, error) from error
    super().__init__(source, decoding.open(self._path), self._path)

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    """Reads the file for its checksum once at most."""
    with self._stamping:
      if self._stamp is None:
        try:
          stamp = stamps.stamp(self._path, self.source.address, known)
        except OSError as error:
          raise unreadable(self._path, error) from error
        self.check_unchanged()
        self._stamp = stamp
      return self._stamp

  def check_unchanged(self) -> None:
    try:
      unchanged = stamps.glance(self._path) == self._when_opened
    except OSError as error:
      raise unreadable(self._path, error) from error
    if not unchanged:
      raise InputError(
        f"{printable(self._path)}: it changed while it was read. Run the same command again."
      )


class DownloadedVolume(Volume):
  """A `copy` in `scratch`, which goes when the volume closes."""

  def __init__(self, source: Source, decoding: Decoding, scratch: pathlib.Path) -> None:
    assert source.remote is not None
    alias = _alias(source)
    self.copy = scratch / f"{secrets.token_hex(8)}.download"
    with contextlib.ExitStack() as on_failure:
      on_failure.callback(self.copy.unlink, missing_ok=True)
      try:
        version, self.note = source.remote.download(self.copy)
      except InputError as error:
        if not source.canvas:
          raise
        raise InputError(f"{printable(alias)}: {error}") from error
      self._stamp = stamps.stamp(self.copy, source.path) | {"touched": 0, "version": version}
      super().__init__(source, decoding.open(self.copy, alias), alias)
      on_failure.pop_all()

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    return self._stamp

  def _close(self) -> None:
    super()._close()
    with contextlib.suppress(OSError):  # Windows keeps a file that a PDF worker has open.
      self.copy.unlink()


class UnopenedVolume(Volume):
  """A remote file of which this process has only a description."""

  def __init__(self, source: Source, count: int, rendered: bool, stamp: stamps.Stamp) -> None:
    alias = _alias(source)
    super().__init__(source, _Absent(alias, count, rendered), alias)
    self._stamp = stamp | {"path": source.path}

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    return self._stamp


class RememberedVolume(UnopenedVolume):
  """A remote file as the record of one of its pages describes it: enough to skip them all."""

  is_remembered = True

  def __init__(self, source: Source, record: Record) -> None:
    super().__init__(source, record["pages"], "dpi" in record["settings"], record["source"])


@dataclasses.dataclass(frozen=True)
class _Absent:
  alias: Alias
  count: int
  rendered: bool

  def __len__(self) -> int:
    return self.count

  def area(self, index: int) -> int:
    return 0

  def read(self, index: int) -> Page:
    raise InputError(
      f"{printable(self.alias)}: its outputs changed during the run. Run the same command again."
    )

  def close(self) -> None:
    pass


def _alias(source: Source) -> Alias:
  assert source.remote is not None
  place = source.path
  if canvas := source.canvas:
    label = f" ({canvas['label'][:80]})" if canvas["label"] else ""
    place = f"{canvas['manifest']}, canvas {canvas['number']}{label}"
  return Alias(place, source.remote.file_name)
