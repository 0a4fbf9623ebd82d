"""Manifests and collections of the Presentation API 2 and 3, as plain values."""

import dataclasses
import math
import re

from staffjax._src.apps.remote.iiif import fields, styles
from staffjax._src.apps.remote.iiif.fields import Node

_IMAGE_API = re.compile(r"iiif\.io/api/image|iiif/image-api|^level[012]$|^ImageService", re.I)
_MEDIA = {"sound": "sound", "audio": "sound", "video": "video", "movingimage": "video"}
_NOT_PICTURES = ("text", "textualbody", "contentastext", "model", "dataset")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Picture:
  """Where a canvas's pixels are.

  Attributes:
    image: The address of the plain image, if any.
    service: That of its Image API service, if any.
    size: The width and height that the manifest gives the image, or zeros.
    region: The part that the canvas shows, as "x,y,w,h" or "pct:x,y,w,h". Empty for all.
    mirrored, turn: Whether it is mirrored, and its clockwise degrees after that.
    stylesheet, style: The address of CSS that may turn it further, and its classes there.
    room: The size of its place on the canvas, or zeros. It need not be in pixels.
  """

  image: str = ""
  service: str = ""
  size: tuple[int, int] = (0, 0)
  region: str = ""
  mirrored: bool = False
  turn: float = 0
  stylesheet: str = ""
  style: str = ""
  room: tuple[int, int] = (0, 0)

  def styled(self, css: str) -> "Picture":
    """With the transform that `css` has for its classes."""
    mirrored, turn = styles.orientation(css, self.style)
    turn = styles.clockwise(turn + (-self.turn if mirrored else self.turn))
    return dataclasses.replace(self, mirrored=mirrored != self.mirrored, turn=turn)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Canvas:
  """A page of a book.

  Attributes:
    picture: The largest of the `pictures` that are painted on it.
    media: "sound", "video" or both, if it has any.
  """

  address: str
  label: str
  picture: Picture
  pictures: int = 1
  media: tuple[str, ...] = ()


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
  """Those of every sequence that the manifest holds, or of one sequence that was fetched."""
  lists = [sequence.get("canvases") for sequence in fields.nodes(manifest.get("sequences"))]
  found: list[Canvas] = []
  for listed in filter(None, [*lists, manifest.get("canvases"), manifest.get("items")]):
    found = extended(found, [_canvas(node, base) for node in fields.nodes(listed)])
  return found


def linked_sequences(manifest: Node, base: str) -> list[str]:
  """The addresses of the sequences that version 2 keeps in documents of their own."""
  linked = (each for each in fields.nodes(manifest.get("sequences")) if "canvases" not in each)
  return list(dict.fromkeys(filter(None, (fields.address(each, base) for each in linked))))


def extended(known: list[Canvas], further: list[Canvas]) -> list[Canvas]:
  """A further sequence mostly holds the same canvases in another order, or only their ids."""
  pictures, addresses = {each.picture for each in known}, {each.address for each in known}
  return known + [
    each
    for each in further
    if (each.picture not in pictures if each.pictures else each.address not in addresses)
  ]


def _canvas(node: Node, base: str) -> Canvas:
  annotations = fields.nodes(node.get("images"))
  for page in fields.nodes(node.get("items")):
    annotations += fields.nodes(page.get("items"))
  # These lists are for painting alone, so where nothing says so, an image is taken all the same.
  painting = list(filter(_paints, annotations)) or [
    each for each in annotations if any(map(_is_an_image, _bodies(each)))
  ]
  painted = []
  for annotation in painting:
    if picture := _first_picture(_bodies(annotation), base):
      region = _target_region(annotation.get("target") or annotation.get("on"))
      picture = dataclasses.replace(picture, room=_room(node, region))
      painted.append((_share(region), _with_style(picture, annotation, base)))
  media = (_medium(body) for each in painting for body in _unwrapped(_bodies(each)))
  return Canvas(
    address=fields.address(node, base),
    label=fields.label(node.get("label")),
    picture=max(painted, key=lambda pair: pair[0])[1] if painted else Picture(),
    pictures=len(painted),
    media=tuple(sorted(set(filter(None, media)))),
  )


def _paints(annotation: Node) -> bool:
  motives = [motive.strip().lower() for motive in fields.strings(annotation.get("motivation"))]
  return not any(motives) or any(motive.endswith("painting") for motive in motives)


def _bodies(annotation: Node) -> list[Node]:
  return fields.nodes(annotation.get("body") or annotation.get("resource"))


def _unwrapped(bodies: list[Node], depth: int = 4) -> list[Node]:
  """The bodies, with the options of a choice and the sources of parts."""
  keys = ("default", "items", "item", "source", "full")
  inner = [each for body in bodies for key in keys for each in fields.nodes(body.get(key))]
  return bodies + (_unwrapped(inner, depth - 1) if inner and depth else [])


def _is_an_image(body: Node) -> bool:
  return any(fields.kind(each) == "image" or _service(each, "") for each in _unwrapped([body]))


def _medium(body: Node) -> str | None:
  family = "".join(fields.strings(body.get("format"))[:1]).partition("/")[0].lower()
  return _MEDIA.get(fields.kind(body)) or _MEDIA.get(family)


def _with_style(picture: Picture, annotation: Node, base: str) -> Picture:
  sheet = annotation.get("stylesheet") or annotation.get("styledBy")
  if not picture.style or not sheet:
    return picture
  node = fields.first(sheet)
  css = fields.strings(node.get("value") or node.get("chars"))
  css = css or [text for text in fields.strings(sheet) if "{" in text]
  if css:
    return picture.styled(css[0])
  return dataclasses.replace(picture, stylesheet=fields.address(node, base))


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
    selectors = _unwrapped(fields.nodes(body.get("selector")))
    rotation = next((str(each["rotation"]) for each in selectors if "rotation" in each), "")
    return picture and dataclasses.replace(
      picture,
      service=picture.service or _service(body, base),
      region=next(filter(None, map(_region, selectors)), picture.region),
      mirrored=rotation.startswith("!"),
      turn=styles.clockwise(fields.number(rotation.removeprefix("!"))),
      style=_style(body) or picture.style,
    )
  image, _, fragment = fields.address(body, base).partition("#")
  service = _service(body, base)
  if kind in _NOT_PICTURES or _medium(body) or image == "rdf:nil" or not (image or service):
    return None
  size = max(map(fields.size, [body, *fields.nodes(body.get("service"))]))
  region = _region({"value": fragment})
  return Picture(image=image, service=service, size=size, region=region, style=_style(body))


def _style(body: Node) -> str:
  return " ".join(fields.strings(body.get("styleClass") or body.get("style")))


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


def _target_region(target: object) -> str:
  node = fields.first(target)
  fragment = fields.address(node, "").partition("#")[2]
  return _region(fields.first(node.get("selector"))) or _region({"value": fragment})


def _share(region: str) -> float:
  """How much of the canvas an annotation covers, to compare it with the others."""
  return math.prod(map(float, region.split(",")[2:])) if region else math.inf


def _room(canvas: Node, region: str) -> tuple[int, int]:
  if not region:
    return fields.size(canvas)
  width, height = (0, 0) if region.startswith("pct:") else map(fields.count, region.split(",")[2:])
  return width, height
