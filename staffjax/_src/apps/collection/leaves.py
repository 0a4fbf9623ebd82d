"""One page as it is handed over: its picture and its staves, with all its corrections."""

import contextlib
import dataclasses
import functools
import io
import json
from collections.abc import Iterator

from PIL.PngImagePlugin import PngImageFile

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.run_folder.baselines import intact_output
from staffjax._src.apps.run_folder.folder import OpenPage, RunFolder
from staffjax._src.pages.corrections.stored import Corrections
from staffjax._src.pages.io import outputs
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import StaffjaxError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Leaf:
  """`png` is the page's picture. `staves` are empty unless they were asked for."""

  record: Record
  png: bytes
  staves: tuple[Staff, ...]

  def image(self) -> PngImageFile:
    return PngImageFile(io.BytesIO(self.png))


def read_leaf(
  folder: RunFolder,
  record: Record,
  stored: Corrections,
  picture: str,
  lacks: list[str],
  *,
  staves: bool,
) -> Leaf:
  """Takes the run's outputs, and works out from the input what it did not write.

  Args:
    picture: "symbols", "clean", or "auto" for clean if the run wrote it.
    lacks: Gains a sentence for each part that cannot be had.

  Raises:
    StaffjaxError: No picture of the page can be had.
  """
  if picture == "auto":
    picture = "clean" if "clean" in record.get("outputs", {}) else "symbols"

  @functools.cache
  def result() -> MethodResult:
    return OpenPage(folder, record).result(stored)

  try:
    file = intact_output(folder.path, record, picture)
    png = file.read_bytes() if file else next(outputs.encode(result(), picture))[1]
  except StaffjaxError as error:
    other = "symbols" if picture == "clean" else "clean"
    if not (file := intact_output(folder.path, record, other)):
      raise
    png = file.read_bytes()
    lacks.append(f"It shows its {other} picture, not its {picture} one. {error}")
  found: tuple[Staff, ...] = ()
  if staves and record.get("staves"):
    with noting(lacks, "Its staves are missing from the IIIF manifest."):
      file = intact_output(folder.path, record, "staves")
      found = staves_from_json(json.loads(file.read_bytes())) if file else tuple(result().staves)
  return Leaf(record=record, png=png, staves=found)


@contextlib.contextmanager
def noting(lacks: list[str], consequence: str) -> Iterator[None]:
  """Turns a failure to read or write into a sentence in `lacks`."""
  try:
    yield
  except (StaffjaxError, OSError) as error:
    lacks.append(f"{consequence} {error}")
