"""S3 and stores like it, with the credentials and endpoint of the usual AWS settings."""

import base64
import contextlib
import errno
import functools
import hashlib
import mimetypes
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, TypeVar

import boto3
import botocore.config
import urllib3
from botocore import exceptions, parsers

from staffjax._src.apps.remote.buckets.bucket import ArchivedError, Entry, failure
from staffjax._src.apps.remote.deadlines import Deadline, watched
from staffjax._src.system.version import VERSION

T = TypeVar("T")

_ATTEMPTS = 3  # After a broken body or a missed deadline. boto3 repeats other failures itself.
_DIRECTORY_BUCKET = ("--x-s3", "--xa-s3")
_NOT_S3 = "the endpoint does not answer as S3 does, but perhaps with a web page"
_BROKEN_BODY = (
  exceptions.IncompleteReadError,
  exceptions.ResponseStreamingError,
  exceptions.FlexibleChecksumError,
  urllib3.exceptions.HTTPError,
)


class S3Bucket:
  """A bucket that is read without credentials if there are none, or if it refuses them."""

  def __init__(self, name: str) -> None:
    self._name = name
    self._is_directory = name.endswith(_DIRECTORY_BUCKET)
    self.is_ordered = not self._is_directory
    self._pays = os.environ.get("AWS_REQUEST_PAYER", "").lower() == "requester"
    self._common = {"Bucket": name} | ({"RequestPayer": "requester"} if self._pays else {})
    self._connecting = threading.Lock()
    self._clients: dict[bool, Any] = {}
    with self._explaining(""):
      self._session = boto3.Session()
      unsigned = os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "on", "1")
      self._signs = not unsigned and self._session.get_credentials() is not None
    self._signs_reads: bool | None = None  # Until a read has succeeded.

  def listing(
    self, prefix: str, *, after: str = "", most: int = 1000, deep: bool = True
  ) -> Iterator[list[Entry]]:
    options: dict[str, Any] = {"Prefix": prefix, "MaxKeys": most}
    if self._is_directory:  # It lists only whole folders.
      options["Prefix"] = "".join(prefix.rpartition("/")[:2])
    elif after:
      options["StartAfter"] = after
    if not deep:
      options["Delimiter"] = "/"
    held: list[Entry] = []
    last = after
    while options:
      found, token = self._read(prefix, functools.partial(self._list, options))
      options = options | {"ContinuationToken": token} if token else {}
      keys = [last, *(entry.key for entry in found)]
      if keys != sorted(keys):
        self.is_ordered = False
      held += (entry for entry in found if entry.key.startswith(prefix) and entry.key > after)
      if held and (self.is_ordered or not options):  # A stretch of deleted keys is empty.
        yield sorted(held)
        held, last = [], keys[-1]

  def entry(self, key: str) -> Entry:
    def head(client: Any, deadline: Deadline) -> Entry:
      reply = client.head_object(Key=key, **self._common)
      return Entry(key, reply["ContentLength"], reply["ETag"])

    return self._read(key, head)

  def download(self, key: str, file: BinaryIO, most: int | None = None) -> str:
    options = {"Range": f"bytes=0-{most - 1}"} if most else {}

    def get(client: Any, deadline: Deadline) -> str:
      reply = client.get_object(Key=key, **self._common, **options)
      file.seek(0)
      file.truncate()
      with contextlib.closing(reply["Body"]) as body:
        version = reply["ETag"]
        for block in body.iter_chunks(1 << 18):
          file.write(block)
          deadline.received(len(block))
      return version

    return self._read(key, get)

  def upload(self, key: str, file: BinaryIO) -> str:
    options = {"ContentType": mimetypes.guess_type(key)[0] or "application/octet-stream"}
    # Object Lock requires a checksum. Every store knows MD5, but for directory buckets.
    algorithm = "sha256" if self._is_directory else "md5"
    digest = hashlib.new(algorithm, usedforsecurity=False)
    while block := file.read(1 << 20):
      digest.update(block)
    field = "ChecksumSHA256" if self._is_directory else "ContentMD5"
    options[field] = base64.b64encode(digest.digest()).decode()

    def put(client: Any, deadline: Deadline) -> str:
      file.seek(0)
      return client.put_object(Key=key, Body=file, **self._common, **options)["ETag"]

    return self._ask(key, put, self._signs, bytes_to_send=file.tell())

  def delete(self, keys: list[str]) -> None:
    for key in keys:
      self._ask(key, functools.partial(self._delete, key), self._signs)

  def _delete(self, key: str, client: Any, deadline: Deadline) -> None:
    client.delete_object(Key=key, **self._common)

  def _list(
    self, options: dict[str, Any], client: Any, deadline: Deadline
  ) -> tuple[list[Entry], str | None]:
    page = client.list_objects_v2(**self._common, **options)
    found = [Entry(item["Key"], item["Size"], item["ETag"]) for item in page.get("Contents", [])]
    token = page["NextContinuationToken"] if page["IsTruncated"] else None
    if token and token == options.get("ContinuationToken"):
      raise ValueError("the listing does not go on")
    return found, token

  def _read(self, key: str, request: Callable[[Any, Deadline], T]) -> T:
    signed = self._signs if self._signs_reads is None else self._signs_reads
    try:
      answer = self._ask(key, request, signed)
    except PermissionError as refusal:
      if self._signs_reads is not None or not signed or self._pays:
        raise
      try:  # A role with no rights outside its account is refused even by a public bucket.
        answer, signed = self._ask(key, request, signed=False), False
      except OSError:
        raise refusal from None
    self._signs_reads = signed
    return answer

  def _ask(
    self, key: str, request: Callable[[Any, Deadline], T], signed: bool, bytes_to_send: int = 0
  ) -> T:
    with self._explaining(key):
      client = self._client(signed)
      for attempt in range(1, _ATTEMPTS + 1):
        with Deadline(bytes_to_send) as deadline:
          try:
            answer = request(client, deadline)
          except Exception as error:
            is_passing = isinstance(error, _BROKEN_BODY) and attempt < _ATTEMPTS
            if not (deadline.has_passed or is_passing):
              raise
            continue
        if not deadline.has_passed:
          return answer
      raise failure(self._address(key), 0, "the endpoint does not answer in time")

  def _client(self, signed: bool) -> Any:
    with self._connecting:
      if signed not in self._clients:
        config = botocore.config.Config(
          max_pool_connections=80,
          connect_timeout=10,
          retries={"mode": "standard"},
          signature_version=None if signed else botocore.UNSIGNED,
          user_agent_extra=f"staffjax/{VERSION}",
          # Many stores other than Amazon's refuse the checksums that are sent otherwise.
          request_checksum_calculation="when_required",
        )
        client = self._clients[signed] = self._session.client("s3", config=config)
        with contextlib.suppress(AttributeError):  # botocore has no public way to its connections.
          pools = client._endpoint.http_session._pool_classes_by_scheme
          pools.update({scheme: watched(pool) for scheme, pool in pools.items()})
      return self._clients[signed]

  def _address(self, key: str) -> str:
    return f"s3://{self._name}/{key}"

  @contextlib.contextmanager
  def _explaining(self, key: str) -> Iterator[None]:
    address = self._address(key)
    try:
      yield
    except exceptions.ClientError as error:
      raise self._refusal(address, error.operation_name, error.response) from error
    except (parsers.ResponseParserError, KeyError) as error:
      raise failure(address, 0, _NOT_S3) from error
    except (exceptions.BotoCoreError, urllib3.exceptions.HTTPError, ValueError) as error:
      raise failure(address, 0, str(error)) from error

  def _refusal(self, address: str, operation: str, reply: dict[str, Any]) -> OSError:
    details, about = reply.get("Error") or {}, reply.get("ResponseMetadata", {})
    code, status = details.get("Code") or "", about.get("HTTPStatusCode", 0)
    if code == "NoSuchBucket":
      return failure(address, 0, f"there is no bucket named {self._name}")
    if code == "KeyTooLongError":
      return OSError(errno.ENAMETOOLONG, "the key is too long", address)
    if code == "InvalidObjectState":
      return ArchivedError(address)
    # Some stores call their empty answer to HEAD HTML, so a bare 404 must stay one.
    is_html = "html" in about.get("HTTPHeaders", {}).get("content-type", "")
    is_missing = status == 404 and operation == "HeadObject"
    if not code or (code.isdecimal() and is_html and not is_missing):
      return failure(address, 0, f"{_NOT_S3}, of status {status}")
    if status not in (401, 403):
      return failure(address, status, f"{code}: {details.get('Message')}")
    cause = f"access is denied: {code}"
    if not self._signs:
      cause += "; no AWS credentials were found or used"
    elif not self._pays and code in ("AccessDenied", "403"):
      cause += "; a requester-pays bucket needs AWS_REQUEST_PAYER=requester"
    return failure(address, status, cause)
