"""The HTTP client, against a server on loopback."""

import concurrent.futures
import contextlib
import email.utils
import gzip
import io
import threading
import time

import pytest

from staffjax._src.remote import addresses, web
from staffjax._src.remote.web import Web, WebError

PUBLIC = "93.184.216.34"  # Only ever compared, never connected to.


def fetch(url, client=None, public_only=False, most_bytes=1 << 20):
  file = io.BytesIO()
  with contextlib.nullcontext(client) if client else contextlib.closing(Web()) as client:
    client.fetch(url, file, public_only=public_only, most_bytes=most_bytes)
  return file.getvalue()


@pytest.mark.parametrize(
  "ip",
  [
    *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1"),
    *("100.64.0.1", "224.0.0.1", "::1", "::", "fe80::1%eth0", "fd00::1", "fec0::1"),
    *("::ffff:127.0.0.1", "64:ff9b::10.0.0.1", "2002:7f00:1::"),
  ],
)
def test_a_public_host_may_not_name_a_private_address(ip):
  assert "private" in addresses.refusal("https://example.org/a", [PUBLIC, ip], public_only=True)
  assert addresses.refusal("https://example.org/a", [ip], public_only=False) is None


def test_a_document_may_name_only_web_addresses():
  assert not addresses.refusal("HTTP://example.org", [PUBLIC, "2606:4700::1"], public_only=True)
  for url in ("file:///scans/a.png", "/scans/a.png", "s3://bucket/a.png", "ftp://example.org/a"):
    assert "not an http" in addresses.refusal(url, [], public_only=False)


def test_the_rule_is_applied_before_any_request(library):
  with pytest.raises(WebError, match="private address"):
    fetch(library.add("/a", b"a"), public_only=True)
  assert not library.requests


def test_the_rule_holds_after_a_redirect_and_for_the_address_that_answers(library, monkeypatch):
  # The look-up calls this server public, but the connection finds it on loopback.
  monkeypatch.setattr(web, "_resolve", lambda host: (PUBLIC,))
  library.add("/inner", b"a")
  with pytest.raises(WebError, match=r"/inner: .*private address"):
    fetch(library.add("/outer", (302, {"Location": "/inner"}, b"")))
  assert library.requests == [("GET", "/outer")]


def test_it_backs_off_for_as_long_as_it_is_told_and_says_who_it_is(library):
  seen = []
  library.on_request = lambda handler: seen.append((time.time(), handler.headers["User-Agent"]))
  cut = (200, {"Content-Length": 9}, b"who")
  assert fetch(library.add("/a", [(429, {"Retry-After": 1}, b""), 503, cut, b"whole"])) == b"whole"
  assert seen[1][0] - seen[0][0] >= 1
  assert all(agent.startswith("staffjax/") for _, agent in seen)


def test_a_long_pause_closes_the_host(library):
  later = email.utils.formatdate(time.time() + 3600, usegmt=True)
  with contextlib.closing(Web()) as client:
    for url in (library.add("/a", (503, {"Retry-After": later}, b"")), library.add("/b", b"b")):
      with pytest.raises(WebError, match="pause of 60 minutes"):
        fetch(url, client)
  assert len(library.requests) == 1


@pytest.mark.parametrize(
  ("answer", "cause", "requests"),
  [
    (404, "answers 404", 1),
    (500, "answers 500", 5),
    ((302, {"Location": "/a"}, b""), "redirects do not end", 11),
    ((302, {"Location": "file:///scans/a.png"}, b""), "not an http", 1),
    (bytes(2 << 20), "past the limit", 1),
    ((200, {"Content-Length": None}, bytes(2 << 20)), "past the limit", 1),
    ((200, {"Content-Encoding": "gzip"}, gzip.compress(bytes(2 << 20))), "past the limit", 1),
  ],
  ids=["missing", "broken", "circle", "to a file", "long", "endless", "inflating"],
)
def test_a_failure_is_named(library, answer, cause, requests):
  with pytest.raises(WebError, match=cause):
    fetch(library.add("/a", answer))
  assert len(library.requests) == requests


def test_a_silent_server_times_out(library, monkeypatch):
  monkeypatch.setattr(web, "_TIMEOUTS", (0.1, 0.1))
  over = threading.Event()
  library.on_request = lambda handler: over.wait(30)
  with pytest.raises(WebError, match="does not answer in time"):
    fetch(library.add("/a", b"a"))
  over.set()


def test_a_host_gets_few_connections(library):
  inside, counts = [], []

  def linger(handler):
    inside.append(handler)
    counts.append(len(inside))
    time.sleep(0.05)
    inside.remove(handler)

  library.on_request = linger
  url = library.add("/a", b"a")
  with contextlib.closing(Web()) as client, concurrent.futures.ThreadPoolExecutor(12) as pool:
    assert set(pool.map(lambda _: fetch(url, client), range(12))) == {b"a"}
  assert max(counts) <= 4
