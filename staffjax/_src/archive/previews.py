"""Pictures for the report. Browsers show neither TIFF nor PDF, and choke on 60 folios at once."""

import hashlib
import pathlib
import re

import cv2
import numpy as np

from staffjax._src.archive import stamps
from staffjax._src.archive.manifest import Record
from staffjax._src.io.read import DEFAULT_DPI, read_page
from staffjax._src.pages.page import Pixels
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import atomic_write

FOLDER = "report-pictures"
# The outputs that can stand for "after", the most telling first.
PICTURE_KINDS = ("symbols", "clean", "overlay", "labels", "staff")
_BEFORE_SIDE, _THUMBNAIL_SIDE = 2400, 480
_FILE_NAME = re.compile(r"[0-9a-f]{24}\.(before|thumbnail)\.jpg")


class Previews:
  """Each is named after the content it shows, so a second report makes only the new ones."""

  def __init__(self, out: pathlib.Path) -> None:
    self._out = out
    self._sources: dict[tuple[str, str], bool] = {}
    self._used: set[str] = set()

  def before(self, record: Record) -> str | None:
    """None if the input is gone or has changed."""
    source, dpi = record["source"], record["settings"].get("dpi", DEFAULT_DPI)
    name = _name(f"{source['sha256']} {record['page']} {dpi}", "before")
    if not (self._out / name).exists() and not self._has_source(record):
      return None
    index = (record["page"] or 1) - 1
    return self._make(name, pathlib.Path(source["path"]), index, dpi, _BEFORE_SIDE)

  def thumbnail(self, picture: str, checksum: str) -> str | None:
    name = _name(checksum, "thumbnail")
    return self._make(name, self._out / picture, 0, DEFAULT_DPI, _THUMBNAIL_SIDE)

  def _has_source(self, record: Record) -> bool:
    source = record["source"]
    key = source["path"], source["sha256"]
    if key not in self._sources:
      self._sources[key] = stamps.renewed(source, pathlib.Path()) is not None
    return self._sources[key]

  def drop_unused(self) -> None:
    for path in (self._out / FOLDER).glob("*.jpg"):
      if _FILE_NAME.fullmatch(path.name) and f"{FOLDER}/{path.name}" not in self._used:
        path.unlink(missing_ok=True)

  def _make(self, name: str, path: pathlib.Path, index: int, dpi: float, side: int) -> str | None:
    if not (self._out / name).exists():
      try:
        pixels = _shrunk(read_page(path, index, dpi=dpi).pixels, side)
      except InputError:
        return None
      with atomic_write(self._out / name) as file:
        blue_first = pixels[..., ::-1] if pixels.ndim == 3 else pixels
        file.write(cv2.imencode(".jpg", blue_first, [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes())
    self._used.add(name)
    return name


def _name(content: str, role: str) -> str:
  return f"{FOLDER}/{hashlib.sha256(content.encode()).hexdigest()[:24]}.{role}.jpg"


def _shrunk(pixels: Pixels, side: int) -> Pixels:
  size = np.array(pixels.shape[1::-1])
  if size.max() <= side:
    return pixels
  size = np.maximum(size * side // size.max(), 1)
  return cv2.resize(pixels, size.tolist(), interpolation=cv2.INTER_AREA)
