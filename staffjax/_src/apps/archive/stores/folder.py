"""An output folder on a drive."""

import contextlib
import errno
import os
import pathlib
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator

from staffjax._src.apps.archive import manifest, stamps
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.stamps import Stamp
from staffjax._src.apps.archive.stores.store import Write
from staffjax._src.pages.io.names import printable
from staffjax._src.system import forks
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.files import atomic_write


class FolderStore:
  def __init__(self, folder: pathlib.Path) -> None:
    self.folder, self.address = folder, str(folder)

  def names(self, prefix: str) -> list[str]:
    above, slash, start = prefix.rpartition("/")
    try:
      with os.scandir(self.folder / above) as entries:
        return sorted(above + slash + e.name for e in entries if e.name.startswith(start))
    except (FileNotFoundError, NotADirectoryError):
      return []

  def has(self, name: str) -> bool:
    return os.path.isfile(self.folder / name)  # noqa: PTH113 - Path's raises on a long name.

  def read(self, name: str) -> bytes:
    return (self.folder / name).read_bytes()

  def write(self, name: str, content: bytes) -> None:
    with atomic_write(self.folder / name) as file:
      file.write(content)

  def delete(self, name: str) -> None:
    (self.folder / name).unlink(missing_ok=True)

  def renewed(self, known: Stamp) -> Stamp | None:
    return stamps.renewed(known, self.folder)

  def publish(self, stem: str, write: Write, staging: pathlib.Path) -> dict[str, list[Stamp]]:
    above = "".join(stem.rpartition("/")[:2])
    return {
      kind: [stamps.stamp(path, above + path.name) for path in paths]
      for kind, paths in write(self.folder / stem).items()
    }

  def manifests(self) -> Iterator[tuple[str, Iterable[bytes]]]:
    for name in filter(manifest.FILE_NAME.fullmatch, self.names("manifest")):
      with (self.folder / name).open("rb") as file:
        yield file.name, file

  @contextlib.contextmanager
  def recording(self, shard_label: str) -> Iterator[tuple["Writer", pathlib.Path]]:
    staging = self._staging(shard_label)
    self.folder.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(Writer(self.folder, shard_label)) as writer:
      shutil.rmtree(staging, ignore_errors=True)  # What a killed run left.
      staging.mkdir(exist_ok=True)
      try:
        yield writer, staging
      finally:
        shutil.rmtree(staging, ignore_errors=True)

  def holds_unfinished(self, shard_label: str) -> bool:
    return self._staging(shard_label).exists()

  def _staging(self, shard_label: str) -> pathlib.Path:
    return self.folder / f".partial{shard_label}"


class Writer:
  """Appends to one shard's manifest, which it holds against other processes. Thread-safe."""

  def __init__(self, folder: pathlib.Path, shard_label: str) -> None:
    self.path = folder / f"manifest{shard_label}.jsonl"
    self._lock = threading.Lock()
    self._file = self.path.open("a+b", buffering=0)
    forks.keep_from_children(self._file)
    try:
      self._claim()
      self._mend()
    except BaseException:
      self._file.close()
      raise

  def append(self, record: Record) -> None:
    line = manifest.encode(record)
    with self._lock:
      end = self._file.seek(0, os.SEEK_END)
      try:
        while line:
          line = line[self._file.write(line) :]
      except OSError:
        self._file.truncate(end)
        raise

  def close(self) -> None:
    self._file.close()

  def _claim(self) -> None:
    if sys.platform == "win32":
      return
    import fcntl

    try:
      fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
      if error.errno in (errno.EAGAIN, errno.EACCES):  # Any other means a drive without locks.
        raise StaffjaxError(
          f"{printable(self.path)}: another run is writing it. Wait for that one, or give each "
          "process its own --shard=I/N."
        ) from error

  def _mend(self) -> None:
    """Drops a last line that a kill cut short."""
    self._file.seek(0)
    manifest.check_start(str(self.path), self._file.read(len(manifest.START)))
    start = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - 2**16))
    self._file.truncate(start + self._file.read().rfind(b"\n") + 1)
