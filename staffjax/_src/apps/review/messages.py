"""What the browser may ask for, with the limits on each field."""

import urllib.parse
from typing import Annotated, Any, Literal

import msgspec

from staffjax._src.apps.review.tools.staff_fitting import MOST_LINES
from staffjax._src.apps.run_folder.dials import PLAIN, Dials
from staffjax._src.pages.corrections.entries import Point

MOST_BYTES = 1 << 20

_Id = Annotated[str, msgspec.Meta(pattern=r"^[0-9A-Za-z-]{1,64}\Z")]
_Label = Annotated[int, msgspec.Meta(ge=0, le=254)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 40)]


class _Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
  pass


class Brush(_Message, frozen=True, kw_only=True, tag="brush"):
  points: Annotated[list[Point], msgspec.Meta(min_length=1, max_length=5000)]
  radius: Annotated[float, msgspec.Meta(ge=0.5, le=500)]
  label: _Label
  follow: bool = True


class Box(_Message, frozen=True, kw_only=True, tag="box"):
  start: Point
  end: Point
  label: _Label
  follow: bool = True


class Speck(_Message, frozen=True, kw_only=True, tag="speck"):
  """A click, which may miss its speck by `reach` pixels."""

  at: Point
  reach: Annotated[float, msgspec.Meta(ge=0, le=500)]


class Join(_Message, frozen=True, kw_only=True, tag="join"):
  """A click on a break in a symbol."""

  at: Point


class Decide(_Message, frozen=True, kw_only=True, tag="decide"):
  """Takes the second-best answer of the doubtful place in `box`, or leaves the place as it is."""

  box: tuple[int, int, int, int]
  take: bool


class AddStaff(_Message, frozen=True, kw_only=True, tag="add_staff"):
  start: Point
  end: Point


class OnStaff(_Message, frozen=True, kw_only=True):
  """It holds the staff as it was shown, and means the one that lies there when it arrives."""

  staff: dict[str, Any]


class DeleteStaff(OnStaff, frozen=True, kw_only=True, tag="delete_staff"):
  pass


class SetLines(OnStaff, frozen=True, kw_only=True, tag="set_lines"):
  """Gives it `count` lines, or else `more` than it has."""

  count: Annotated[int, msgspec.Meta(ge=1, le=MOST_LINES)] | None = None
  more: Literal[-1, 0, 1] = 0


class DropLine(OnStaff, frozen=True, kw_only=True, tag="drop_line"):
  line: _Count


class MoveLine(OnStaff, frozen=True, kw_only=True, tag="move_line"):
  line: _Count
  by: Annotated[float, msgspec.Meta(ge=-5000, le=5000)]
  follow: bool = True


class MoveEnd(OnStaff, frozen=True, kw_only=True, tag="move_end"):
  end: Literal[0, 1]
  to: Point


class Adopt(_Message, frozen=True, kw_only=True, tag="adopt"):
  """Takes another result for the whole page, or only its labels within `box`."""

  method: str
  dials: Dials = PLAIN
  box: tuple[_Count, _Count, _Count, _Count] | None = None


class Check(_Message, frozen=True, kw_only=True, tag="check"):
  """`start` names the unmended result that was on the screen."""

  start: str


class Uncheck(_Message, frozen=True, kw_only=True, tag="uncheck"):
  pass


class Undo(_Message, frozen=True, kw_only=True, tag="undo"):
  """Without `of`, it means the last edit: staffjax 0.3.0 left such requests in browsers."""

  of: _Id | None = None


class Redo(_Message, frozen=True, kw_only=True, tag="redo"):
  of: _Id | None = None


StaffGesture = AddStaff | DeleteStaff | SetLines | DropLine | MoveLine | MoveEnd


class EditRequest(msgspec.Struct, frozen=True, kw_only=True):
  """One action on a page.

  Attributes:
    input: The digest of the picture that the action was made on.
    version: Of the labels that the browser has. It is sent only what has changed since.
  """

  id: _Id
  input: str
  version: str = ""
  action: Brush | Box | Speck | Join | Decide | StaffGesture | Adopt | Check | Uncheck | Undo | Redo


class LearnRequest(msgspec.Struct, frozen=True, kw_only=True):
  kind: Literal["start", "stop", "accept", "discard", "dials"]
  steps: Annotated[int, msgspec.Meta(ge=1, le=100_000)] = 400
  dials: Dials = PLAIN


class Query(msgspec.Struct, frozen=True, kw_only=True):
  order: Literal["doubt", "book"] = "doubt"
  filter: Literal["all", "unchecked", "mended", "checked", "failed"] = "all"
  search: Annotated[str, msgspec.Meta(max_length=200)] = ""


class Rows(msgspec.Struct, frozen=True, kw_only=True):
  start: _Count = 0
  count: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 100


class RequestError(Exception):
  """A request that cannot be met, with its HTTP status and a message for the screen."""

  def __init__(self, status: int, message: str) -> None:
    super().__init__(message)
    self.status = status


def key_of(name: str) -> str:
  """A page's name in ASCII, for addresses. A name need not be valid Unicode."""
  return urllib.parse.quote(name, safe="/", errors="surrogatepass")


def name_of(key: str) -> str:
  try:
    return urllib.parse.unquote(key, errors="surrogatepass")
  except UnicodeError:
    return ""
