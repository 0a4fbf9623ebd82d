"""One page as it is handed over: its picture and its staves, with all its corrections."""

import dataclasses
import functools
import io
import json

from PIL.PngImagePlugin import PngImageFile

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.run_folder.baselines import intact_output
from staffjax._src.apps.run_folder.folder import OpenPage, RunFolder
from staffjax._src.pages.io import outputs
from staffjax._src.pages.result import Result
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.staves.staff import Staff


@dataclasses.dataclass(frozen=True, kw_only=True)
class Leaf:
  """`png` is the page's picture. `staves` are empty unless they were asked for."""

  record: Record
  png: bytes
  staves: tuple[Staff, ...]

  def image(self) -> PngImageFile:
    return PngImageFile(io.BytesIO(self.png))


def read_leaf(folder: RunFolder, record: Record, picture: str, *, staves: bool) -> Leaf:
  """Takes the run's outputs, and works out from the input what it did not write.

  Args:
    picture: "symbols", "clean", or "auto" for clean if the run wrote it.
  """
  if picture == "auto":
    picture = "clean" if "clean" in record.get("outputs", {}) else "symbols"

  @functools.cache
  def result() -> Result:
    return OpenPage(folder, record).result(folder.corrections(record["name"]))

  file = intact_output(folder.path, record, picture)
  png = file.read_bytes() if file else next(outputs.encode(result(), picture))[1]
  found: tuple[Staff, ...] = ()
  if staves and record.get("staves"):
    file = intact_output(folder.path, record, "staves")
    found = staves_from_json(json.loads(file.read_bytes())) if file else tuple(result().staves)
  return Leaf(record=record, png=png, staves=found)
