"""Documents that are parsed and decoded in worker processes, under limits of time and memory.

This is for every file whose header does not bound the work: 2 KB of PDF can take hours, or all
memory. It also lets PDFium, which is not thread-safe, draw several pages at once.
"""

import contextlib
import functools
import math
import os
import pathlib
import secrets
import shutil
import tempfile
from collections.abc import Callable
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np

from staffjax._src.pages.io import limits, raster
from staffjax._src.pages.io.document import Document
from staffjax._src.pages.io.names import Named, page_place, printable
from staffjax._src.pages.page import Page
from staffjax._src.system import processes
from staffjax._src.system.errors import InputError
from staffjax._src.system.memory import memory_limit

T = TypeVar("T")

_ESTIMATE_SECONDS = 5.0
_MAX_KEPT = 2  # Two books are in flight where one ends and the next begins.


class _Identity(NamedTuple):
  inode: int
  bytes: int
  modified: int

  @classmethod
  def of(cls, state: os.stat_result) -> "_Identity":
    return cls(state.st_ino, state.st_size, state.st_mtime_ns)


class _Handle(NamedTuple):
  """How a worker opens the very file that its parent opened. `token` is new each time."""

  token: str
  path: pathlib.Path
  identity: _Identity
  named: Named
  kind: str
  dpi: float


class _Packed(NamedTuple):
  """A page as it goes through the pipe. Black and white take a bit a pixel."""

  samples: np.ndarray
  bits_a_row: int | None
  dpi: tuple[float, float] | None
  name: str
  profile: bytes | None = None

  @classmethod
  def of(cls, page: Page) -> "_Packed":
    if page.bilevel and page.gray is page.pixels:
      return cls(np.packbits(page.pixels, axis=1), page.shape[1], page.dpi, page.name)
    return cls(page.pixels, None, page.dpi, page.name, page.profile)

  def page(self) -> Page:
    pixels = self.samples
    if self.bits_a_row:
      pixels = np.unpackbits(pixels, axis=1, count=self.bits_a_row)
      np.negative(pixels, out=pixels)
    return Page.of(pixels, dpi=self.dpi, name=self.name, profile=self.profile)


class IsolatedDocument:
  """A document whose work is done by worker processes. Takes over `file`. Threads may share it."""

  def __init__(
    self, named: Named, file: BinaryIO, kind: str, dpi: float, timeout: float | None
  ) -> None:
    self.rendered = kind == "PDF"
    self._timeout = timeout
    self._parsed_areas: dict[int, int] = {}
    with contextlib.ExitStack() as stack:
      path = _path_for_workers(stack.enter_context(file), stack)
      self._handle = _Handle(
        secrets.token_hex(8), path, _Identity.of(path.stat()), named, kind, dpi
      )
      self._areas = self._ask(_stated_areas, printable(named))
      self._resources = stack.pop_all()

  def __len__(self) -> int:
    return len(self._areas)

  def area(self, index: int) -> int:
    stated = self._areas[index]
    if not self.rendered or not stated:
      return stated
    # Parsing a PDF page can cost as much as drawing it, so one speaks for all of about its size.
    size = round(2 * math.log2(stated))
    if size not in self._parsed_areas:
      try:
        area = self._ask(functools.partial(_area, index), "", at_most=_ESTIMATE_SECONDS)
      except InputError:  # Reading the page will say why.
        area = min(stated, limits.MAX_PIXELS)
      self._parsed_areas[size] = area
    return self._parsed_areas[size]

  def read(self, index: int) -> Page:
    where = page_place(self._handle.named, index, len(self))
    answer: _Packed | int = limits.ORDINARY_PIXELS
    while isinstance(answer, int):
      answer = self._ask(functools.partial(_read, index, answer), where, pixels=answer)
    return answer.page()

  def close(self) -> None:
    self._resources.close()

  def _ask(
    self, call: Callable[[Document], T], where: str, pixels: int = 0, at_most: float = math.inf
  ) -> T:
    seconds, memory = limits.decoding_allowance(pixels, self._handle.identity.bytes)
    seconds = min(self._timeout or seconds, at_most)
    try:
      return processes.isolated(
        functools.partial(_serve, self._handle, call, memory), seconds=seconds
      )
    except processes.WorkerTimeoutError as error:
      raise InputError(
        f"{where}: decoding it takes longer than the limit of {seconds:.4g} s. "
        "Save it as a plain TIFF or PNG, or raise --page_timeout."
      ) from error
    except (processes.WorkerDiedError, MemoryError) as error:
      raise InputError(
        f"{where}: its decoder crashed or ran out of memory, of which it may take "
        f"{memory / 1e9:.1f} GB. Save it as a plain TIFF or PNG, or if this machine is short of "
        "memory, lower --workers."
      ) from error


def _path_for_workers(file: BinaryIO, stack: contextlib.ExitStack) -> pathlib.Path:
  """Where `file` lies, or a copy of it that lasts as long as `stack`."""
  with contextlib.suppress(AttributeError, OSError):
    path = pathlib.Path(file.name).resolve()
    if os.path.samestat(path.stat(), os.fstat(file.fileno())):
      return path
  folder = tempfile.TemporaryDirectory(prefix="staffjax-", ignore_cleanup_errors=True)
  path = pathlib.Path(stack.enter_context(folder), "document")
  with path.open("wb") as copy:
    file.seek(0)
    shutil.copyfileobj(file, copy)
  return path


# The rest runs in the workers.

_kept: dict[_Handle, Document] = {}


def _serve(handle: _Handle, call: Callable[[Document], T], memory: int) -> T:
  with memory_limit(memory):
    document = _kept.pop(handle, None) or _open(handle)
    try:
      return call(document)
    finally:
      _kept[handle] = document
      if len(document) == 1:
        _kept.pop(handle).close()
      elif len(_kept) > _MAX_KEPT:
        _kept.pop(next(iter(_kept))).close()


def _open(handle: _Handle) -> Document:
  changed = InputError(
    f"{printable(handle.named)}: it changed or went while it was read. Run the same command again."
  )
  with contextlib.ExitStack() as on_failure:
    try:
      file = on_failure.enter_context(handle.path.open("rb"))
    except OSError as error:
      raise changed from error
    if _Identity.of(os.fstat(file.fileno())) != handle.identity:
      raise changed
    document = _reader(handle, file)
    on_failure.pop_all()
    return document


def _reader(handle: _Handle, file: BinaryIO) -> Document:
  if handle.kind == "PDF":
    from staffjax._src.pages.io.pdf.document import PdfDocument

    return PdfDocument(handle.named, file, handle.dpi)
  try:
    return raster.RasterDocument(handle.named, file, handle.kind)
  except raster.UncommonTiffError:
    from staffjax._src.pages.io.tiff import TiffDocument

    return TiffDocument(handle.named, file)


def _stated_areas(document: Document) -> list[int]:
  """Each page's pixels by the headers alone, or 0 for a page that reading will refuse."""
  area = getattr(document, "stated_area", document.area)
  areas = [0] * len(document)
  for index in range(len(document)):
    with contextlib.suppress(InputError):
      areas[index] = area(index)
  return areas


def _area(index: int, document: Document) -> int:
  return document.area(index)


def _read(index: int, max_pixels: int, document: Document) -> _Packed | int:
  """The page, or its area if that is more than the limits were set for."""
  area = document.area(index)
  return area if area > max_pixels else _Packed.of(document.read(index))
