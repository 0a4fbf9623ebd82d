"""One folder under review: ties its list, its editor and its outputs together."""

import contextlib
import os
import threading
from typing import Any

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.review.editor import Editor, version_of
from staffjax._src.apps.review.listing import Listing, Mark
from staffjax._src.apps.review.messages import RequestError, key_of
from staffjax._src.apps.review.problems import READ_ONLY
from staffjax._src.apps.review.updater import Updater
from staffjax._src.apps.run_folder import models
from staffjax._src.apps.run_folder.dials import Dials
from staffjax._src.apps.run_folder.folder import RunFolder
from staffjax._src.pages.corrections.stored import Corrections, corrected_names
from staffjax._src.pages.io.names import printable
from staffjax._src.pipeline.names import CLASSICAL, NETWORKS
from staffjax._src.system.errors import StaffjaxError


class Workspace:
  """Threads may share it."""

  def __init__(self, out: str) -> None:
    self.folder = RunFolder(out)
    self.listing = Listing(self.folder.catalogue)
    self.editor = Editor(self.folder, self._saved)
    self.updater = Updater(self._update_outputs)
    self._refreshing = threading.Lock()
    self._writing = [threading.Lock() for _ in range(64)]
    self._corrected = set(corrected_names(self.folder.path))
    self._surveying = threading.Thread(target=self._survey, name="staffjax-survey", daemon=True)
    self._surveying.start()
    self._surveying.join(0.3)  # Enough for a book. A larger archive's marks come as they are read.

  def close(self) -> None:
    self._surveying.join()
    self.updater.close()
    self.folder.close()

  def refresh(self) -> None:
    """Takes in what runs have written, and redoes a page whose corrections came meanwhile."""
    with self._refreshing:
      new = self.folder.catalogue.refresh()
      self.listing.update(new)
    for row in new:
      if row.corrections or row.name in self._corrected:
        self._inspect(row.name)

  def record(self, name: str) -> Record:
    row = self.folder.catalogue.rows.get(name)
    if row is None:
      raise RequestError(404, "This run has no such page.")
    return self.folder.catalogue.record(row)

  def done_record(self, name: str) -> Record:
    record = self.record(name)
    if record["status"] == "failed":
      raise RequestError(410, record.get("error", "This page failed in the run."))
    return record

  def about(self, name: str) -> dict[str, Any]:
    record = self.record(name)
    return {
      "key": key_of(name),
      "name": printable(name),
      "label": printable(record["canvas"]["label"]) if "canvas" in record else "",
      "source": printable(record["source"]["path"]),
      "input": _input_of(record),
      "failed": record["status"] == "failed",
      "error": record.get("error", ""),
    }

  def status(self, name: str) -> dict[str, Any]:
    """What a browser asks for every other second. `name` is the page that it shows."""
    self.refresh()
    news = None
    with contextlib.suppress(RequestError, StaffjaxError):
      record = self.record(name)
      news = {"input": _input_of(record), "version": ""}
      news["version"] = version_of(record, self.folder.corrections(name))
    return {
      "id": digest(str(self.folder.path))[:16],
      "folder": printable(self.folder.path.name),
      "counts": self.listing.counts(),
      "listing": self.listing.version,
      "methods": self.methods(),
      "unwritten": self.updater.waiting,
      "trouble": self._trouble(),
      "page": news,
    }

  def methods(self) -> list[str]:
    """The only ones that a browser may name: the shipped ones, and those learned here."""
    return [*models.learned(self.folder.path), *NETWORKS, *CLASSICAL]

  def redo(self, name: str, method: str, dials: Dials) -> bool:
    """Writes a page's outputs from another method's result, unless it has a snapshot of its own."""
    with self._writing[hash(name) % len(self._writing)]:
      self.refresh()
      record = self.done_record(name)
      opened = self.editor.opened(record)
      if self.folder.corrections(name).on(opened.input).snapshot:
        return False
      self.folder.rewrite(opened, record, method, dials)
      return True

  def _saved(self, stored: Corrections) -> None:
    self._corrected.add(stored.name)
    self._mark(stored, self.record(stored.name))
    self.updater.ask(stored.name)

  def _survey(self) -> None:
    for name in sorted(self._corrected):
      self._inspect(name)

  def _inspect(self, name: str) -> None:
    """A damaged file is passed over here, and named when its page is opened."""
    with contextlib.suppress(RequestError, StaffjaxError, OSError):
      record, stored = self.record(name), self.folder.corrections(name)
      self._mark(stored, record)
      if self.folder.is_behind(record, stored):
        self.updater.ask(name)

  def _mark(self, stored: Corrections, record: Record) -> None:
    edits = self.folder.edits(record, stored)
    self.listing.mark(stored.name, Mark(checked=edits.check is not None, mended=edits.mends > 0))

  def _update_outputs(self, name: str) -> None:
    with self._writing[hash(name) % len(self._writing)]:
      self.refresh()
      if name in self.folder.catalogue.rows:
        record = self.record(name)
        if self.folder.is_behind(record, self.folder.corrections(name)):
          self.folder.rewrite(self.editor.opened(record), record)
          self.refresh()

  def _trouble(self) -> str:
    if not os.access(self.folder.path, os.W_OK):
      return READ_ONLY
    for name, failure in self.updater.failures.items():
      return f"The corrections of {printable(name)} are saved, but its outputs lack them. {failure}"
    return ""


def _input_of(record: Record) -> str:
  """Changes when the browser must load the page anew."""
  parts = (record["source"]["sha256"], record["source"]["path"], record.get("width"))
  return digest(repr((*parts, record.get("error"))))[:16]
