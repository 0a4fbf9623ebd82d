"""The running count of a run."""

import dataclasses
import time

from staffjax._src.archive.running.pages import Outcome


@dataclasses.dataclass(kw_only=True)
class Tally:
  """Attributes:
  files: The files that this shard has to open, of which `opened` held `found` pages for it.
  listing: More files may yet be found.
  left: Pages that fell to other shards. A file that was not opened counts as one.
  left_more: Some such file may hold several.
  passed_over: Sidecars and other files of no pages.
  skipped: Pages that an earlier run had done.
  errors: One line for each page or file that failed.
  notes: One line for each page that is done, but less than it should be.
  stopped: The run was told to stop before it was through.
  """

  files: int
  opened: int = 0
  found: int = 0
  listing: bool = False
  left: int = 0
  left_more: bool = False
  passed_over: int = 0
  done: int = 0
  skipped: int = 0
  errors: list[str] = dataclasses.field(default_factory=list)
  notes: list[str] = dataclasses.field(default_factory=list)
  stopped: bool = False
  seconds: float = 0.0
  _start: float = dataclasses.field(default_factory=time.monotonic)
  # Skipping is much faster than working, and would make the time left look far too short.
  _skipping_seconds: float = 0.0

  def count(self, outcome: Outcome) -> None:
    self.seconds = time.monotonic() - self._start
    if outcome.status == "failed":
      self.errors.append(outcome.error)
    elif outcome.status == "done":
      self.done += 1
      if outcome.note:
        self.notes.append(outcome.note)
    else:
      self.skipped += 1
      if not self.done:
        self._skipping_seconds = self.seconds

  @property
  def finished(self) -> int:
    return self.done + self.skipped + len(self.errors)

  @property
  def expected(self) -> int:
    """All pages, if the files not yet opened are as long as the others."""
    return round(self.found * self.files / self.opened) if self.opened else self.files

  @property
  def pages_a_second(self) -> float:
    return self.done / max(self.seconds - self._skipping_seconds, 1e-3)

  @property
  def seconds_left(self) -> float | None:
    if not self.done or self.listing:
      return None
    return (self.expected - self.finished) / self.pages_a_second
