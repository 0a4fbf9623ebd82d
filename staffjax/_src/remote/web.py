"""A polite HTTP client, which trusts no address that a server gives it."""

import contextlib
import dataclasses
import email.utils
import functools
import io
import json
import random
import socket
import threading
import time
import urllib.parse
from collections.abc import Iterator
from typing import Any, BinaryIO

import requests
import urllib3

from staffjax._src.io.names import printable
from staffjax._src.remote import addresses
from staffjax._src.remote.sessions import CONNECTIONS_A_HOST, PrivatePeerError, Session
from staffjax._src.system.errors import InputError

MOST_JSON_BYTES = 128 << 20
_TIMEOUTS = (10.0, 45.0)  # To connect, and between two bytes.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 300.0
_LEAST_BYTES_A_SECOND = 1000
_MOST_REDIRECTS = 10
JSON_FIRST = "application/ld+json, application/json, */*;q=0.5"


class WebError(InputError):
  """Attributes:
  status: The server's answer, or 0 if there was none to go by.
  passing: The same request may well succeed later.
  """

  def __init__(self, url: str, cause: str, status: int = 0, *, passing: bool = False) -> None:
    remedy = "Run the same command again later" if passing else "Check the address"
    super().__init__(f"{printable(addresses.without_password(url))[:500]}: {cause}. {remedy}.")
    self.status, self.passing = status, passing


class _ClosedHostError(WebError):
  """Its pages fail at once, and without a request, until the pause is over."""

  def __init__(self, url: str, cause: str) -> None:
    super().__init__(url, cause, 429, passing=True)


@dataclasses.dataclass(frozen=True)
class Reply:
  """Attributes:
  url: Where the redirects ended.
  public_only: Whether addresses in the reply must be public ones.
  version: Changes with the content. Empty if the server does not tell.
  """

  url: str
  public_only: bool
  version: str


class _Host:
  def __init__(self) -> None:
    self.connections = threading.Semaphore(CONNECTIONS_A_HOST)
    self.quiet_until = 0.0  # One thread's Retry-After holds for all.


class Web:
  """Threads share one. `close` also cuts their pauses and downloads short."""

  def __init__(
    self, attempts: int = 5, patience: float = 180, requests_per_second: float | None = None
  ) -> None:
    self._attempts, self._patience, self._rate = attempts, patience, requests_per_second
    self._sessions = {only: Session(public_only=only) for only in (False, True)}
    self._hosts: dict[str, _Host] = {}
    self._closed = threading.Event()

  def close(self) -> None:
    self._closed.set()
    for session in self._sessions.values():
      session.close()

  def fetch(
    self,
    url: str,
    file: BinaryIO,
    *,
    public_only: bool,
    most_bytes: int,
    accept: str = "*/*",
    retry: bool = True,
  ) -> Reply:
    """Replaces the content of `file` with that of `url`."""
    attempt = 0
    while True:
      attempt += 1
      start = time.monotonic()
      try:
        with self._open("GET", url, public_only, accept) as (response, reply):
          self._save(url, response, file, most_bytes)
          return reply
      except WebError as error:
        # A server that has kept us waiting once gets only one more chance.
        stalled = not error.status and time.monotonic() - start >= _TIMEOUTS[0] and attempt > 1
        hopeless = stalled or isinstance(error, _ClosedHostError) or attempt >= self._attempts
        if not (retry and error.passing) or hopeless:
          raise
        if self._closed.wait(_FIRST_PAUSE * 2 ** (attempt - 1) * random.uniform(0.75, 1.25)):
          raise

  def fetch_json(self, url: str, *, public_only: bool) -> tuple[dict[str, Any], Reply]:
    file = io.BytesIO()
    reply = self.fetch(
      url, file, public_only=public_only, most_bytes=MOST_JSON_BYTES, accept=JSON_FIRST
    )
    return parse_json(url, file.getvalue()), reply

  def version(self, url: str) -> str | None:
    """As in `Reply`, without the content. None if the server will not say."""
    try:
      with self._open("HEAD", url, False, "*/*") as (_, reply):
        return reply.version or None
    except WebError:
      return None

  @contextlib.contextmanager
  def _open(
    self, method: str, first: str, public_only: bool, accept: str
  ) -> Iterator[tuple[requests.Response, Reply]]:
    """Follows redirects itself, since each is one more address to check."""
    url = first
    try:
      for _ in range(_MOST_REDIRECTS + 1):
        parts = urllib3.util.parse_url(url) if addresses.is_web(url) else None
        ips = _resolve(parts.host) if parts and parts.host else ()
        if reason := addresses.refusal(url, ips, public_only=public_only):
          raise WebError(url, reason)
        assert parts is not None
        host = self._hosts.setdefault(parts.netloc or "", _Host())
        session = self._sessions[public_only]
        # A name that only a proxy can look up counts as public.
        public_only = public_only or not ips or any(map(addresses.is_public, ips))
        with host.connections:
          self._keep_quiet(first, host)
          options: Any = {"stream": True, "timeout": _TIMEOUTS, "headers": {"Accept": accept}}
          with session.request(method, url, **options) as response:
            if target := session.get_redirect_target(response):
              url = urllib.parse.urljoin(url, target)
              continue
            _check_status(first, response, host)
            yield response, Reply(url, public_only, _version(response))
            return
      raise WebError(first, "its redirects do not end")
    except PrivatePeerError as error:
      raise WebError(url, str(error)) from None
    except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
      raise _explain(first, error) from error

  def _keep_quiet(self, url: str, host: _Host) -> None:
    while (pause := host.quiet_until - time.monotonic()) > 0:
      if pause > _LONGEST_PAUSE:
        raise _ClosedHostError(url, f"the server asks for a pause of {pause / 60:.0f} minutes")
      if self._closed.wait(pause):
        break
    if self._rate:
      host.quiet_until = time.monotonic() + 1 / self._rate
    if self._closed.is_set():
      raise WebError(url, "the run has stopped", passing=True)

  def _save(self, url: str, response: requests.Response, file: BinaryIO, most: int) -> None:
    too_long = WebError(url, f"it is past the limit of {most >> 20:,} MB a download")
    stated = response.headers.get("Content-Length", "")
    if stated.isdecimal() and int(stated) > most:
      raise too_long
    file.seek(0)
    file.truncate()
    start = time.monotonic()
    while block := response.raw.read1(1 << 20, decode_content=True):
      if file.tell() + len(block) > most:
        raise too_long
      file.write(block)
      allowed = _TIMEOUTS[1] + file.tell() / _LEAST_BYTES_A_SECOND
      if time.monotonic() - start > allowed or self._closed.is_set():
        raise WebError(url, "the download is too slow to finish", passing=True)
    file.flush()


def parse_json(where: str, content: bytes) -> dict[str, Any]:
  try:
    try:
      document = json.loads(content, strict=False)
    except UnicodeDecodeError:  # One label in an old encoding is no reason to lose a book.
      document = json.loads(content.decode(errors="replace"), strict=False)
  except (ValueError, RecursionError) as error:
    raise WebError(where, "it is not valid JSON") from error
  if not isinstance(document, dict):
    raise WebError(where, "it is not a JSON object")
  return document


def _check_status(url: str, response: requests.Response, host: _Host) -> None:
  status = response.status_code
  if status in (200, 203):
    return
  cause = f"the server answers {status} {printable(response.reason or '')[:60]}".strip()
  passing = status in (408, 429) or (status >= 500 and status != 501)
  pause = _retry_after(response.headers.get("Retry-After", "")) if passing else 0
  host.quiet_until = max(host.quiet_until, time.monotonic() + min(pause, 86400))
  raise WebError(url, cause, status, passing=passing)


def _retry_after(text: str) -> float:
  """Seconds, from a number of them or a date."""
  with contextlib.suppress(ValueError):
    return max(0.0, float(text))
  with contextlib.suppress(ValueError, OverflowError):
    return max(0.0, email.utils.parsedate_to_datetime(text).timestamp() - time.time())
  return 0.0


def _version(response: requests.Response) -> str:
  headers = response.headers
  return headers.get("ETag") or headers.get("Last-Modified") or ""


def _explain(url: str, error: Exception) -> WebError:
  failures = urllib3.exceptions
  if isinstance(error, ValueError):
    return WebError(url, "it is not a valid address")
  if isinstance(error, requests.exceptions.SSLError):
    return WebError(url, "its certificate or its encryption cannot be trusted")
  if isinstance(error, requests.Timeout | failures.TimeoutError):
    return WebError(url, "the server does not answer in time", passing=True)
  if isinstance(error, requests.ConnectionError):
    return WebError(url, "the server cannot be reached", passing=True)
  return WebError(url, "the download broke off", passing=True)


@functools.lru_cache(256)
def _resolve(host: str) -> tuple[str, ...]:
  try:
    found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
  except (OSError, UnicodeError):
    return ()
  return tuple(str(address[4][0]) for address in found)
