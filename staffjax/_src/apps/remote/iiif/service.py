"""What an Image API service offers, and the addresses to ask it for that."""

import dataclasses
import math
import re
from typing import NamedTuple

from staffjax._src.apps.remote.iiif import fields
from staffjax._src.apps.remote.iiif.fields import Node

Size = tuple[int, int]

_USUAL_TILE = 2048
_READABLE = ("png", "jpg", "tif", "jp2", "webp")


class Tile(NamedTuple):
  """A region of the full image, and its size as it is sent."""

  region: tuple[int, int, int, int]
  size: Size


@dataclasses.dataclass(frozen=True, kw_only=True)
class Service:
  """A IIIF image service, and what its info.json says that it can deliver.

  Attributes:
    crops, scales: Whether any region, and any width, may be asked for. Level 0 has fixed files.
    formats: Those to try, in order.
    limits: The greatest width, height and area of a reply.
    sizes: Whole images that are on offer, the largest first.
    tile, step: The finest tiles on offer, and the pixels of the image to one of theirs.
  """

  base: str
  version: int
  size: Size
  crops: bool = False
  scales: bool = False
  formats: tuple[str, ...] = ("jpg",)
  limits: tuple[float, float, float] = (math.inf, math.inf, math.inf)
  sizes: tuple[Size, ...] = ()
  tile: Size | None = None
  step: int = 1

  @classmethod
  def of(cls, info: Node, base: str) -> "Service":
    """From info.json. The id in it is ignored: behind a proxy it is often an inner address."""
    profile = fields.listed(info.get("profile"))
    # Version 2 keeps in the profile what version 3 has at the top.
    abilities = {k: v for part in profile if isinstance(part, dict) for k, v in part.items()} | info
    found = re.search(r"level(\d)", " ".join(fields.strings(profile)))
    level = int(found[1]) if found else 0
    features = fields.strings(abilities.get("supports") or abilities.get("extraFeatures"))
    offered = fields.strings(abilities.get("formats") or abilities.get("extraFormats"))
    # PNG spares thin lines a round of JPEG, unless the publisher has another wish.
    lossless = ["png"] if "png" in offered or level == 2 else []
    wished = [name for name in fields.strings(info.get("preferredFormats")) if name in _READABLE]
    widest = fields.count(abilities.get("maxWidth")) or math.inf
    tile, step = _finest_tiles(info)
    sizes = map(fields.size, fields.nodes(info.get("sizes")))
    return cls(
      base=base,
      version=_version(info),
      size=fields.size(info),
      crops=level > 0 or "regionByPx" in features,
      scales=level > 0 or "sizeByW" in features,
      formats=tuple(dict.fromkeys([*(wished[:1] or lossless), "jpg"])),
      limits=(
        widest,
        fields.count(abilities.get("maxHeight")) or widest,
        fields.count(abilities.get("maxArea")) or math.inf,
      ),
      sizes=tuple(sorted(filter(all, sizes), reverse=True)),
      tile=tile,
      step=step,
    )

  def allows(self, size: Size) -> bool:
    return (
      size[0] <= self.limits[0] and size[1] <= self.limits[1] and math.prod(size) <= self.limits[2]
    )

  def largest(self) -> list[str]:
    """Addresses of the whole image at the greatest size, the most usual first."""
    words = ["max", "full"] if self.version == 3 or not self.allows(self.size) else ["full", "max"]
    return self._addresses("full", words)

  def scaled(self, size: Size) -> list[str]:
    return self._addresses("full", self._size_words(size))

  def addresses(self, tile: Tile) -> list[str]:
    """Level 0 knows each tile by one spelling, and not every publisher chose the canonical one."""
    region = "full" if tile.region == (0, 0, *self.size) else ",".join(map(str, tile.region))
    unscaled = ["max" if self.version == 3 else "full"] if tile.size == tile.region[2:] else []
    return self._addresses(region, self._size_words(tile.size) + unscaled)

  def tiling(self, seen: Size | None = None) -> tuple[Size, int] | None:
    """The tile and step for the finest picture. `seen` is a reply that the server cut down."""
    if not self.crops:
      return self.tile and (self.tile, self.step)
    # Few large tiles cost a server less than many small ones, but only its own are sure to come.
    if self.tile and self.step == 1 and math.isinf(min(self.limits)) and not seen:
      return self.tile, 1
    side = int(min(_USUAL_TILE, *self.limits[:2], math.sqrt(self.limits[2]), *(seen or ())))
    if self.tile and self.step == 1 and side < 2 * max(self.tile) and self.allows(self.tile):
      return self.tile, 1
    return (side, side), 1

  def tiles(self, tile: Size, step: int) -> list[Tile]:
    (width, height), (across, down) = self.size, (side * step for side in tile)
    regions = (
      (x, y, min(across, width - x), min(down, height - y))
      for y in range(0, height, down)
      for x in range(0, width, across)
    )
    return [Tile(box, (-(-box[2] // step), -(-box[3] // step))) for box in regions]

  def _size_words(self, size: Size) -> list[str]:
    words = [f"{size[0]},{size[1]}", f"{size[0]},"]
    return words if self.version == 3 else words[::-1]

  def _addresses(self, region: str, sizes: list[str]) -> list[str]:
    quality = "native" if self.version == 1 else "default"
    return [
      f"{self.base}/{region}/{size}/0/{quality}.{format}"
      for size in sizes
      for format in self.formats
    ]


def has_login(info: Node) -> bool:
  """Whether an info.json names a service of the Authorization API."""
  keys = ("@context", "profile", "type", "@type")
  services = fields.nodes(info.get("service"))
  signs = (text for each in services for key in keys for text in fields.strings(each.get(key)))
  return any("iiif.io/api/auth" in sign or sign.startswith("Auth") for sign in signs)


def _version(info: Node) -> int:
  context = " ".join(fields.strings(info.get("@context")))
  if "image/3" in context or fields.kind(info) == "imageservice3":
    return 3
  return 1 if "image/1" in context or "image-api/1" in context else 2


def _finest_tiles(info: Node) -> tuple[Size | None, int]:
  old = {"width": info.get("tile_width"), "height": info.get("tile_height")}
  offers = []
  for offer in fields.nodes(info.get("tiles")) or [old]:
    width, height = fields.size(offer)
    steps = filter(None, map(fields.count, fields.listed(offer.get("scaleFactors"))))
    if width:
      offers.append(((width, height or width), min(steps, default=1)))
  return min(offers, key=lambda offer: (offer[1], -offer[0][0]), default=(None, 1))
