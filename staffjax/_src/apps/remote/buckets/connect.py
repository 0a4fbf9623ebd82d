"""Opens the bucket that an address names, with one client a bucket."""

import functools
import threading

from staffjax._src.apps.remote.buckets.bucket import Bucket
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import UsageError, import_extra

_CONNECTING = threading.Lock()


def check_address(address: str) -> None:
  """Raises if it names no bucket, or if the extra for its kind is missing. Connects to nothing."""
  scheme, name, _ = _split(address)
  if not name:
    raise UsageError(f"{printable(address)}: it names no bucket. Give {scheme}://BUCKET/FOLDER.")
  import_extra(*{"s3": ("boto3", "s3"), "gs": ("google.cloud.storage", "gcs")}[scheme])


def open_bucket(address: str) -> tuple[Bucket, str]:
  """The bucket of an s3:// or gs:// address, and the key or prefix in it."""
  check_address(address)
  scheme, name, key = _split(address)
  with _CONNECTING:
    return _connect(scheme, name), key


def _split(address: str) -> tuple[str, str, str]:
  scheme, _, path = address.partition("://")
  name, _, key = path.partition("/")
  return scheme, name, key


@functools.cache
def _connect(scheme: str, name: str) -> Bucket:
  if scheme == "s3":
    from staffjax._src.apps.remote.buckets.s3 import S3Bucket

    return S3Bucket(name)
  from staffjax._src.apps.remote.buckets.gcs import GcsBucket

  return GcsBucket(name)
