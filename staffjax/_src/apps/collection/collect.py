"""Goes through a run's pages once, book by book, and hands each to the writers."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import pathlib
import re
import urllib.parse
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import pypdf

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.running.publishing import describe_edits
from staffjax._src.apps.collection import iiif, pdf
from staffjax._src.apps.collection.leaves import Leaf, noting, read_leaf
from staffjax._src.apps.collection.table import writing_table
from staffjax._src.apps.run_folder.catalogue import Row, book_of, book_order
from staffjax._src.apps.run_folder.folder import OpenPage, RunFolder
from staffjax._src.pages.corrections.saving import reader
from staffjax._src.pages.corrections.stored import Corrections
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.machine import usable_cores

KINDS = ("pdf", "iiif", "csv")
_MOST_THREADS = 8  # Each holds a whole page.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
  """What to write, and how.

  Attributes:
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
  """What was written and removed, and a line for each page that is left out or incomplete."""

  files: list[pathlib.Path] = dataclasses.field(default_factory=list)
  removed: list[pathlib.Path] = dataclasses.field(default_factory=list)
  left_out: list[str] = dataclasses.field(default_factory=list)
  incomplete: list[str] = dataclasses.field(default_factory=list)
  pages: int = 0
  checked: int = 0
  without_dpi: int = 0


@dataclasses.dataclass(kw_only=True)
class _Page:
  record: Record
  corrections: int = 0
  leaf: Leaf | None = None
  sheet: pdf.Sheet | None = None
  left_out: str = ""
  lacks: list[str] = dataclasses.field(default_factory=list)

  def columns(self) -> dict[str, object]:
    """What its row in the table says beyond its record."""
    if self.record["status"] == "failed" or not (self.left_out or self.lacks):
      return {"corrections": self.corrections}
    note = self.left_out or " ".join(self.lacks)
    status = "left out" if self.left_out else "incomplete"
    return {"corrections": self.corrections, "status": status, "note": note}


def collect(folder: RunFolder, settings: Settings, watch: Callable[[int, int], None]) -> Collected:
  """`watch` is told how many pages are done, and their number."""
  rows = sorted(folder.catalogue.rows.values(), key=book_order)
  if not rows:
    raise UsageError(f"{printable(folder.path)}: its run has finished no page yet.")
  books = collections.defaultdict(list)
  for row in rows:
    books[book_of(row)].append(row)
  several = sum(any(r.last_done or not r.failed for r in pages) for pages in books.values()) > 1
  pdfs = {book: _pdf_name(*book) if several else "pages.pdf" for book in books}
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
          add_row(page.record, {"book": title, **page.columns()})
        if manifest and page.leaf:
          manifest.add(page.leaf, title)
        if page.sheet:
          binder.add(page.sheet)
          done.without_dpi += not page.sheet.states_dpi
        if page.left_out:
          done.left_out.append(page.left_out)
        elif page.lacks:
          done.incomplete.append(f"{printable(page.record['name'])}: {' '.join(page.lacks)}")
        done.pages += 1
        done.checked += page.record.get("checked", False)
        watch(done.pages, len(rows))
      if len(binder):
        done.files.append(folder.path / pdfs[kind, name])
        binder.write(done.files[-1])
  if "pdf" in settings.kinds:
    done.removed = _remove_stale_pdfs(folder, pdfs.values())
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
  """Takes all that can be had of a page, and notes what cannot."""
  page = _Page(record=folder.catalogue.record(row))
  wants_picture = not {"pdf", "iiif"}.isdisjoint(settings.kinds)
  if row.failed and not (row.last_done and wants_picture):
    page.left_out = page.record["error"] if wants_picture else ""
    return page
  stored = Corrections(name=row.name, read=reader(folder.path))
  if row.last_done:
    page.lacks.append(f"The last run failed on it, so it is as before. {page.record['error']}")
    page.record = folder.catalogue.record(row.last_done)
  else:
    with noting(page.lacks, "Its latest corrections may be missing."):
      stored = folder.corrections(row.name)
      edits = folder.edits(page.record, stored)
      page.corrections = edits.mends
      if folder.is_behind(page.record, stored):  # A review was killed before they followed.
        page.record = folder.rewrite(OpenPage(folder, page.record), page.record)
      describe_edits(page.record, edits)
  if wants_picture:
    try:
      page.leaf = read_leaf(
        folder, page.record, stored, settings.picture, page.lacks, staves="iiif" in settings.kinds
      )
      page.sheet = pdf.make_sheet(page.leaf, settings.dpi) if "pdf" in settings.kinds else None
    except StaffjaxError as error:
      page.left_out = str(error)
  return page


def _remove_stale_pdfs(folder: RunFolder, current: Collection[str]) -> list[pathlib.Path]:
  """Deletes the PDFs that were bound when the folder held other books, unless they were edited."""
  names = {"pages.pdf", *(_pdf_name(*book) for book in folder.catalogue.former_books())}
  stale = [folder.path / name for name in sorted(names.difference(current))]
  ours = [path for path in stale if path.is_file() and _is_as_bound(path)]
  for path in ours:
    path.unlink()
  return ours


def _is_as_bound(path: pathlib.Path) -> bool:
  """Programs that edit a PDF sign or date it, append to it, or annotate its pages."""
  with contextlib.suppress(OSError, pypdf.errors.PyPdfError), path.open("rb") as file:
    document = pypdf.PdfReader(file)
    facts = dict(document.metadata or {})
    edited = "/ModDate" in facts or "/Prev" in document.trailer
    edited = edited or any(page.annotations for page in document.pages)
    return str(facts.get("/Producer")).startswith("staffjax ") and not edited
  return False
