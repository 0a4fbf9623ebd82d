"""Gets a canvas's picture into a file, at the greatest size that its server gives."""

import contextlib
import dataclasses
import functools
import io
import math
import pathlib
import re
import urllib.parse
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np
from PIL import Image

from staffjax._src.apps.remote.iiif import notes
from staffjax._src.apps.remote.iiif.framing import framed
from staffjax._src.apps.remote.iiif.presentation import Picture
from staffjax._src.apps.remote.iiif.service import Service, Size, has_login
from staffjax._src.apps.remote.web import Web, WebError
from staffjax._src.pages.io import formats, limits, png
from staffjax._src.pages.io.names import Alias, printable
from staffjax._src.pages.io.read import open_document
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

_MAX_BYTES = 1 << 30
_MAX_TILES, _SMALL_TILE = 20_000, 512
_UNKNOWN = (1, 1)
_MAX_CSS_BYTES = 1 << 20
_ABOUT_ALL = 0.98  # Of an image's pixels.
_SCALED_REQUEST = re.compile(r"(.+)/full/(?:!?\d*,\d*|pct:[\d.]+)/0/(?:default|native|color)\.\w+")


def download(
  web: Web, picture: Picture, path: pathlib.Path, *, public_only: bool, width: int | None = None
) -> str:
  """Returns a note if the page is, or may be, less than its source.

  Args:
    width: Asks for a preview of about this width, where the server can make one.
  """
  job = _Download(web, path, public_only)
  if picture.stylesheet:
    picture = picture.styled(job.text(picture.stylesheet))
  # A manifest may give only the address of a scaled copy, which shows that of its service.
  scaled = _SCALED_REQUEST.fullmatch(picture.image) if not picture.region else None
  base = picture.service or (scaled[1] if scaled else "")
  service, failure = None, None
  if base:
    try:
      service = job.describe(base)
      if not (width and job.preview(service, width)):
        job.best(service)
    except WebError as error:
      # A passing failure must not leave a thumbnail on record as the finished page.
      if error.passing or _is_outage(error):
        raise
      failure = error
  if base and not service:  # Some serve images, but no description of them.
    try:
      job.first_of(Service(base=base, version=2, size=picture.size).largest())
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

  own = service.size if service else (0, 0)
  # The image that the manifest speaks of. A lower tier's description is of a copy.
  meant = max(own, picture.size, key=math.prod) if job.was_moved or not service else own
  got = meant if job.size == _UNKNOWN and all(meant) else job.size
  if picture.region or picture.turn or picture.mirrored:
    page = framed(_read(path, base or picture.image), picture, got[0] / (meant[0] or got[0]))
    path.write_bytes(png.encode_pixels(page.pixels, page.dpi, page.profile))
  if got != _UNKNOWN and (full := _larger_source(got, own, picture, job.is_lower_tier)):
    return notes.smaller(got, full)
  is_barred = failure is not None and failure.status in (401, 403)
  return notes.degraded() if job.is_lower_tier or (is_barred and not all(meant)) else ""


def _larger_source(got: Size, own: Size, picture: Picture, is_lower_tier: bool) -> Size | None:
  """The size of the source, if the service, the manifest or the canvas shows it to be larger."""
  full = max(own, picture.size, key=math.prod)
  if math.prod(got) < _ABOUT_ALL * math.prod(full):
    return full
  # The specification advises a canvas of twice the size for a small image.
  least = _ABOUT_ALL if is_lower_tier else _ABOUT_ALL / 4
  is_thumbnail = not picture.region and math.prod(got) < least * math.prod(picture.room)
  return picture.room if is_thumbnail else None


@dataclasses.dataclass
class _Download:
  """The requests for one canvas.

  Attributes:
    path: Holds the largest picture so far, which has `size`.
    was_moved: The service's description came from another path, by a redirect.
    is_lower_tier: That one names a login, so it is what visitors get in place of the source.
  """

  web: Web
  path: pathlib.Path
  public_only: bool
  size: Size | None = None
  was_moved: bool = False
  is_lower_tier: bool = False
  _retry: bool = True  # Once the retries are spent in vain, each other way gets one request.

  def describe(self, base: str) -> Service:
    info, reply = self.web.fetch_json(f"{base}/info.json", public_only=self.public_only)
    self.public_only = reply.public_only
    moved, found, _ = reply.url.partition("/info.json")
    service = Service.of(info, moved if found else base)
    self.was_moved = _identifier(service.base) != _identifier(base)
    self.is_lower_tier = self.was_moved and has_login(info)
    if not all(service.size):
      raise WebError(reply.url, "it does not give the image's size")
    return service

  def text(self, address: str) -> str:
    file = io.BytesIO()
    self.web.fetch(address, file, public_only=self.public_only, max_bytes=_MAX_CSS_BYTES)
    return file.getvalue().decode("utf-8-sig", "replace")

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
    if -(-width // tile[0]) * -(-height // tile[1]) > _MAX_TILES:
      raise WebError(service.base, f"the image has more than {_MAX_TILES:,} tiles")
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
      spare.write_bytes(png.encode_pixels(whole, page.dpi if step == 1 else None, page.profile))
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
          address, file, public_only=self.public_only, max_bytes=_MAX_BYTES, retry=self._retry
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


def _identifier(base: str) -> str:
  """The path alone, which a redirect to HTTPS or to another name of the host leaves as it is."""
  return urllib.parse.unquote(urllib.parse.urlsplit(base).path)


def _by(size: Size) -> str:
  return f"{size[0]}×{size[1]}"
