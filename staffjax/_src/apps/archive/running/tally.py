"""The running count of a run."""

import collections
import dataclasses
import time

from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.system.version import VERSION


@dataclasses.dataclass(kw_only=True)
class Tally:
  """What a run has done so far. `Remover.run` returns the last one.

  Attributes:
    done: Pages that this run has written.
    skipped: Pages that an earlier run had done.
    errors: One line for each page or file that failed.
    notes: One line for each page or book that is done, but needs a remark.
    reduced: Pages that are less than their source, as where a server sent a small picture.
    stale: For each kind of output, the pages that have files of it from another method, input or
      version, which this run was not asked to write.
    passed_over: Sidecars and other files of no pages.
    expected: The pages of the whole run, as far as they are known. It never falls.
    stopped: The run was told to stop before it was through.
    seconds: Since the run began.
  """

  done: int = 0
  skipped: int = 0
  errors: list[str] = dataclasses.field(default_factory=list)
  notes: list[str] = dataclasses.field(default_factory=list)
  reduced: int = 0
  stale: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
  passed_over: int = 0
  expected: int = 0
  stopped: bool = False
  seconds: float = 0.0

  def __post_init__(self) -> None:
    self._start = time.monotonic()
    # Skipping is much faster than working, and would make the time left look far too short.
    self._skipping_seconds = 0.0
    # Of the files to open, those opened so far have held `_found` pages.
    self._files = self._opened = self._found = 0
    self._unopened_books, self._listing = 0, False
    self._unrecorded = self._with_stale = self._of_earlier_releases = 0
    # Pages that fell to other shards. An unopened file counts as one, though it may hold more.
    self._left, self._left_more = 0, False

  @property
  def finished(self) -> int:
    """Pages that are done, skipped or failed."""
    return self.done + self.skipped + len(self.errors)

  @property
  def pages_a_second(self) -> float:
    """Over the pages that were done, without the time spent on skipping others before them."""
    return self.done / max(self.seconds - self._skipping_seconds, 1e-3)

  @property
  def seconds_left(self) -> float | None:
    """An estimate. None before the first page is done, and while inputs are being listed."""
    if not self.done or self._listing:
      return None
    return (self._likely - self.finished) / self.pages_a_second

  @property
  def _more_may_come(self) -> bool:
    return self._listing or self._unopened_books > 0

  @property
  def _likely(self) -> int:
    """All pages, if the files not yet opened are as long as the others."""
    if not self._unopened_books:
      return self.expected
    return max(self.expected, round(self._found * self._files / max(self._opened, 1)))

  def _expect(self, least: int, *, more: bool = False) -> None:
    """Adds a file that holds at `least` so many pages for this run, and perhaps `more`."""
    self._files += 1
    self._unopened_books += more
    self.expected += least

  def _find(self, pages: int, *, expected: int, more: bool = False) -> None:
    """Counts the pages of a file that `_expect` was told of."""
    self._opened += 1
    self._unopened_books -= more
    self._found += pages
    self.expected += pages - expected

  def _count(self, outcome: Outcome) -> None:
    self.seconds = time.monotonic() - self._start
    if outcome.status == "failed":
      self.errors.append(outcome.error)
    elif outcome.status == "done":
      self.done += 1
    else:
      self.skipped += 1
      if outcome.record and outcome.record["settings"]["staffjax"] != VERSION:
        self._of_earlier_releases += 1
      if not self.done:
        self._skipping_seconds = self.seconds
    if outcome.note:
      self.notes.append(outcome.note)
    self.reduced += outcome.reduced
    self._unrecorded += outcome.unchanged or not outcome.record
    if stale := outcome.record and outcome.record.get("stale"):
      self.stale.update(list(stale))
      self._with_stale += 1
