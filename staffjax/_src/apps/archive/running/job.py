"""What a run asks of every page, and what becomes of one."""

import dataclasses
from typing import TYPE_CHECKING, Literal

from staffjax._src.apps.archive.inputs.volume import Decoding
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.pages.straightening.strip import StripSettings

if TYPE_CHECKING:
  from staffjax._src.pages.corrections.inheritance import Inheritance


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
  """The settings that all pages of a run share. It pickles.

  Attributes:
    protected: The inputs that could be taken for outputs, as real paths or addresses.
    corrected: The output folder may hold corrections.
    inheritance: Whose corrections were made on each picture, if a local folder has any.
  """

  kinds: tuple[str, ...]
  strips: StripSettings
  strip_digits: int
  decoding: Decoding
  overwrite: bool
  protected: frozenset[str]
  corrected: bool
  inheritance: "Inheritance | None" = None


@dataclasses.dataclass(frozen=True)
class Outcome:
  """The end of one page, or of a file that cannot be opened.

  Attributes:
    error, note: A line each for the user.
    reduced: The page is less than its source.
    record: Its line for the manifest, if it gets one.
    unchanged: An earlier run has written that same line.
  """

  status: Literal["done", "skipped", "failed"]
  error: str = ""
  note: str = ""
  reduced: bool = False
  record: Record | None = None
  unchanged: bool = False
