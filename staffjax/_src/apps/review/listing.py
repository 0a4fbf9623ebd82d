"""The pages in either order, searched and filtered, with what has been done to each."""

import bisect
import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from staffjax._src.apps.review.messages import Query, key_of
from staffjax._src.apps.run_folder.catalogue import Catalogue, Row, book_order
from staffjax._src.pages.io.names import printable


@dataclasses.dataclass(frozen=True)
class Mark:
  """What a page's corrections say, which may be ahead of its line in the manifest."""

  checked: bool = False
  mended: bool = False


class Listing:
  """Threads may share it.

  Attributes:
    version: Grows whenever a list or a count may have changed.
  """

  def __init__(self, catalogue: Catalogue) -> None:
    self._catalogue = catalogue
    self._lock = threading.RLock()
    self._marks: dict[str, Mark] = {}
    # A page's doubt when it was first listed, so that checking it does not move it.
    self._doubts: dict[str, float] = {}
    self._rows: dict[str, Row] = {}
    self._orders: dict[str, list[str]] = {}
    self._found: dict[Query, list[str]] = {}
    self._counts: dict[str, int] | None = None
    self.version = 0
    self.update([])

  def update(self, new: list[Row]) -> None:
    """Takes over the catalogue's rows, of which `new` have changed."""
    with self._lock:
      before, rows = self._rows, self._catalogue.rows
      if rows is before:
        return
      moved = len(before) != len(rows) or not new
      for row in new:
        old = before.get(row.name)
        same = old and _made_of(old) == _made_of(row)
        if old and same:
          self._doubts.setdefault(row.name, old.doubt)
        else:
          self._doubts.pop(row.name, None)
          moved = True
      self._rows = rows
      if moved:
        self._orders = {}
      self._changed()

  def mark(self, name: str, mark: Mark) -> None:
    with self._lock:
      if self._marks.get(name) != mark:
        self._marks[name] = mark
        self._changed()

  def names(self, query: Query) -> list[str]:
    with self._lock:
      if query not in self._found:
        if query.order not in self._orders:
          self._orders[query.order] = sorted(self._rows, key=self._sort_key(query.order))
        names = self._orders[query.order]
        if query.filter != "all":
          names = list(filter(self._members(query.filter).__contains__, names))
        for word in query.search.casefold().split():
          names = [name for name in names if word in _searched(self._rows[name])]
        self._found = dict([*self._found.items()][-4:]) | {query: names}
      return self._found[query]

  def counts(self) -> dict[str, int]:
    with self._lock:
      if self._counts is None:
        kinds = ("unchecked", "mended", "checked", "failed")
        self._counts = {"all": len(self._rows)} | {k: len(self._members(k)) for k in kinds}
      return self._counts

  def rows(self, query: Query, start: int, count: int) -> dict[str, Any]:
    with self._lock:
      names = self.names(query)
      return {
        "total": len(names),
        "rows": [self._row(name) for name in names[start : start + count]],
      }

  def neighbours(self, query: Query, name: str) -> dict[str, Any]:
    """Where a page stands in a list, or would if the filter let it. No page stands first."""
    with self._lock:
      names, key = self.names(query), self._sort_key(query.order)
      at = bisect.bisect_left(names, key(name), key=key) if name in self._rows else 0
    listed = names[at : at + 1] == [name]
    before, after = names[max(at - 1, 0) : at], names[at + listed : at + listed + 1]
    return {
      "index": at if listed else None,
      "total": len(names),
      "previous": key_of(before[0]) if before else None,
      "next": key_of(after[0]) if after else None,
    }

  def _members(self, kind: str) -> set[str]:
    rows, marks = self._rows, self._marks
    if kind == "failed":
      return {name for name, row in rows.items() if row.status != "done"}
    if kind == "unchecked":
      done = {name for name, row in rows.items() if row.status != "failed"}
      return done - self._members("checked")
    found = {name for name, mark in marks.items() if getattr(mark, kind) and name in rows}
    return {name for name in found if not rows[name].failed}

  def _doubt(self, row: Row) -> float:
    return self._doubts.get(row.name, row.doubt)

  def _sort_key(self, order: str) -> Callable[[str], Any]:
    rows = self._rows
    if order == "book":
      return lambda name: (book_order(rows[name]), name)
    return lambda name: (rows[name].status != "failed", -self._doubt(rows[name]), name)

  def _row(self, name: str) -> dict[str, Any]:
    row, mark = self._rows[name], self._marks.get(name, Mark())
    facts = {"key": key_of(name), "name": printable(name), "doubt": self._doubt(row)}
    return facts | {"failed": row.status != "done", **dataclasses.asdict(mark)}

  def _changed(self) -> None:
    self._found, self._counts = {}, None
    self.version += 1


def _made_of(row: Row) -> tuple[object, ...]:
  return row.run_model, row.source, row.failed


def _searched(row: Row) -> str:
  return f"{row.name} {row.canvas.label}".casefold() if row.canvas else row.name.casefold()
