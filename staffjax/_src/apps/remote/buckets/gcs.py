"""Google Cloud Storage, with the application's default credentials or none. It has not been run."""

import contextlib
import mimetypes
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import requests
from google.api_core import exceptions
from google.auth.exceptions import DefaultCredentialsError, GoogleAuthError
from google.cloud.storage import Client
from google.cloud.storage.exceptions import DataCorruption

from staffjax._src.apps.remote.buckets.bucket import Entry, failure


class GcsBucket:
  is_ordered = True

  def __init__(self, name: str) -> None:
    self._name = name
    with self._asking(""):
      try:
        client = Client(project=None)
      except DefaultCredentialsError:
        client = Client.create_anonymous_client()
      self._bucket = client.bucket(name, user_project=os.environ.get("GS_USER_PROJECT") or None)

  def listing(
    self, prefix: str, *, after: str = "", most: int = 1000, deep: bool = True
  ) -> Iterator[list[Entry]]:
    with self._asking(prefix, missing_is_bucket=True):
      blobs = self._bucket.list_blobs(
        prefix=prefix, start_offset=after or None, page_size=most, delimiter=None if deep else "/"
      )
      for page in blobs.pages:  # The offset itself is listed too.
        if found := [_entry(blob) for blob in page if blob.name != after]:
          yield found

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
