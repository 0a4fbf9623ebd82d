"""An output folder as a dataset: the pages that were marked as checked in `staffjax review`."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import pathlib
from collections.abc import Collection
from typing import Any

import msgspec

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.pages.corrections import entries, stored
from staffjax._src.pages.corrections.apply import from_snapshot, mend
from staffjax._src.pages.corrections.saving import reader
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.outline import cut_out, recorded_cut
from staffjax._src.pages.page import Cut
from staffjax._src.pages.result import MethodResult
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json


@dataclasses.dataclass(frozen=True)
class CheckedPage:
  """`image` is the input, or the copy that was kept of a remote one."""

  image: pathlib.Path
  made_on: entries.Input
  corrections: stored.Corrections
  cut: Cut | None = None

  def results(self) -> tuple[MethodResult, MethodResult]:
    """The page before its corrections, and with them."""
    made_on, edits = self.made_on, self.corrections.on(self.made_on)
    assert edits.check and edits.snapshot
    if self.cut and not edits.check.picture:
      page = cut_out(read_page(self.image, self.cut.page - 1, dpi=made_on.dpi), self.cut)
    else:
      page = read_page(self.image, 0 if edits.check.picture else made_on.page - 1, dpi=made_on.dpi)
    with self.image.open("rb") as file:
      sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    now = entries.describe_input(page, path="", sha256=sha256, number=made_on.page, dpi=0)
    if not now.is_same_page(made_on):
      raise InputError(
        f"{printable(self.image)}: it has changed since {printable(self.corrections.name)} was "
        "checked. Restore it, or run staffjax remove and check the page again."
      )
    start = from_snapshot(page, edits.snapshot, self.corrections)
    return start, mend(start, edits, self.corrections)


def reviewed_examples(out: pathlib.Path) -> list[Example]:
  """Empty for a folder that was not reviewed."""
  if not ((out / stored.FOLDER).is_dir() and any(out.glob("manifest*.jsonl"))):
    return []
  pages = checked_pages(out)
  if not pages:
    raise InputError(
      f"{printable(out)}: no page is marked as checked. Check some in staffjax review first."
    )
  return [_example(out, page) for page in pages.values()]


def checked_pages(out: pathlib.Path) -> dict[str, CheckedPage]:
  """By name. A check on an input that a later run found changed does not count."""
  pages, gone = {}, out / "gone.json"
  left_the_book = read_json(gone).get("paths", []) if gone.is_file() else []
  for record in _last_records(out, set(stored.corrected_names(out))):
    name, source = record["name"], record["source"]
    if source["path"] in left_the_book:
      continue
    corrections = stored.read_corrections(reader(out), name)
    size = record.get("width", 0), record.get("height", 0)
    made_on = corrections.input_from(source["sha256"], record["page"], *size)
    if not made_on and record.get("checked"):  # The run found the same pixels in another file.
      checks = [on for on, action in corrections.actions if isinstance(action, entries.Check)]
      made_on = msgspec.structs.replace(checks[-1], page=record["page"]) if checks else None
    if made_on and (check := corrections.on(made_on).check):
      image = out / stored.PICTURES / check.picture if check.picture else source["path"]
      # A page that has got another name counts once, under the later one.
      pages[source["path"], made_on.pixels] = CheckedPage(
        pathlib.Path(image), made_on, corrections, recorded_cut(record)
      )
  return dict(sorted((page.corrections.name, page) for page in pages.values()))


def _example(out: pathlib.Path, page: CheckedPage) -> Example:
  name, snapshot = page.corrections.name, page.corrections.on(page.made_on).snapshot
  assert snapshot
  return Example(
    name=name,
    files=(page.image, out / stored.file_name(name)),
    load=functools.partial(_load, page),
    classes=tuple(snapshot.classes),
  )


def _load(page: CheckedPage) -> LabelledPage:
  _, result = page.results()
  return LabelledPage(page=result._page, labels=result.labels, staves=tuple(result.staves))


def _last_records(out: pathlib.Path, names: Collection[str]) -> list[dict[str, Any]]:
  """The last line of the manifests for each of these pages, oldest first."""
  records: list[dict[str, Any]] = []
  for manifest in out.glob("manifest*.jsonl"):
    last = {}
    with manifest.open("rb") as lines:
      for line in lines:
        with contextlib.suppress(ValueError, KeyError, TypeError):
          if (record := json.loads(line))["name"] in names:
            last[record["name"]] = record
    records += last.values()
  records.sort(key=lambda record: record["finished"])
  latest = {record["name"]: record for record in records}
  return [record for record in records if latest[record["name"]] is record]
