"""An input file while its pages are being worked on."""

import pathlib
import threading

from staffjax._src.archive import stamps
from staffjax._src.archive.sources import Source
from staffjax._src.io.names import page_place, printable
from staffjax._src.io.read import open_document, unreadable
from staffjax._src.system.errors import InputError


class Volume:
  """Stays open until its opener, and everyone who called `hold`, has called `release`."""

  def __init__(self, source: Source, dpi: float) -> None:
    self.source, self._path = source, pathlib.Path(source.path)
    self._lock, self._stamping = threading.Lock(), threading.Lock()
    self._holders = 1
    self._stamp: stamps.Stamp | None = None
    try:
      if self._path.is_dir():
        next(self._path.iterdir(), None)  # The walk could not list it; this tells why.
      self._when_opened = stamps.glance(self._path)
    except OSError as error:
      raise unreadable(self._path, error) from error
    self.document = open_document(self._path, dpi=dpi)

  def name(self, index: int) -> str:
    return self.source.page_name(index, len(self.document))

  def place(self, index: int) -> str:
    return page_place(self._path, index, len(self.document))

  def stamp(self, known: stamps.Stamp | None) -> stamps.Stamp:
    """Reads the file for its checksum once at most."""
    with self._stamping:
      if self._stamp is None:
        try:
          stamp = stamps.stamp(self._path, str(self._path.absolute()), known)
        except OSError as error:
          raise unreadable(self._path, error) from error
        self.check_unchanged()
        self._stamp = stamp
      return self._stamp

  def check_unchanged(self) -> None:
    """Else the checksum of one version could be recorded beside the pages of another."""
    try:
      unchanged = stamps.glance(self._path) == self._when_opened
    except OSError as error:
      raise unreadable(self._path, error) from error
    if not unchanged:
      raise InputError(
        f"{printable(self._path)}: it changed while it was read. Run the same command again."
      )

  def hold(self) -> None:
    with self._lock:
      self._holders += 1

  def release(self) -> None:
    with self._lock:
      self._holders -= 1
      if not self._holders:
        self.document.close()
