"""A polite HTTP client, which trusts no address that a server gives it."""

import contextlib
import dataclasses
import email.utils
import functools
import io
import json
import math
import random
import re
import socket
import ssl
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, TypeVar

import requests
import urllib3
from urllib3.util.ssl_match_hostname import CertificateError

from staffjax._src.apps.remote import addresses, pacing
from staffjax._src.apps.remote.deadlines import Deadline
from staffjax._src.apps.remote.sessions import PrivatePeerError, Session
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import InputError

T = TypeVar("T")

MAX_JSON_BYTES = 128 << 20
_TIMEOUTS = (10.0, 45.0)  # To connect, and between two bytes.
_MAX_REDIRECTS = 10
_BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError)
_TOO_SLOW = "the server does not answer in time"
JSON_FIRST = "application/ld+json, application/json, */*;q=0.5"


class WebError(InputError):
  """A request that failed.

  Attributes:
    status: The server's answer, or 0 if there was none to go by.
    passing: The same request may well succeed later.
  """

  def __init__(self, url: str, cause: str, status: int = 0, *, passing: bool = False) -> None:
    remedy = "Run the same command again later" if passing else "Check the address"
    super().__init__(f"{printable(addresses.without_password(url))[:500]}: {cause}. {remedy}.")
    self.status, self.passing = status, passing


class _BusyError(WebError):
  """The server wants fewer requests. Its host's pace sets the wait, and no attempt is used up."""


class _StalledError(WebError):
  """The server has kept us waiting. It gets only one more chance."""


class _ClosedHostError(WebError):
  """Its pages fail at once, and without a request, until the pause is over."""


@dataclasses.dataclass(frozen=True)
class Reply:
  """What is known of a request that succeeded, apart from its content.

  Attributes:
    url: Where the redirects ended.
    public_only: Whether addresses in the reply must be public ones.
    version: Changes with the content. Empty if the server does not tell.
  """

  url: str
  public_only: bool
  version: str


class Web:
  """Threads share one. `close` also cuts their pauses and requests short.

  Args:
    attempts: The most requests for an address that fails in a way that may pass.
    patience: The seconds for which a request is repeated while its server asks for fewer.
    requests_per_second: The most to each host.
  """

  def __init__(
    self, attempts: int = 5, patience: float = 180, requests_per_second: float | None = None
  ) -> None:
    self._attempts, self._patience, self._rate = attempts, patience, requests_per_second
    self._sessions = {only: Session(public_only=only) for only in (False, True)}
    self._hosts: dict[str, pacing.Host] = {}
    self._in_flight: set[Deadline] = set()
    self._closed = threading.Event()

  def close(self) -> None:
    self._closed.set()
    for deadline in self._in_flight.copy():
      deadline.expire()
    for session in self._sessions.values():
      session.close()

  def fetch(
    self,
    url: str,
    file: BinaryIO,
    *,
    public_only: bool,
    max_bytes: int,
    accept: str = "*/*",
    retry: bool = True,
  ) -> Reply:
    """Replaces the content of `file` with that of `url`."""

    def request() -> Reply:
      with self._get(url, public_only, {"Accept": accept}) as (response, reply, deadline):
        _save(url, response, deadline, file, max_bytes)
        return reply

    return self._repeat(request, self._attempts if retry else 1)

  def fetch_json(self, url: str, *, public_only: bool) -> tuple[dict[str, Any], Reply]:
    file = io.BytesIO()
    reply = self.fetch(
      url, file, public_only=public_only, max_bytes=MAX_JSON_BYTES, accept=JSON_FIRST
    )
    return parse_json(url, file.getvalue()), reply

  def is_unchanged(self, url: str, version: str) -> bool:
    """Whether a conditional GET shows `url` to have the `version` of an earlier `Reply`.

    Not HEAD, which many servers and all signed addresses refuse. The content is not read.
    """
    is_date = bool(re.match(r"(Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? ", version))
    condition = {"If-Modified-Since" if is_date else "If-None-Match": version}

    def request() -> bool:
      with self._get(url, False, condition, accepted=(304,)) as (response, reply, _):
        if response.status_code != 304:
          return reply.version == version
        # A file that gave way to an older one has not been "modified since" either.
        return not is_date or response.headers.get("Last-Modified", version) == version

    try:
      return bool(version) and self._repeat(request, attempts=1)
    except WebError:  # The download will tell more.
      return False

  def _repeat(self, request: Callable[[], T], attempts: int) -> T:
    failures, first_refusal = 0, math.inf
    while True:
      try:
        return request()
      except _BusyError:
        first_refusal = min(first_refusal, time.monotonic())
        if time.monotonic() - first_refusal > self._patience:
          raise
      except WebError as error:
        failures += 1
        most = min(attempts, 2) if isinstance(error, _StalledError) else attempts
        if not error.passing or isinstance(error, _ClosedHostError) or failures >= most:
          raise
        if self._closed.wait(pacing.FIRST_PAUSE * 2 ** (failures - 1) * random.uniform(0.75, 1.25)):
          raise

  @contextlib.contextmanager
  def _get(
    self, first: str, public_only: bool, headers: dict[str, str], accepted: tuple[int, ...] = ()
  ) -> Iterator[tuple[requests.Response, Reply, Deadline]]:
    """Follows redirects itself, since each is one more address to check."""
    url = first
    try:
      for _ in range(_MAX_REDIRECTS + 1):
        parts = urllib3.util.parse_url(url) if addresses.is_web(url) else None
        ips = _resolve(parts.host) if parts and parts.host else ()
        if reason := addresses.refusal(url, ips, public_only=public_only):
          raise WebError(url, reason)
        assert parts is not None
        host = self._hosts.setdefault(parts.netloc or "", pacing.Host(self._rate, self._patience))
        session = self._sessions[public_only]
        # A name that only a proxy can look up counts as public.
        public_only = public_only or not ips or any(map(addresses.is_public, ips))
        with (
          self._turn(first, host) as (started, deadline),
          _send(session, url, headers) as response,
        ):
          if target := session.get_redirect_target(response):
            url = urllib.parse.urljoin(url, target)
            continue
          _check_status(first, response, accepted, host, started)
          yield response, Reply(url, public_only, _version(response)), deadline
          return
      raise WebError(first, "its redirects do not end")
    except pacing.HostClosedError as error:
      raise _ClosedHostError(first, str(error), 429, passing=True) from None
    except PrivatePeerError as error:
      raise WebError(url, str(error)) from None
    except (*_BROKEN, ValueError) as error:
      raise _explain(first, error) from error

  @contextlib.contextmanager
  def _turn(self, url: str, host: pacing.Host) -> Iterator[tuple[float, Deadline]]:
    """The start and the deadline of one request, once its host may be asked."""
    with host.connections:
      started = host.wait_for_turn(self._closed)
      with Deadline() as deadline:
        self._in_flight.add(deadline)
        try:
          if self._closed.is_set():
            raise WebError(url, "the run has stopped", passing=True)
          yield started, deadline
        except (*_BROKEN, WebError):
          if not deadline.has_passed:
            raise
        finally:
          self._in_flight.discard(deadline)
    if deadline.has_passed:
      raise _StalledError(url, _TOO_SLOW, passing=True)


def _send(session: Session, url: str, headers: dict[str, str]) -> requests.Response:
  try:
    return session.get(url, stream=True, timeout=_TIMEOUTS, headers=headers)
  except _BROKEN:
    raise
  except OSError as error:  # Such as a missing file of certificates. It is not the output's drive.
    raise WebError(url, printable(str(error))) from error


def _save(
  url: str, response: requests.Response, deadline: Deadline, file: BinaryIO, most: int
) -> None:
  too_long = WebError(url, f"it is past the limit of {most >> 20:,} MB a download")
  stated = response.headers.get("Content-Length", "")
  if stated.isdecimal() and int(stated) > most:
    raise too_long
  file.seek(0)
  file.truncate()
  while block := response.raw.read1(1 << 20, decode_content=True):
    if file.tell() + len(block) > most:
      raise too_long
    file.write(block)
    deadline.received(len(block))
  file.flush()


def parse_json(where: str, content: bytes) -> dict[str, Any]:
  try:
    try:
      document = json.loads(content, strict=False)
    except UnicodeDecodeError:  # One label in an old encoding is no reason to lose a book.
      document = json.loads(content.decode(errors="replace"), strict=False)
  except json.JSONDecodeError as error:
    place = f"line {error.lineno}, column {error.colno}"
    raise WebError(where, f"it is not valid JSON, at {place}") from error
  except (ValueError, RecursionError) as error:
    raise WebError(where, "it is not valid JSON") from error
  if not isinstance(document, dict):
    raise WebError(where, "it is not a JSON object")
  return document


def _check_status(
  url: str,
  response: requests.Response,
  accepted: tuple[int, ...],
  host: pacing.Host,
  started: float,
) -> None:
  status = response.status_code
  cause = f"the server answers {status} {printable(response.reason or '')[:60]}".strip()
  passing = status in (408, 429) or (status >= 500 and status != 501)
  pause = _retry_after(response.headers.get("Retry-After", "")) if passing else 0
  if status == 429 or pause:
    host.refused(started, pause)
    raise _BusyError(url, cause, status, passing=True)
  host.served(started)
  if status not in (200, 203, *accepted):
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
  tls = _cause_of_kind(error, (ssl.SSLError, CertificateError))
  if isinstance(tls, ssl.SSLCertVerificationError | CertificateError):
    return WebError(url, "its certificate cannot be trusted")
  if tls and re.search(
    "VERSION|PROTOCOL$|CIPHER|HANDSHAKE_FAILURE", getattr(tls, "reason", "") or ""
  ):
    return WebError(url, "the server offers no encryption that can be used")
  if tls:
    return WebError(url, "the encrypted connection broke off", passing=True)
  if isinstance(error, requests.Timeout | failures.TimeoutError):
    return _StalledError(url, _TOO_SLOW, passing=True)
  if isinstance(error, requests.ConnectionError):
    return WebError(url, "the server cannot be reached", passing=True)
  return WebError(url, "the download broke off", passing=True)


def _cause_of_kind(error: BaseException | None, kinds: tuple[type, ...]) -> BaseException | None:
  while error is not None and not isinstance(error, kinds):
    wrapped = (each for each in error.args if isinstance(each, BaseException))
    error = error.__cause__ or next(wrapped, None)
  return error


@functools.lru_cache(256)
def _resolve(host: str) -> tuple[str, ...]:
  try:
    found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
  except (OSError, UnicodeError):
    return ()
  return tuple(str(address[4][0]) for address in found)
