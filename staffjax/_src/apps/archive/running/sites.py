"""Where the pages of a run are done. `cluster.py` has the other site."""

import dataclasses
from typing import Protocol

from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import DownloadedVolume, Volume
from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.apps.archive.running.ledger import Ledger
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import InputError
from staffjax._src.system.machine import usable_cores

# Larger pages count as several, so that a run of folios does not multiply memory.
_USUAL_PIXELS = 16_000_000
_MAX_IN_FLIGHT = 64
_MIN_AHEAD, _MAX_AHEAD = 8, 32


class Site(Protocol):
  """`download` and `process` block, and are called from many threads."""

  def capacity(self) -> int:
    """How many pages of a usual size may be in flight now."""

  def ahead(self) -> int:
    """How many remote inputs may be on their way now."""

  def weight(self, volume: Volume, index: int) -> float:
    """How many pages of a usual size this one counts as."""

  def download(self, source: Source) -> Volume: ...

  def process(self, volume: Volume, index: int) -> Outcome:
    """Does a page, and enters it in the manifest."""


@dataclasses.dataclass(frozen=True)
class ThisProcess:
  worker: PageWorker
  ledger: Ledger
  pages_in_flight: int

  def capacity(self) -> int:
    return self.pages_in_flight

  def ahead(self) -> int:
    return downloads_ahead(self.pages_in_flight)

  def weight(self, volume: Volume, index: int) -> float:
    return weight_of(volume, index)

  def download(self, source: Source) -> Volume:
    return DownloadedVolume(source, self.worker.job.decoding, self.worker.staging)

  def process(self, volume: Volume, index: int) -> Outcome:
    earlier = self.ledger.history.get(volume.name(index))
    outcome = self.worker.process(volume, index, earlier)
    return self.ledger.enter(outcome, volume.source)


def pages_in_flight(method: Method, more: int = 0) -> int:
  waiting_for_devices = getattr(method, "waiting_pages", 1)
  return min(usable_cores() + waiting_for_devices + more, _MAX_IN_FLIGHT)


def downloads_ahead(in_flight: int) -> int:
  return min(max(in_flight, _MIN_AHEAD), _MAX_AHEAD)


def weight_of(volume: Volume, index: int) -> float:
  try:
    return max(volume.document.area(index) / _USUAL_PIXELS, 1)
  except InputError:  # Reading the page will fail in the same way, and say so.
    return 1
