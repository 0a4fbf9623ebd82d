"""What staffjax asks of an object store. Every failure is an `OSError` that names the object."""

import errno
from typing import BinaryIO, NamedTuple, Protocol

from staffjax._src.io.names import printable


class Entry(NamedTuple):
  key: str
  bytes: int
  version: str


class Bucket(Protocol):
  """Threads may share it. An upload appears whole or not at all."""

  def entries(self, prefix: str, after: str = "", most: int = 1000) -> tuple[list[Entry], bool]:
    """The next keys in order, at any depth, and whether more follow."""

  def entry(self, key: str) -> Entry: ...

  def download(self, key: str, file: BinaryIO, most: int | None = None) -> str:
    """Writes the object, or its first `most` bytes, to an empty file. Returns its version."""

  def upload(self, key: str, file: BinaryIO) -> str:
    """Returns the version."""

  def delete(self, keys: list[str]) -> None:
    """Keys that do not exist are no error."""


def all_entries(bucket: Bucket, prefix: str) -> list[Entry]:
  found, more = bucket.entries(prefix)
  while more and found:
    further, more = bucket.entries(prefix, found[-1].key)
    found += further
  return found


def failure(address: str, status: int, cause: str) -> OSError:
  """The error for an HTTP status. A missing bucket is no missing file, and passes 0."""
  number = {404: errno.ENOENT, 401: errno.EACCES, 403: errno.EACCES}.get(status, errno.EIO)
  return OSError(number, printable(" ".join(cause.split()).rstrip("."))[:300], address)
