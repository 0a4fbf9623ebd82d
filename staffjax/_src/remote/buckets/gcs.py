"""Google Cloud Storage, with the application's default credentials. It has not been run."""

import contextlib
import mimetypes
from collections.abc import Iterator
from typing import Any, BinaryIO

import requests
from google.api_core import exceptions
from google.auth.exceptions import GoogleAuthError
from google.cloud.storage import Client
from google.cloud.storage.exceptions import DataCorruption

from staffjax._src.remote.buckets.bucket import Entry, failure


class GcsBucket:
  def __init__(self, name: str) -> None:
    self._name = name
    with self._asking(""):
      self._bucket = Client(project=None).bucket(name)

  def entries(self, prefix: str, after: str = "", most: int = 1000) -> tuple[list[Entry], bool]:
    # The offset itself is listed too, and one more tells whether the list goes on.
    with self._asking(prefix, missing_is_bucket=True):
      blobs = self._bucket.list_blobs(
        prefix=prefix, start_offset=after or None, max_results=most + 2
      )
      found = [_entry(blob) for blob in blobs if blob.name != after]
    return found[:most], len(found) > most

  def entry(self, key: str) -> Entry:
    blob = self._bucket.blob(key)
    with self._asking(key):
      blob.reload()
    return _entry(blob)

  def download(self, key: str, file: BinaryIO, most: int | None = None) -> str:
    blob = self._bucket.blob(key)
    with self._asking(key):
      blob.download_to_file(file, **({"start": 0, "end": most - 1} if most else {}))
    return str(blob.generation)

  def upload(self, key: str, file: BinaryIO) -> str:
    blob = self._bucket.blob(key)
    size = file.seek(0, 2)
    with self._asking(key, missing_is_bucket=True):
      blob.upload_from_file(file, rewind=True, size=size, content_type=mimetypes.guess_type(key)[0])
    return str(blob.generation)

  def delete(self, keys: list[str]) -> None:
    for key in keys:
      with contextlib.suppress(FileNotFoundError), self._asking(key):
        self._bucket.blob(key).delete()

  @contextlib.contextmanager
  def _asking(self, key: str, *, missing_is_bucket: bool = False) -> Iterator[None]:
    address = f"gs://{self._name}/{key}"
    try:
      yield
    except exceptions.GoogleAPICallError as error:
      if error.code == 404 and missing_is_bucket:
        raise failure(address, 0, f"there is no bucket named {self._name}") from error
      raise failure(address, int(error.code or 0), error.message) from error
    except GoogleAuthError as error:
      raise failure(address, 403, str(error)) from error
    except (exceptions.GoogleAPIError, requests.RequestException, DataCorruption) as error:
      raise failure(address, 0, str(error)) from error


def _entry(blob: Any) -> Entry:
  return Entry(blob.name, blob.size, str(blob.generation))
