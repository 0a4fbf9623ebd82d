"""Pictures for the report. Browsers show neither TIFF nor PDF, and choke on 60 folios at once."""

import contextlib
import io
import pathlib
import re
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import cv2
import numpy as np
from PIL import Image

from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.apps.remote import addresses
from staffjax._src.pages.io.png import fitting_profile
from staffjax._src.pages.io.read import DEFAULT_DPI, read_page
from staffjax._src.pages.outline import cut_out, recorded_cut
from staffjax._src.pages.page import Cut, Pixels
from staffjax._src.system.errors import InputError, StaffjaxError

if TYPE_CHECKING:
  from staffjax._src.apps.remote.web import Web

FOLDER = "report-pictures"
# The outputs that can stand for "after", the most telling first.
PICTURE_KINDS = ("symbols", "clean", "overlay", "labels", "staff")
_BEFORE_SIDE, _THUMBNAIL_SIDE = 2400, 480
_CANVAS_WIDTH = 1600
_FILE_NAME = re.compile(rf"{FOLDER}/[0-9a-f]{{24}}\.(before|thumbnail)\.jpg")


class Previews:
  """Each is named after the content it shows, so a second report makes only the new ones."""

  def __init__(self, out: Store) -> None:
    self._out = out
    self._made = set(filter(_FILE_NAME.fullmatch, out.names(f"{FOLDER}/")))
    self._used: set[str] = set()
    self._scratch = tempfile.TemporaryDirectory(prefix="staffjax-")
    self._files: dict[tuple[str, str], pathlib.Path | None] = {}
    self._locks: dict[object, threading.Lock] = {}
    self._web: Web | None = None

  def before(self, record: Record) -> str | None:
    """None if the input is gone or has changed."""
    dpi = record["settings"].get("dpi", DEFAULT_DPI)
    shown = f"{record['source']['sha256']} {record['page']} {dpi}{record.get('cut', '')}"
    cut = recorded_cut(record)
    index = (cut.page if cut else record["page"] or 1) - 1
    return self._make(
      _name(shown, "before"), lambda: self._input(record), index, dpi, _BEFORE_SIDE, cut
    )

  def thumbnail(self, picture: str, checksum: str) -> str | None:
    name = _name(checksum, "thumbnail")
    return self._make(name, lambda: self._output(picture), 0, DEFAULT_DPI, _THUMBNAIL_SIDE)

  def drop_unused(self) -> None:
    for name in self._made - self._used:
      with contextlib.suppress(PermissionError):
        self._out.delete(name)

  def close(self) -> None:
    if self._web:
      self._web.close()
    self._scratch.cleanup()

  def _make(
    self,
    name: str,
    opened: Callable[[], contextlib.AbstractContextManager[pathlib.Path]],
    index: int,
    dpi: float,
    side: int,
    cut: Cut | None = None,
  ) -> str | None:
    if name not in self._made:
      try:
        with opened() as path:
          page = read_page(path, index, dpi=dpi)
      except (InputError, FileNotFoundError):
        return None
      page = cut_out(page, cut) if cut else page
      file, profile = io.BytesIO(), fitting_profile(page.profile, page.pixels)
      Image.fromarray(_shrunk(page.pixels, side)).save(file, "JPEG", icc_profile=profile)
      self._out.write(name, file.getvalue())
      self._made.add(name)
    self._used.add(name)
    return name

  @contextlib.contextmanager
  def _output(self, name: str) -> Iterator[pathlib.Path]:
    if self._out.folder:
      yield self._out.folder / name
      return
    copy = self._new_path()
    try:
      copy.write_bytes(self._out.read(name))
      yield copy
    finally:
      copy.unlink(missing_ok=True)

  @contextlib.contextmanager
  def _input(self, record: Record) -> Iterator[pathlib.Path]:
    source = record["source"]
    if record.get("pages") == 1:
      copy = self._new_path()
      try:
        if not self._download(record, copy):
          raise FileNotFoundError
        yield copy
      finally:
        copy.unlink(missing_ok=True)
      return
    key = source["path"], source["sha256"]
    with self._locks.setdefault(key, threading.Lock()):  # A book is checked or fetched only once.
      if key not in self._files:
        path = self._new_path() if "pages" in record else pathlib.Path(source["path"])
        there = self._download(record, path) if "pages" in record else _is_intact(source)
        self._files[key] = path if there else None
    if not (found := self._files[key]):
      raise FileNotFoundError
    yield found

  def _download(self, record: Record, path: pathlib.Path) -> bool:
    from staffjax._src.apps.archive.inputs.buckets import BucketObject

    address = record["source"]["path"]
    try:
      if canvas := record.get("canvas"):
        from staffjax._src.apps.remote.iiif.download import download
        from staffjax._src.apps.remote.iiif.presentation import Picture

        picture = Picture(**canvas["picture"])
        only = canvas["public_only"]
        width = None if "cut" in record else _CANVAS_WIDTH  # A cut counts the full size's pixels.
        download(self._client(), picture, path, public_only=only, width=width)
        return True
      if addresses.is_bucket(address):
        BucketObject(address, "").download(path)
      else:
        from staffjax._src.apps.archive.inputs.web import WebFile

        WebFile(self._client(), address).download(path)
    except StaffjaxError:
      return False
    return stamps.stamp(path, "")["sha256"] == record["source"]["sha256"]

  def _client(self) -> "Web":
    from staffjax._src.apps.remote.web import Web

    with self._locks.setdefault("web", threading.Lock()):
      self._web = self._web or Web(attempts=2, patience=10)
      return self._web

  def _new_path(self) -> pathlib.Path:
    return pathlib.Path(self._scratch.name, secrets.token_hex(8))


def _is_intact(source: stamps.Stamp) -> bool:
  return stamps.renewed(source, pathlib.Path()) is not None


def _name(content: str, role: str) -> str:
  return f"{FOLDER}/{digest(content)[:24]}.{role}.jpg"


def _shrunk(pixels: Pixels, side: int) -> Pixels:
  size = np.array(pixels.shape[1::-1])
  if size.max() <= side:
    return pixels
  size = np.maximum(size * side // size.max(), 1)
  return cv2.resize(pixels, size.tolist(), interpolation=cv2.INTER_AREA)
