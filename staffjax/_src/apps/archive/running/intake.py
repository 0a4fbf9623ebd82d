"""Opens a run's inputs one after another, and picks out the pages that fall to its shard."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Generator

from staffjax._src.apps.archive.inputs.find import Archive
from staffjax._src.apps.archive.inputs.selection import Selection, is_dealt_by_page
from staffjax._src.apps.archive.inputs.sources import Batch, Source
from staffjax._src.apps.archive.inputs.volume import (
  LocalVolume,
  RememberedVolume,
  Volume,
)
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.apps.archive.running.ledger import Ledger
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.apps.archive.running.sites import Site
from staffjax._src.apps.archive.running.tally import Tally
from staffjax._src.apps.remote.iiif.notes import is_provisional
from staffjax._src.system.errors import InputError

Waiting = Generator[tuple[Volume, int], None, None]


@dataclasses.dataclass(kw_only=True)
class Intake:
  """The source of a run's pages.

  Attributes:
    count: Told of each input that fails to open.
    unread: The errors of the inputs whose pages could not be listed. They leave the run unfinished.
  """

  archive: Archive
  selection: Selection
  worker: PageWorker
  ledger: Ledger
  site: Site
  tally: Tally
  count: Callable[[Outcome], None]
  requests_per_second: float | None
  unread: list[str] = dataclasses.field(default_factory=list)

  def waiting(self, stop: threading.Event, idle: Callable[[], object]) -> Waiting:
    """Each page, with its open file. Local files are counted before the first is asked for."""
    self.tally._listing = bool(self.archive.remote)
    return self._pages(self._admit(Batch(self.archive.sources)), stop, idle)

  def _pages(
    self, local: list[Source], stop: threading.Event, idle: Callable[[], object]
  ) -> Waiting:
    for source in local:
      opened: Volume | InputError
      try:
        opened = LocalVolume(source, self.worker.job.decoding)
      except InputError as error:
        opened = error
      yield from self._pages_of(source, opened)
    if not self.archive.remote:
      return
    from staffjax._src.apps.archive.running.feed import Feed, Listing

    namer = Namer()
    for source in self.archive.sources:
      namer.reserve(source.name)
    listing = Listing(
      addresses=self.archive.remote,
      namer=namer,
      history=self.ledger.history,
      pages=self.selection.pages,
      scratch=self.worker.staging,
      out=self.archive.out.address,
      alone=len(self.archive.inputs) == 1,
      requests_per_second=self.requests_per_second,
    )
    feed = Feed(
      listing=listing,
      admit=self._admit,
      listed=lambda: setattr(self.tally, "_listing", False),
      open_volume=self._fetch,
      ahead=self.site.ahead,
      stop=stop,
      idle=idle,
    )
    with contextlib.closing(feed.volumes()) as volumes:
      for source, opened in volumes:
        yield from self._pages_of(source, opened)
    self.tally.stopped = stop.is_set()

  def _admit(self, batch: Batch) -> list[Source]:
    sources, tally = [], self.tally
    for source in batch.sources:
      if self.selection.shard.opens(source):
        sources.append(source)
        tally._expect(self.selection.least(source), more=source.may_have_pages)
      else:
        tally._left += 1
        tally._left_more |= source.may_have_pages
    tally.passed_over += batch.passed_over
    tally.notes += batch.notes
    if error := batch.failure:  # In every shard, since each may have had pages in that list.
      self.unread.append(str(error))
      tally._expect(1)
      tally._find(1, expected=1)
      self.count(
        self._refuse(batch.failed, error) if batch.failed else Outcome("failed", str(error))
      )
    return sources

  def _pages_of(self, source: Source, opened: Volume | InputError) -> Waiting:
    least, more = self.selection.least(source), source.may_have_pages
    if isinstance(opened, InputError):
      # It may fail in this shard alone, which then lacks its share of the pages.
      shard = self.selection.shard
      is_shared = shard.count > 1 and is_dealt_by_page(source)
      self.tally._find(1, expected=least, more=more)
      recorded = shard.takes(source) or source.remote  # Else it would hide the others' pages.
      outcome = self._refuse(source, opened) if recorded else Outcome("failed", str(opened))
      self.unread += [outcome.error] if is_shared or not outcome.record else []
      self.count(outcome)
      return
    try:
      length = len(opened.document)
      indices = self.selection.own(source, length)
      self.tally._find(len(indices), expected=least, more=more)
      self.tally._left += len(self.selection.chosen(length)) - len(indices)
      yield from ((opened, index) for index in indices)
    finally:
      opened.release()

  def _refuse(self, source: Source, error: InputError) -> Outcome:
    earlier = self.ledger.history.get(source.name)
    return self.ledger.enter(self.worker.refuse(source, earlier, error), source)

  def _fetch(self, source: Source) -> Volume:
    """Downloads a file only if one of its pages is left to do."""
    assert source.remote is not None
    history = self.ledger.history
    known = history.get(source.name) or history.downloaded(source.path)
    same = known and "pages" in known and known["source"]["path"] == source.path
    if known and same and not is_provisional(known.get("note", "")):
      volume = RememberedVolume(source, known)
      indices = self.selection.own(source, known["pages"])
      done = all(self.worker.is_done(volume, n, history.get(volume.name(n))) for n in indices)
      if done and source.remote.is_still(known["source"].get("version", "")):
        return volume
    return self.site.download(source)
