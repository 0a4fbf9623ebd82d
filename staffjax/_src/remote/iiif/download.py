"""Gets a canvas's picture into a file, at the greatest size that its server gives."""

import contextlib
import dataclasses
import functools
import math
import pathlib
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np
from PIL import Image

from staffjax._src.io import formats, limits, png
from staffjax._src.io.names import Alias, printable
from staffjax._src.io.pixels import upright
from staffjax._src.io.read import open_document
from staffjax._src.pages.page import Page
from staffjax._src.remote.iiif.presentation import Picture
from staffjax._src.remote.iiif.service import Service, Size
from staffjax._src.remote.web import Web, WebError
from staffjax._src.system.errors import InputError

_MOST_BYTES = 1 << 30
_MOST_TILES, _SMALL_TILE = 20_000, 512
_UNKNOWN = (1, 1)
_ORIENTATION_OF_TURN = {90: 6, 180: 3, 270: 8}


def download(
  web: Web, picture: Picture, path: pathlib.Path, *, public_only: bool, width: int | None = None
) -> str:
  """Returns a note if the page is smaller than its source.

  Args:
    width: Asks for a preview of about this width, where the server can make one.
  """
  job = _Download(web, path, public_only)
  full = picture.size
  service, failure = None, None
  if picture.service:
    try:
      service = job.describe(picture.service)
      full = service.size
      if not (width and job.preview(service, width)):
        job.best(service)
    except WebError as error:
      # A passing failure must not leave a thumbnail on record as the finished page.
      if error.passing or _is_outage(error):
        raise
      failure = error
  if picture.service and not service:  # Some serve images, but no description of them.
    try:
      job.first_of(Service(base=picture.service, version=2, size=full).largest())
    except WebError as error:
      if error.passing:
        raise
  if picture.image and (not job.size or (job.size[0] < picture.size[0] and not width)):
    try:
      job.take(picture.image)
    except WebError:
      if not job.size:
        raise
  if not job.size:
    raise failure or InputError("it has no image. Leave it out with --pages.")
  got = full if job.size == _UNKNOWN and all(full) else job.size
  if picture.region or picture.turn in _ORIENTATION_OF_TURN:
    _cut(path, picture, got[0] / (full[0] or got[0]))
  if math.prod(got) < 0.98 * math.prod(full):
    return f"the page is smaller than its source: the server gives {_by(got)} of {_by(full)} pixels"
  return ""


@dataclasses.dataclass
class _Download:
  """`path` holds the largest picture so far, which has `size`."""

  web: Web
  path: pathlib.Path
  public_only: bool
  size: Size | None = None
  _retry: bool = True  # Once the retries are spent in vain, each other way gets one request.

  def describe(self, base: str) -> Service:
    info, reply = self.web.fetch_json(f"{base}/info.json", public_only=self.public_only)
    self.public_only = reply.public_only
    moved, found, _ = reply.url.partition("/info.json")
    service = Service.of(info, moved if found else base)
    if not all(service.size):
      raise WebError(reply.url, "it does not give the image's size")
    return service

  def preview(self, service: Service, width: int) -> bool:
    service = dataclasses.replace(service, formats=("jpg",))
    sizes = [size for size in service.sizes if size[0] >= width]
    if service.scales and width < service.size[0]:
      sizes.append((width, max(1, round(width * service.size[1] / service.size[0]))))
    with contextlib.suppress(WebError):
      if sizes:
        self.first_of(service.scaled(sizes[-1]))
    return self.size is not None

  def best(self, service: Service) -> None:
    """Tries the whole image, then tiles, then the largest of the smaller sizes."""
    limits.check_size(printable(service.base), *service.size)
    failures: list[WebError] = []

    def attempt(way: Callable[[Any], None], argument: object) -> None:
      if self.size and self.size >= service.size:
        return
      try:
        way(argument)
      except WebError as error:
        if _is_outage(error):
          raise
        failures.append(error)

    assemble = functools.partial(self._assemble, service)
    whole = service.allows(service.size)
    if whole:
      listed = service.size in service.sizes
      attempt(self.first_of, service.largest() + (service.scaled(service.size) if listed else []))
    if tiling := service.tiling(self.size):
      attempt(assemble, tiling)
    if tiling and service.crops and min(tiling[0]) > _SMALL_TILE:  # A cap that is not declared.
      attempt(assemble, ((_SMALL_TILE, _SMALL_TILE), 1))
    if not whole:
      attempt(self.first_of, service.largest())
    for size in [size for size in service.sizes if service.allows(size)][:3]:
      if size > (self.size or (0, 0)) and not any(error.passing for error in failures):
        attempt(self.first_of, service.scaled(size))
    if (self.size or (0, 0)) < service.size:
      for error in failures:
        if error.passing:
          raise error
    if not self.size:
      raise failures[0]

  def first_of(self, addresses: list[str]) -> None:
    with self._spare() as spare:
      self._keep(spare, self._fetch_any(addresses, spare)[1])

  def take(self, address: str) -> None:
    """A plain image may be of a kind that only the page reader knows, so it judges it later."""
    with self._spare() as spare:
      self._fetch(address, spare)
      size = _size_of(spare)
      if size or not self.size:
        self._keep(spare, size or _UNKNOWN)

  def _assemble(self, service: Service, tiling: tuple[Size, int]) -> None:
    tile, step = tiling
    width, height = (-(-side // step) for side in service.size)
    if (width, height) <= (self.size or (0, 0)):
      return
    if -(-width // tile[0]) * -(-height // tile[1]) > _MOST_TILES:
      raise WebError(service.base, f"the image has more than {_MOST_TILES:,} tiles")
    whole, spelling = np.zeros((height, width), np.uint8), 0
    with self._spare() as spare:
      for part in service.tiles(tile, step):
        addresses = service.addresses(part)
        known = addresses[spelling : spelling + 1]  # What served for the last tile goes first.
        address, size = self._fetch_any(list(dict.fromkeys(known + addresses)), spare)
        spelling = addresses.index(address)
        # A scaled tile is asked for by its width, and servers round its height as they like.
        if abs(size[0] - part.size[0]) > 1 if step > 1 else size != part.size:
          raise WebError(address, f"the tile has {_by(size)} pixels, not {_by(part.size)}")
        page = _read(spare, address)
        if page.pixels.ndim > whole.ndim:
          whole = cv2.cvtColor(whole, cv2.COLOR_GRAY2RGB)
        pixels = page.rgb if whole.ndim == 3 else page.pixels
        left, top = (corner // step for corner in part.region[:2])
        place = np.s_[top : top + part.size[1], left : left + part.size[0]]
        whole[place] = pixels if size == part.size else cv2.resize(pixels, part.size)
      spare.write_bytes(png.encode_pixels(whole, page.dpi if step == 1 else None))
      self._keep(spare, (width, height))

  def _fetch_any(self, addresses: list[str], path: pathlib.Path) -> tuple[str, Size]:
    failures = []
    for address in addresses:
      try:
        self._fetch(address, path)
        if size := _size_of(path):
          return address, size
        raise WebError(address, "the server's answer is not an image", 200)
      except WebError as error:
        failures.append(error)
        # Another format may get past a server's fault. Another spelling of the size will not.
        if _is_outage(error) or (error.passing and address.endswith(".jpg")):
          break
    raise next((error for error in reversed(failures) if error.passing), failures[0])

  def _fetch(self, address: str, path: pathlib.Path) -> None:
    with path.open("wb") as file:
      try:
        self.web.fetch(
          address, file, public_only=self.public_only, most_bytes=_MOST_BYTES, retry=self._retry
        )
      except WebError as error:
        self._retry &= not error.passing
        raise
    self._retry = True

  def _keep(self, spare: pathlib.Path, size: Size) -> None:
    if size > (self.size or (0, 0)):
      spare.replace(self.path)
      self.size = size

  @contextlib.contextmanager
  def _spare(self) -> Iterator[pathlib.Path]:
    spare = self.path.with_suffix(".spare")
    try:
      yield spare
    finally:
      spare.unlink(missing_ok=True)


def _is_outage(error: WebError) -> bool:
  """Whether asking for something else would only add to the server's load."""
  return error.status in (429, 503)


def _size_of(path: pathlib.Path) -> Size | None:
  with path.open("rb") as file:
    kind = formats.sniff(file.read(formats.HEAD_BYTES))
    try:
      return Image.open(file, formats=[kind]).size if kind else None
    except Exception:  # On what is no image, Pillow raises nearly anything.
      return None


def _read(path: pathlib.Path, address: str) -> Page:
  with contextlib.closing(open_document(path, alias=Alias(address, ""))) as document:
    return document.read(0)


def _cut(path: pathlib.Path, picture: Picture, scale: float) -> None:
  page = _read(path, picture.service or picture.image)
  pixels = page.pixels
  if picture.region:
    units = np.array(page.shape[::-1]) / 100 if picture.region.startswith("pct:") else scale
    corner, extent = np.array(picture.region.removeprefix("pct:").split(","), float).reshape(2, 2)
    (left, top), (right, bottom) = np.rint(np.array([corner, corner + extent]) * units).astype(int)
    pixels = pixels[top:bottom, left:right]
    if not pixels.size:
      raise InputError(f"its region {picture.region} lies outside its image.")
  turned = upright(np.ascontiguousarray(pixels), _ORIENTATION_OF_TURN.get(picture.turn, 1))
  path.write_bytes(png.encode_pixels(turned, page.dpi))


def _by(size: Size) -> str:
  return f"{size[0]}×{size[1]}"
