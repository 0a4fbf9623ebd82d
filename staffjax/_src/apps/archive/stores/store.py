"""What a run and its report ask of their output folder."""

import contextlib
import pathlib
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.stamps import Stamp

# Writes a page's outputs under a local stem, and returns their paths by kind.
Write = Callable[[pathlib.Path], dict[str, list[pathlib.Path]]]


class Recorder(Protocol):
  def append(self, record: Record) -> None:
    """Once this returns, the record survives a kill."""


class Store(Protocol):
  """Names are relative, with "/" between folders. Failures are `OSError`s. Threads may share it.

  Attributes:
    address: As the user gave it.
    folder: None for a bucket.
  """

  address: str

  @property
  def folder(self) -> pathlib.Path | None: ...

  def names(self, prefix: str) -> list[str]:
    """The files whose names begin with `prefix`, in the folder that it ends in."""

  def has(self, name: str) -> bool:
    """Whether there is such a file."""

  def read(self, name: str) -> bytes: ...

  def write(self, name: str, content: bytes) -> None:
    """The file appears whole or not at all."""

  def delete(self, name: str) -> None:
    """A file that is not there is no error."""

  def renewed(self, known: Stamp) -> Stamp | None:
    """An up-to-date stamp if an output holds what it did; None if it is changed or gone."""

  def publish(self, stem: str, write: Write, staging: pathlib.Path) -> dict[str, list[Stamp]]:
    """Stores the outputs of one page."""

  def manifests(self) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The address and the lines of each shard's manifest."""

  def recording(
    self, shard_label: str
  ) -> contextlib.AbstractContextManager[tuple[Recorder, pathlib.Path]]:
    """One shard's manifest, and a local folder for its unfinished files and its downloads."""

  def holds_unfinished(self, shard_label: str) -> bool:
    """Whether a run of that shard goes on, or was killed."""
