"""Reads the page that a record describes from its input again, at full size."""

import collections
import contextlib
import pathlib
import secrets
import tempfile
import threading
from typing import TYPE_CHECKING

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.remote import addresses
from staffjax._src.pages.io.names import Alias, printable
from staffjax._src.pages.io.read import DEFAULT_DPI, open_document, unreadable
from staffjax._src.pages.outline import cut_out, recorded_cut
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

if TYPE_CHECKING:
  from staffjax._src.apps.remote.web import Web

_MOST_DOWNLOADS = 16
_CHANGED = "it has changed since the run. Run staffjax remove on it again, or restore it."


class MissingInputError(InputError):
  """The input is gone, out of reach or no longer what the run read. It may come back."""


class Originals:
  """Remembers checksums and keeps the last downloads. Threads may share it."""

  def __init__(self) -> None:
    self._scratch = tempfile.TemporaryDirectory(prefix="staffjax-")
    self._stamps: dict[str, stamps.Stamp] = {}
    self._copies: collections.OrderedDict[str, pathlib.Path] = collections.OrderedDict()
    self._downloading = threading.Lock()
    self._web: Web | None = None

  def read(self, record: Record) -> tuple[Page, bool]:
    """The page, and whether its input is an image file of that page alone."""
    address = record["source"]["path"]
    remote = is_remote(record)
    alias = (
      Alias(address, addresses.without_password(address).rpartition("/")[2]) if remote else None
    )
    path = self._copy(record) if remote else self.check(record)
    dpi = record["settings"].get("dpi", DEFAULT_DPI)
    with contextlib.closing(open_document(path, dpi=dpi, alias=alias)) as document:
      if cut := recorded_cut(record):
        return cut_out(document.read(cut.page - 1), cut), False
      on_web = "canvas" in record or addresses.is_web(address)
      is_image_file = len(document) == 1 and not document.rendered and not on_web
      return document.read((record["page"] or 1) - 1), is_image_file

  def check(self, record: Record) -> pathlib.Path:
    """The path of a local input, if it still holds what the run read."""
    source = record["source"]
    path = pathlib.Path(source["path"])
    try:
      if not path.is_file():
        raise MissingInputError(
          f"{printable(path)}: the input is gone. Put it back, or run staffjax remove on its new "
          "place, with the same --out."
        )
      now = stamps.stamp(path, source["path"], self._stamps.get(source["path"], source))
    except OSError as error:
      raise MissingInputError(str(unreadable(path, error))) from error
    self._stamps[source["path"]] = now
    if now["sha256"] != source["sha256"]:
      raise MissingInputError(f"{printable(path)}: {_CHANGED}")
    return path

  def close(self) -> None:
    if self._web:
      self._web.close()
    self._scratch.cleanup()

  def _copy(self, record: Record) -> pathlib.Path:
    source = record["source"]
    with self._downloading:
      if source["sha256"] not in self._copies:
        path = pathlib.Path(self._scratch.name, secrets.token_hex(8))
        try:
          self._download(record, path)
          if stamps.stamp(path, "")["sha256"] != source["sha256"]:
            raise InputError(f"{printable(source['path'])}: {_CHANGED}")
        except InputError as error:
          path.unlink(missing_ok=True)
          raise MissingInputError(str(error)) from error
        self._copies[source["sha256"]] = path
        if len(self._copies) > _MOST_DOWNLOADS:
          self._copies.popitem(last=False)[1].unlink(missing_ok=True)
      self._copies.move_to_end(source["sha256"])
      return self._copies[source["sha256"]]

  def _download(self, record: Record, path: pathlib.Path) -> None:
    from staffjax._src.apps.archive.inputs.buckets import BucketObject
    from staffjax._src.apps.archive.inputs.web import WebFile
    from staffjax._src.apps.remote.iiif.download import download
    from staffjax._src.apps.remote.iiif.presentation import Picture
    from staffjax._src.apps.remote.web import Web

    address = record["source"]["path"]
    if addresses.is_bucket(address):
      BucketObject(address, "").download(path)
      return
    self._web = self._web or Web(attempts=2)
    if canvas := record.get("canvas"):
      download(self._web, Picture(**canvas["picture"]), path, public_only=canvas["public_only"])
    else:
      WebFile(self._web, address).download(path)


def is_remote(record: Record) -> bool:
  return "canvas" in record or addresses.is_remote(record["source"]["path"])
