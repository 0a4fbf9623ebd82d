"""Goes through a run's pages once, book by book, and hands each to the writers."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import pathlib
import re
import urllib.parse
from collections.abc import Callable, Iterable, Iterator, Sequence

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.collection import iiif, pdf
from staffjax._src.apps.collection.leaves import Leaf, read_leaf
from staffjax._src.apps.collection.table import writing_table
from staffjax._src.apps.run_folder.catalogue import Row, book_of, book_order
from staffjax._src.apps.run_folder.folder import OpenPage, RunFolder
from staffjax._src.pages.corrections.entries import Check, Uncheck
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.machine import usable_cores

KINDS = ("pdf", "iiif", "csv")
_MOST_THREADS = 8  # Each holds a whole page.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
  """Attributes:
  picture: "symbols", "clean", or "auto" for clean wherever the run wrote it.
  dpi: For pages whose file states no resolution.
  base_url: Where the iiif folder will be served.
  """

  kinds: Sequence[str]
  picture: str
  dpi: float
  base_url: str

  def __post_init__(self) -> None:
    if not self.kinds or not set(self.kinds) <= set(KINDS):
      raise UsageError(f"--write={','.join(self.kinds)}: choose from {', '.join(KINDS)}.")
    if not re.fullmatch(r"https?://[^\s/?#]+[^?#]*", self.base_url):
      raise UsageError(
        f"--base_url={printable(self.base_url)}: give an address such as https://example.org/book."
      )


@dataclasses.dataclass(kw_only=True)
class Collected:
  """`failures` tell of the pages that are missing from the PDF and the manifest."""

  files: list[pathlib.Path] = dataclasses.field(default_factory=list)
  failures: list[str] = dataclasses.field(default_factory=list)
  pages: int = 0
  checked: int = 0
  without_dpi: int = 0


@dataclasses.dataclass(kw_only=True)
class _Page:
  record: Record
  corrections: int = 0
  leaf: Leaf | None = None
  sheet: pdf.Sheet | None = None
  failure: str = ""


def collect(folder: RunFolder, settings: Settings, watch: Callable[[int, int], None]) -> Collected:
  """`watch` is told how many pages are done, and their number."""
  rows = sorted(folder.catalogue.rows.values(), key=book_order)
  if not rows:
    raise UsageError(f"{printable(folder.path)}: its run has finished no page yet.")
  books = collections.defaultdict(list)
  for row in rows:
    books[book_of(row)].append(row)
  several = sum(not all(row.failed for row in pages) for pages in books.values()) > 1
  done = Collected()
  with contextlib.ExitStack() as stack:
    add_row = manifest = None
    if "csv" in settings.kinds:
      done.files.append(folder.path / "pages.csv")
      add_row = stack.enter_context(writing_table(done.files[-1]))
    if "iiif" in settings.kinds:
      base = urllib.parse.quote(settings.base_url.rstrip("/"), safe="%/:@[]~+,;=")
      place = folder.path / iiif.FOLDER
      done.files.append(place / "manifest.json")
      manifest = stack.enter_context(iiif.writing_manifest(place, base, folder.path.name))
    for (kind, name), book in books.items():
      title = name or folder.path.name
      binder = pdf.Binder(title)
      for page in _prepared(folder, book, settings):
        if add_row:
          add_row(page.record, title, page.corrections)
        if manifest and page.leaf:
          manifest.add(page.leaf, title)
        if page.sheet:
          binder.add(page.sheet)
          done.without_dpi += not page.sheet.states_dpi
        if page.failure:
          done.failures.append(page.failure)
        done.pages += 1
        done.checked += page.record.get("checked", False)
        watch(done.pages, len(rows))
      if len(binder):
        done.files.append(folder.path / (_pdf_name(kind, name) if several else "pages.pdf"))
        binder.write(done.files[-1])
  return done


def _pdf_name(kind: str, book: str) -> str:
  """Beside the book's other outputs."""
  return f"{book}.pages.pdf" if kind == "file" else f"{book}/pages.pdf".lstrip("/")


def _prepared(folder: RunFolder, rows: Iterable[Row], settings: Settings) -> Iterator[_Page]:
  """In order, a few ahead."""
  threads = min(usable_cores(), _MOST_THREADS)
  with concurrent.futures.ThreadPoolExecutor(threads, "staffjax-collect") as pool:
    ahead: collections.deque[concurrent.futures.Future[_Page]] = collections.deque()
    for row in rows:
      ahead.append(pool.submit(_prepare, folder, row, settings))
      if len(ahead) > threads:
        yield ahead.popleft().result()
    yield from (future.result() for future in ahead)


def _prepare(folder: RunFolder, row: Row, settings: Settings) -> _Page:
  page = _Page(record=folder.catalogue.record(row))
  wants_picture = not {"pdf", "iiif"}.isdisjoint(settings.kinds)
  if row.failed:
    page.failure = page.record["error"] if wants_picture else ""
    return page
  try:
    stored = folder.corrections(row.name)
    if folder.is_behind(page.record, stored):  # A review was killed before they followed.
      page.record = folder.rewrite(OpenPage(folder, page.record), page.record)
    edits = folder.edits(page.record, stored)
    page.corrections = sum(not isinstance(edit, Check | Uncheck) for edit in edits.done)
    if wants_picture:
      page.leaf = read_leaf(folder, page.record, settings.picture, staves="iiif" in settings.kinds)
      page.sheet = pdf.make_sheet(page.leaf, settings.dpi) if "pdf" in settings.kinds else None
  except StaffjaxError as error:
    page.failure = str(error)
  return page
