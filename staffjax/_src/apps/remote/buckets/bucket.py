"""What staffjax asks of an object store. Every failure is an `OSError` that names the object."""

import errno
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple, Protocol

from staffjax._src.pages.io.names import printable


class Entry(NamedTuple):
  key: str
  bytes: int
  version: str


class ArchivedError(OSError):
  """The object lies in cold storage, from which its owner must restore it."""

  def __init__(self, address: str) -> None:
    super().__init__(errno.EIO, "it is archived, in Glacier or the like", address)

  def __reduce__(self) -> tuple[type, tuple[str]]:
    return type(self), (self.filename,)


class Bucket(Protocol):
  """Threads may share it. An upload appears whole or not at all.

  Attributes:
    is_ordered: Whether it lists keys in order. If not, a listing costs as much as its whole folder.
  """

  is_ordered: bool

  def listing(
    self, prefix: str, *, after: str = "", most: int = 1000, deep: bool = True
  ) -> Iterator[list[Entry]]:
    """The keys in order, in stretches that are never empty. Each is requested when it is wanted.

    Args:
      most: The keys to ask for at a time.
      deep: Whether to include those with a "/" after `prefix`.
    """

  def entry(self, key: str) -> Entry: ...

  def download(self, key: str, file: BinaryIO, most: int | None = None) -> str:
    """Writes the object, or its first `most` bytes, to an empty file. Returns its version."""

  def upload(self, key: str, file: BinaryIO) -> str:
    """Returns the version."""

  def delete(self, keys: list[str]) -> None:
    """Keys that do not exist are no error."""


def failure(address: str, status: int, cause: str) -> OSError:
  """The error for an HTTP status. A missing bucket is no missing file, and passes 0."""
  number = {404: errno.ENOENT, 401: errno.EACCES, 403: errno.EACCES}.get(status, errno.EIO)
  return OSError(number, printable(" ".join(cause.split()).rstrip("."))[:300], address)
