"""The lines of a corrections file. `docs/review.md` describes the format.

An entry states facts about the page in page pixels: never how a tool found them, nor what a
method had said there. So it means the same over any method's result, in any release.
"""

import hashlib
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec

from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.json_format import staves_from_json, staves_to_json
from staffjax._src.pages.staves.staff import Staff

VERSION = 2
VERSIONS_READ = (1, 2)

Coordinate = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
Point = tuple[Coordinate, Coordinate]
PictureName = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{32}\.png\Z")]
StavesJson = list[dict[str, Any]]
_Pixel = Annotated[int, msgspec.Meta(ge=0)]


class Input(msgspec.Struct, frozen=True, kw_only=True, tag="input", tag_field="kind"):
  """The page that the entries below it were made on.

  Attributes:
    sha256: Of the file.
    page: Its number in the file, from 1.
    dpi: The resolution that a PDF was opened with.
    pixels: The `pixel_digest` of the page.
  """

  staffjax_corrections: int
  path: str
  sha256: str
  page: int
  dpi: float
  width: int
  height: int
  pixels: str

  def is_same_page(self, other: "Input") -> bool:
    """Either checksum is enough: a file may be saved again, and a decoder may round otherwise."""
    same_file = (self.sha256, self.page) == (other.sha256, other.page)
    same_size = (self.width, self.height) == (other.width, other.height)
    return same_size and (same_file or self.pixels == other.pixels)


class Patch(msgspec.Struct, frozen=True, kw_only=True):
  """A rectangle of labels as an 8-bit PNG. Where it holds 255, the page is left as it is."""

  left: _Pixel
  top: _Pixel
  png: bytes


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="kind"):
  """One action. An `id` counts once, so an entry can safely be sent twice."""

  id: str
  time: str = ""


class Paint(Entry, frozen=True, kw_only=True, tag="paint"):
  """These pixels have these labels."""

  patch: Patch


class Restaff(Entry, frozen=True, kw_only=True, tag="staves"):
  """The polygon `area` holds these staves and no other.

  Attributes:
    patch: Labels the ink of new lines.
    unpaints: What was painted as staff there before, and now lies on no line, is forgotten.
  """

  area: Annotated[list[Point], msgspec.Meta(min_length=3)]
  staves: StavesJson
  patch: Patch | None = None
  unpaints: bool = False

  def __post_init__(self) -> None:
    decode_staves(self.staves)


class Decide(Entry, frozen=True, kw_only=True, tag="decide"):
  """The doubtful place in `box` is settled: by `patch`, or else as it is."""

  box: tuple[int, int, int, int]
  patch: Patch | None = None


class Place(msgspec.Struct, frozen=True, kw_only=True):
  box: tuple[int, int, int, int]
  reason: str


class Snapshot(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
  """A whole page's result before any mending, to use in place of a method's.

  `model` is the fingerprint of `method`. Format 1 lacks it.
  """

  method: str
  model: str = ""
  classes: list[str]
  labels: PictureName
  staves: StavesJson
  doubt: float = 0.0
  reason: str | None = None
  places: tuple[Place, ...] = ()

  def __post_init__(self) -> None:
    decode_staves(self.staves)


class Adopt(Entry, frozen=True, kw_only=True, tag="adopt"):
  """This page starts from another method's result."""

  snapshot: Snapshot


class Check(Entry, frozen=True, kw_only=True, tag="check"):
  """The page is right. `picture` is a copy of an input that is on no drive, to train on."""

  snapshot: Snapshot
  picture: PictureName | None = None


class Uncheck(Entry, frozen=True, kw_only=True, tag="uncheck"):
  """Earlier checks no longer hold."""


class Undo(Entry, frozen=True, kw_only=True, tag="undo"):
  of: str


class Redo(Entry, frozen=True, kw_only=True, tag="redo"):
  of: str


Edit = Paint | Restaff | Decide | Adopt | Check | Uncheck
Action = Edit | Undo | Redo


def describe_input(page: Page, *, path: str, sha256: str, number: int, dpi: float) -> Input:
  height, width = page.shape
  return Input(
    staffjax_corrections=VERSION,
    path=path,
    sha256=sha256,
    page=number,
    dpi=dpi,
    width=width,
    height=height,
    pixels=pixel_digest(page),
  )


def pixel_digest(page: Page) -> str:
  """The SHA-256 of the upright page's gray or RGB bytes, row by row."""
  return hashlib.sha256(page.pixels.data).hexdigest()


def encode_staves(staves: Sequence[Staff]) -> StavesJson:
  return staves_to_json(staves, 0, 0)["staves"]


def decode_staves(staves: StavesJson) -> tuple[Staff, ...]:
  return staves_from_json({"version": 1, "staves": staves})
