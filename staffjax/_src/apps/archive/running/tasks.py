"""The side of a cluster's workers: one task does one page."""

import collections
import contextlib
import dataclasses
import pathlib
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator

from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.inputs.volume import DownloadedVolume, LocalVolume, Volume
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.running.job import Job, Outcome
from staffjax._src.apps.archive.running.pages import PageWorker
from staffjax._src.apps.archive.stamps import Stamp
from staffjax._src.apps.archive.stores.opening import open_store
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import InputError, StaffjaxError
from staffjax._src.system.machine import keep_freed_memory
from staffjax._src.system.version import VERSION

_KEPT_RUNS = _KEPT_BOOKS = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Setup:
  """What a worker needs once a run. It may hold a model, so it is sent only on request.

  Attributes:
    load: Gives the worker's one copy of the method.
    marker: A file in a local output folder, by which a worker knows that it sees the same one.
  """

  job: Job
  load: Callable[[], Method]
  out: str
  marker: pathlib.Path | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
  """Page `index` of a file of `count` pages. If it holds another number, the page is not done."""

  run: str
  source: Source
  index: int
  count: int
  earlier: Record | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Miscounted:
  """What the file turned out to be."""

  count: int
  rendered: bool
  stamp: Stamp


@dataclasses.dataclass(frozen=True)
class SharedCopy:
  """A download that the client has left in the output folder, as a `Remote`."""

  out: str
  name: str
  file_name: str
  version: str
  note: str

  def is_still(self, version: str) -> bool:
    return version == self.version

  def download(self, path: pathlib.Path) -> tuple[str, str]:
    store = open_store(self.out)
    if store.folder:
      shutil.copyfile(store.folder / self.name, path)
    else:
      path.write_bytes(store.read(self.name))
    return self.version, self.note


# None asks for the setup. An error is that of a file that cannot be opened.
Answer = Outcome | Miscounted | InputError | None


def remove_page(version: str, task: bytes, setup: bytes | None) -> Answer:
  """What workers run. The arguments come pickled, to be read after the version check."""
  if version != VERSION:
    raise StaffjaxError(
      f"a worker has staffjax {VERSION}, but this is {version}. "
      "Install the same version on every machine."
    )
  page: Task = pickle.loads(task)
  with _lock:
    if setup and page.run not in _runs:
      _runs[page.run] = _Run(pickle.loads(setup))
    run = _runs.get(page.run)
    surplus = [*_runs][:-_KEPT_RUNS]
  for old in surplus:
    forget(old)
  try:
    return run.answer(page) if run else None
  except InputError as error:
    return error


def forget(run: str) -> None:
  """Closes the files that a run has kept open here. Its method stays loaded."""
  if found := _runs.pop(run, None):
    found.close()


class _Run:
  def __init__(self, setup: Setup) -> None:
    if setup.marker and not setup.marker.exists():
      raise StaffjaxError(
        f"{printable(setup.out)}: a worker does not see this folder. Mount it at the same path on "
        "every machine, or write to a bucket."
      )
    keep_freed_memory()
    self._scratch = tempfile.TemporaryDirectory(prefix="staffjax-")
    self._worker = PageWorker(
      job=setup.job,
      method=setup.load(),
      out=open_store(setup.out, setup.job.protected),
      staging=setup.marker.parent if setup.marker else pathlib.Path(self._scratch.name),
    )
    self._lock = threading.Lock()
    self._opening: dict[str, threading.Lock] = {}
    self._books: collections.OrderedDict[str, Volume] = collections.OrderedDict()

  def answer(self, task: Task) -> Answer:
    with self._opened(task.source) as volume:
      document = volume.document
      if len(document) != task.count:
        return Miscounted(count=len(document), rendered=document.rendered, stamp=volume.stamp(None))
      return self._worker.process(volume, task.index, task.earlier)

  def close(self) -> None:
    with self._lock:
      while self._books:
        self._books.popitem()[1].release()

  @contextlib.contextmanager
  def _opened(self, source: Source) -> Iterator[Volume]:
    """A book is fetched and hashed once a worker, and not once a page."""
    try:
      with self._opening.setdefault(source.name, threading.Lock()):
        volume = self._kept(source) or self._open(source)
    finally:
      self._opening.pop(source.name, None)
    try:
      yield volume
    finally:
      volume.release()

  def _kept(self, source: Source) -> Volume | None:
    with self._lock:
      if volume := self._books.get(source.name):
        self._books.move_to_end(source.name)
        volume.hold()
      return volume

  def _open(self, source: Source) -> Volume:
    decoding, scratch = self._worker.job.decoding, pathlib.Path(self._scratch.name)
    volume: Volume
    if source.remote:
      volume = DownloadedVolume(source, decoding, scratch)
    else:
      volume = LocalVolume(source, decoding)
    with self._lock:
      if len(volume.document) > 1 and source.name not in self._books:
        volume.hold()
        self._books[source.name] = volume
        if len(self._books) > _KEPT_BOOKS:
          self._books.popitem(last=False)[1].release()
    return volume


_lock = threading.Lock()
_runs: dict[str, _Run] = {}
