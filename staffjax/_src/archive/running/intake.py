"""Opens a run's inputs one after another, and picks out the pages that fall to its shard."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Generator, Sequence

from staffjax._src.archive.inputs.selection import Shard
from staffjax._src.archive.inputs.sources import Batch, Source
from staffjax._src.archive.inputs.volume import (
  DownloadedVolume,
  LocalVolume,
  RememberedVolume,
  Volume,
)
from staffjax._src.archive.running.pages import Outcome, PageWorker
from staffjax._src.archive.running.tally import Tally
from staffjax._src.system.errors import InputError

_FEWEST_AHEAD, _MOST_AHEAD = 8, 32

Waiting = Generator[tuple[Volume, int], None, None]


@dataclasses.dataclass(kw_only=True)
class Intake:
  """`saw_all` is false once a list of inputs has failed to load."""

  worker: PageWorker
  pages: Sequence[range]
  shard: Shard
  tally: Tally
  count: Callable[[Outcome], None]
  saw_all: bool = True

  def waiting(self, workers: int, stop: threading.Event, idle: Callable[[], None]) -> Waiting:
    """Each page, with its open file. Files that fail are counted here."""
    archive = self.worker.archive
    self.tally.listing = bool(archive.remote)
    for source in self._admit(Batch(archive.sources)):
      opened: Volume | InputError
      try:
        opened = LocalVolume(source, self.worker.dpi)
      except InputError as error:
        opened = error
      yield from self._pages_of(source, opened)
    if not archive.remote:
      return
    from staffjax._src.archive.running.feed import Feed

    feed = Feed(
      archive=archive,
      history=self.worker.history,
      pages=self.pages,
      scratch=self.worker.staging,
      admit=self._admit,
      listed=lambda: setattr(self.tally, "listing", False),
      open_volume=self._fetch,
      ahead=min(max(workers, _FEWEST_AHEAD), _MOST_AHEAD),
      stop=stop,
      idle=idle,
    )
    with contextlib.closing(feed.volumes()) as volumes:
      for source, opened in volumes:
        yield from self._pages_of(source, opened)
    self.tally.stopped = stop.is_set()

  def _admit(self, batch: Batch) -> list[Source]:
    sources = []
    for source in batch.sources:
      if self.shard.opens(source):
        sources.append(source)
      else:
        self.tally.left += 1
        self.tally.left_more |= source.may_have_pages
    self.tally.files += len(sources)
    self.tally.passed_over += batch.passed_over
    if error := batch.failure:  # In every shard, since each may have had pages in that list.
      self.saw_all = False
      self.tally.files, self.tally.opened = self.tally.files + 1, self.tally.opened + 1
      self.tally.found += 1
      refused = batch.failed and self.worker.refuse(batch.failed, error)
      self.count(refused or Outcome("failed", str(error)))
    return sources

  def _pages_of(self, source: Source, opened: Volume | InputError) -> Waiting:
    self.tally.opened += 1
    if isinstance(opened, InputError):
      # A download may fail in one shard alone, which then lacks its pages of a PDF.
      if self.shard.takes(source) or source.remote:
        self.tally.found += 1
        self.count(self.worker.refuse(source, opened))
      return
    try:
      indices = self._own(opened)
      self.tally.found += len(indices)
      self.tally.left += len(self._chosen(opened)) - len(indices)
      yield from ((opened, index) for index in indices)
    finally:
      opened.release()

  def _fetch(self, source: Source) -> Volume:
    """Downloads a file only if one of its pages is left to do."""
    assert source.remote is not None
    worker = self.worker
    known = worker.history.get(source.name) or worker.history.downloaded(source.path)
    if known and "pages" in known and known["source"]["path"] == source.path:
      remembered = RememberedVolume(source, known)
      done = all(worker.is_done(remembered, index) for index in self._own(remembered))
      if done and source.remote.is_still(known["source"].get("version", "")):
        return remembered
    return DownloadedVolume(source, worker.dpi, worker.staging)

  def _own(self, volume: Volume) -> list[int]:
    return [index for index in self._chosen(volume) if self.shard.takes(volume.source, index)]

  def _chosen(self, volume: Volume) -> list[int]:
    length = len(volume.document)
    if length == 1:
      return [0]
    return [index for index in range(length) if any(index in span for span in self.pages)]
