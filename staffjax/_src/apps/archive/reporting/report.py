"""A static HTML report of a run: what is unfinished, the failures, then pages by doubt."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import json
import os
import pathlib
import re
import secrets
import urllib.parse
from collections.abc import Callable
from typing import Any, NamedTuple

import jinja2

from staffjax._src.apps.archive import gone
from staffjax._src.apps.archive.manifest import History, Record
from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.archive.reporting.gaps import gaps
from staffjax._src.apps.archive.reporting.previews import PICTURE_KINDS, Previews
from staffjax._src.apps.archive.reporting.progress import counted, stale_sentence
from staffjax._src.apps.archive.running.publishing import any_left
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.apps.remote import addresses
from staffjax._src.apps.remote.buckets.connect import open_bucket
from staffjax._src.apps.remote.iiif.notes import is_provisional
from staffjax._src.pages.doubt.places import REASONS
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.machine import usable_cores

# The page itself holds so many pages and failures. The rest are in files beside it.
_PAGES_AT_ONCE, _FAILURES_AT_ONCE = 2000, 1000
_PAGES_A_PART = 10_000
_PARTS = "report-parts"
_PART = re.compile(rf"{_PARTS}/[0-9a-f]{{24}}\.(js|txt)")
_BROWSERS_SHOW = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".bmp", ".avif")
_MAX_THREADS = 8  # Each holds a whole page.


@dataclasses.dataclass(frozen=True)
class Report:
  """`warnings` tell of unfinished runs, missing shards, stale outputs and pages too small."""

  address: str
  warnings: list[str]


class _Card(NamedTuple):
  """A page as the browser gets it. Cards sort from the most doubtful."""

  certainty: float
  name: str
  json: str


class _Survey:
  """All that the report says, from one pass over the records, none of which is kept."""

  def __init__(self, history: History, out: Store) -> None:
    self.cards: list[_Card] = []
    self.failures: list[str] = []
    self.methods: set[str] = set()
    self.stale: collections.Counter[str] = collections.Counter()
    self.without_staves = self.with_stale = self.provisional = self.with_missing = 0
    self.checked = self.mended = 0
    self._out, self._folder = out, str(out.folder.resolve()) if out.folder else None
    for record in history.current(gone.read(out)):
      self._add(record)
    self.cards.sort()
    self.failures.sort()

  def card(self, record: Record, **more: object) -> _Card:
    described = _describe(record, self._stale(record), self._missing(record), self._folder) | more
    # Without "<", no name can end the script that holds it.
    text = json.dumps(described, separators=(",", ":")).replace("<", "\\u003c")
    return _Card(-record["doubt"], record["name"], text)

  def remarks(self) -> list[str]:
    remarks = [stale_sentence(self.with_stale, self.stale)] if self.stale else []
    if self.with_missing:
      pages = counted(self.with_missing, "page")
      remarks.append(f"Outputs of {pages} have been deleted. The same command writes them again.")
    if self.provisional:
      pages = counted(self.provisional, "page")
      remarks.append(f"{pages} came smaller or poorer than stated. The same command tries again.")
    return remarks

  def _add(self, record: Record) -> None:
    self.methods.add(printable(record["method"]))
    if record["status"] != "done" and not _is_settled(record):
      self.failures.append(printable(record["error"]))
    if stale := self._stale(record):
      self.stale.update(stale)
      self.with_stale += 1
    if record["status"] != "failed":
      self.cards.append(self.card(record))
      self.without_staves += not record["staves"]
      self.with_missing += bool(self._missing(record))
      self.checked += record.get("checked", False)
      self.mended += record.get("mended", False)
      self.provisional += is_provisional(record.get("note", ""))

  def _missing(self, record: Record) -> list[str]:
    """The kinds of output that have lost a file. A bucket is not asked."""
    return [
      kind
      for kind, files in (record["outputs"] if self._folder else {}).items()
      if not all(os.path.lexists(f"{self._folder}/{file['path']}") for file in files)
    ]

  def _stale(self, record: Record) -> list[str]:
    """A bucket is not asked, at a request a page: the next run notices what was deleted there."""
    stale = record.get("stale", {}).items()
    return [kind for kind, paths in stale if not self._folder or any_left(paths, self._out)]


def write_report(
  out: Store,
  *,
  previews: int = 1000,
  watch: Callable[[int, int], None] = lambda done, total: None,
) -> Report:
  """Writes `out/report.html` from the manifests in `out`.

  Args:
    previews: How many of the most doubtful pages get pictures of their own. The others show their
      input and output files as they are.
    watch: Told how many of those pages are ready, and their number.
  """
  history = History(out.manifests())
  unfinished = gaps(out, history)
  if not len(history) and not unfinished:
    raise UsageError(
      f"{printable(out.address)}: no manifest of a run here. "
      "Give the --out folder of staffjax remove."
    )
  survey = _Survey(history, out)
  cards, failures, chosen = survey.cards, survey.failures, min(previews, len(survey.cards))

  def with_pictures(card: _Card) -> _Card:
    record = history.get(card.name)
    assert record is not None
    return survey.card(record, **_preview(record, pictures))

  with (
    contextlib.closing(Previews(out)) as pictures,
    concurrent.futures.ThreadPoolExecutor(min(usable_cores() + 2, _MAX_THREADS)) as pool,
  ):
    for index, card in enumerate(pool.map(with_pictures, cards[:chosen])):
      cards[index] = card
      watch(index + 1, chosen)

  parts = [
    _write_part(out, f"addPages({_as_array(cards[start : start + _PAGES_A_PART])});\n", "js")
    for start in range(_PAGES_AT_ONCE, len(cards), _PAGES_A_PART)
  ]
  too_many = len(failures) > _FAILURES_AT_ONCE
  all_failures = _write_part(out, "\n".join([*failures, ""]), "txt") if too_many else None
  templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
  html = templates.get_template("report.html").render(
    title=printable(out.folder.resolve().name if out.folder else out.address),
    gaps=unfinished,
    remarks=survey.remarks(),
    methods=sorted(survey.methods),
    checked=survey.checked,
    mended=survey.mended,
    without_staves=survey.without_staves,
    failures=failures[:_FAILURES_AT_ONCE],
    failure_count=len(failures),
    all_failures=all_failures,
    page_count=len(cards),
    first_pages=_as_array(cards[:_PAGES_AT_ONCE]),
    parts=parts,
    nonce=secrets.token_urlsafe(),
  )
  out.write("report.html", html.encode())
  pictures.drop_unused()
  for name in set(filter(_PART.fullmatch, out.names(f"{_PARTS}/"))) - {*parts, all_failures}:
    with contextlib.suppress(PermissionError):
      out.delete(name)
  return Report(f"{out.address}/report.html", unfinished + survey.remarks())


def _as_array(cards: list[_Card]) -> str:
  return f"[{','.join(card.json for card in cards)}]"


def _write_part(out: Store, text: str, extension: str) -> str:
  """Named after its content, so that an open report never takes in a part of a later one."""
  name = f"{_PARTS}/{digest(text)[:24]}.{extension}"
  out.write(name, text.encode())
  return name


def _is_settled(record: Record) -> bool:
  """Whether a bad file has been deleted, or a closed folder opened. No later line says so."""
  address = record["source"]["path"]
  if "canvas" in record or addresses.is_remote(address):
    return "canvas" not in record and addresses.is_bucket(address) and _is_deleted(address)
  path = pathlib.Path(address)
  if os.access(path, os.R_OK | os.X_OK) and path.is_dir():
    return True
  return os.path.lexists(path.parent) and not os.path.lexists(path)


def _is_deleted(address: str) -> bool:
  try:
    bucket, key = open_bucket(address)
    bucket.entry(key)
  except (OSError, StaffjaxError) as error:
    return isinstance(error, FileNotFoundError)
  return False


def _describe(
  record: Record, stale: list[str], missing: list[str], folder: str | None
) -> dict[str, Any]:
  source = record["source"]["path"]
  outputs = {kind: files for kind, files in record["outputs"].items() if kind not in missing}
  after = {kind: _url(outputs[kind][0]["path"]) for kind in PICTURE_KINDS if kind in outputs}
  before = None
  if folder and source.lower().endswith(_BROWSERS_SHOW) and not addresses.is_remote(source):
    before = _url(os.path.relpath(source, folder))
  further: dict[str, Any] = {"note": printable(record["note"])} if "note" in record else {}
  if stale:
    further["stale"] = stale
  if missing:
    further["missing"] = missing
  further |= {mark: True for mark in ("checked", "mended") if record.get(mark)}
  if canvas := record.get("canvas"):
    further |= {"label": printable(canvas["label"]), "canvas": printable(canvas["address"])}
  if reason := record.get("doubt_reason"):  # A later staffjax may know more reasons.
    words = REASONS.get(reason, printable(reason))
    further |= {"reason": words, "place": record.get("doubt_place")}
  return further | {
    "name": printable(record["name"]),
    "source": printable(source),
    "doubt": record["doubt"],
    "method": printable(record["method"]),
    "staves": record["staves"],
    "size": [record["width"], record["height"]],
    "after": after,
    "before": before,
    "thumbnail": next(iter(after.values()), before),
  }


def _preview(record: Record, pictures: Previews) -> dict[str, str | None]:
  before = pictures.before(record)
  outputs = [record["outputs"][kind][0] for kind in PICTURE_KINDS if kind in record["outputs"]]
  thumbnail = None
  if outputs:
    thumbnail = pictures.thumbnail(outputs[0]["path"], outputs[0]["sha256"])
  elif before:
    thumbnail = pictures.thumbnail(before, before)
  return {"before": before, "thumbnail": thumbnail}


def _url(path: str) -> str:
  return urllib.parse.quote(os.fsencode(path.replace(os.sep, "/")))
