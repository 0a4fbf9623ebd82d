"""Manifests and collections of the Presentation API 2 and 3, as plain values."""

import dataclasses
import re

from staffjax._src.remote.iiif import fields
from staffjax._src.remote.iiif.fields import Node

_IMAGE_API = re.compile(r"iiif\.io/api/image|iiif/image-api|^level[012]$|^ImageService", re.I)
_NOT_PICTURES = ("sound", "video", "movingimage", "text", "textualbody", "model", "dataset")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Picture:
  """Where a canvas's pixels are.

  Attributes:
    image: The address of the plain image, if any.
    service: That of its Image API service, if any.
    size: The width and height that the manifest gives the image, or zeros.
    region: The part that the canvas shows, as "x,y,w,h" or "pct:x,y,w,h". Empty for all.
    turn: Clockwise degrees.
  """

  image: str = ""
  service: str = ""
  size: tuple[int, int] = (0, 0)
  region: str = ""
  turn: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Canvas:
  """`picture` is the largest of the `pictures` that are painted on it."""

  address: str
  label: str
  picture: Picture
  pictures: int = 1


def is_image_service(node: Node) -> bool:
  signs = (node.get(key) for key in ("type", "@type", "@context", "profile", "protocol"))
  return any(_IMAGE_API.search(text) for sign in signs for text in fields.strings(sign))


def is_collection(document: Node) -> bool:
  kind = fields.kind(document)
  return kind == "collection" or (not kind and bool({"manifests", "collections"} & document.keys()))


def is_manifest(document: Node) -> bool:
  kind = fields.kind(document)
  return kind == "manifest" or (not kind and bool({"sequences", "items"} & document.keys()))


def members(collection: Node) -> list[Node]:
  """Its manifests and collections in order. Version 2 may list each twice."""
  keys = ("items", "members", "collections", "manifests")
  found = (member for key in keys for member in fields.nodes(collection.get(key)))
  unique = {fields.address(member, "") or id(member): member for member in found}
  return list(unique.values())


def canvases(manifest: Node, base: str) -> list[Canvas]:
  """Further sequences hold the same canvases in other orders."""
  listed = fields.first(manifest.get("sequences")).get("canvases") or manifest.get("items")
  return [_canvas(node, base) for node in fields.nodes(listed)]


def _canvas(node: Node, base: str) -> Canvas:
  annotations = fields.nodes(node.get("images"))
  for page in fields.nodes(node.get("items")):
    annotations += fields.nodes(page.get("items"))
  painted = []
  for annotation in annotations:
    motives = fields.strings(annotation.get("motivation"))
    if motives and not any(motive.endswith("painting") for motive in motives):
      continue
    bodies = fields.nodes(annotation.get("body") or annotation.get("resource"))
    if picture := _first_picture(bodies, base):
      painted.append((_share(annotation.get("target") or annotation.get("on")), picture))
  return Canvas(
    address=fields.address(node, base),
    label=fields.label(node.get("label")),
    picture=max(painted, key=lambda pair: pair[0])[1] if painted else Picture(),
    pictures=len(painted),
  )


def _first_picture(bodies: list[Node], base: str, depth: int = 4) -> Picture | None:
  pictures = (_picture(body, base, depth - 1) for body in bodies if depth)
  return next(filter(None, pictures), None)


def _picture(body: Node, base: str, depth: int) -> Picture | None:
  kind = fields.kind(body)
  if kind == "choice":  # The first is what a viewer shows; the others are X-rays and the like.
    options = (fields.nodes(body.get(key)) for key in ("default", "items", "item"))
    return _first_picture([option for group in options for option in group], base, depth)
  if whole := fields.nodes(body.get("source") or body.get("full")):
    picture = _first_picture(whole, base, depth)
    selector = fields.first(body.get("selector"))
    return picture and dataclasses.replace(
      picture,
      service=picture.service or _service(body, base),
      region=_region(selector) or picture.region,
      turn=fields.count(selector.get("rotation")),
    )
  image, _, fragment = fields.address(body, base).partition("#")
  service = _service(body, base)
  if kind in _NOT_PICTURES or image == "rdf:nil" or not (image or service):
    return None
  size = fields.count(body.get("width")), fields.count(body.get("height"))
  return Picture(image=image, service=service, size=size, region=_region({"value": fragment}))


def _service(body: Node, base: str) -> str:
  """Services for logging in or searching always say what they are. Those for images may not."""
  services = fields.nodes(body.get("service"))
  unnamed = [service for service in services if service.keys() <= {"id", "@id", "width", "height"}]
  chosen = next(filter(is_image_service, services), fields.first(unnamed))
  return fields.address(chosen, base).removesuffix("/info.json").rstrip("/")


def _region(selector: Node) -> str:
  text = next(iter(fields.strings(selector.get("region") or selector.get("value"))), "")
  number = r"\d{1,9}(?:\.\d+)?"
  match = re.search(rf"(?:^|xywh=)(?:pixel:)?(pct:|percent:)?((?:{number},){{3}}{number})", text)
  return ("pct:" if match[1] else "") + match[2] if match else ""


def _share(target: object) -> float:
  """How much of the canvas an annotation covers, to compare it with the others."""
  node = fields.first(target)
  fragment = fields.address(node, "").partition("#")[2]
  region = _region(fields.first(node.get("selector"))) or _region({"value": fragment})
  if not region:
    return float("inf")
  *_, width, height = region.split(",")
  return float(width) * float(height)
