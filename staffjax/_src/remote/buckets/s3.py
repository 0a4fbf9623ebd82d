"""S3 and stores like it, with the credentials and endpoint of the usual AWS settings."""

import contextlib
import errno
import mimetypes
from collections.abc import Iterator
from typing import BinaryIO

import boto3
import botocore.config
import urllib3
from botocore import exceptions

import staffjax
from staffjax._src.remote.buckets.bucket import Entry, failure

_DOWNLOAD_ATTEMPTS = 3


class S3Bucket:
  def __init__(self, name: str) -> None:
    self._name = name
    config = botocore.config.Config(
      max_pool_connections=80,
      connect_timeout=10,
      retries={"mode": "standard"},
      user_agent_extra=f"staffjax/{staffjax.__version__}",
      # Many stores other than Amazon's refuse the checksums that are sent otherwise.
      request_checksum_calculation="when_required",
    )
    with self._asking(""):
      self._client = boto3.Session().client("s3", config=config)

  def entries(self, prefix: str, after: str = "", most: int = 1000) -> tuple[list[Entry], bool]:
    options = {"StartAfter": after} if after else {}
    while True:
      with self._asking(prefix):
        page = self._client.list_objects_v2(
          Bucket=self._name, Prefix=prefix, MaxKeys=most, **options
        )
      found = [Entry(item["Key"], item["Size"], item["ETag"]) for item in page.get("Contents", [])]
      if found or not page["IsTruncated"]:  # A stretch of deleted keys gives empty pages.
        return found, page["IsTruncated"]
      options = {"ContinuationToken": page["NextContinuationToken"]}

  def entry(self, key: str) -> Entry:
    with self._asking(key):
      head = self._client.head_object(Bucket=self._name, Key=key)
    return Entry(key, head["ContentLength"], head["ETag"])

  def download(self, key: str, file: BinaryIO, most: int | None = None) -> str:
    options = {"Range": f"bytes=0-{most - 1}"} if most else {}
    with self._asking(key):
      for attempt in range(1, _DOWNLOAD_ATTEMPTS + 1):  # boto3 does not retry a broken body.
        reply = self._client.get_object(Bucket=self._name, Key=key, **options)
        try:
          with contextlib.closing(reply["Body"]) as body:
            file.writelines(body.iter_chunks(1 << 20))
          break
        except (exceptions.BotoCoreError, urllib3.exceptions.HTTPError):
          if attempt == _DOWNLOAD_ATTEMPTS:
            raise
          file.seek(0)
          file.truncate()
    return reply["ETag"]

  def upload(self, key: str, file: BinaryIO) -> str:
    kind = mimetypes.guess_type(key)[0] or "application/octet-stream"
    with self._asking(key):
      reply = self._client.put_object(Bucket=self._name, Key=key, Body=file, ContentType=kind)
    return reply["ETag"]

  def delete(self, keys: list[str]) -> None:
    for key in keys:
      with self._asking(key):
        self._client.delete_object(Bucket=self._name, Key=key)

  @contextlib.contextmanager
  def _asking(self, key: str) -> Iterator[None]:
    address = f"s3://{self._name}/{key}"
    try:
      yield
    except exceptions.ClientError as error:
      code, message = (error.response["Error"].get(field) for field in ("Code", "Message"))
      status = error.response["ResponseMetadata"].get("HTTPStatusCode", 0)
      if code == "NoSuchBucket":
        raise failure(address, 0, f"there is no bucket named {self._name}") from error
      if code == "KeyTooLongError":
        raise OSError(errno.ENAMETOOLONG, "the key is too long", address) from error
      cause = f"access is denied: {code}" if status in (401, 403) else f"{code}: {message}"
      raise failure(address, status, cause) from error
    except exceptions.NoCredentialsError as error:
      raise failure(address, 403, "no AWS credentials were found") from error
    except (exceptions.BotoCoreError, urllib3.exceptions.HTTPError, ValueError) as error:
      raise failure(address, 0, str(error)) from error
