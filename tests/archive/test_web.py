"""The HTTP client, against a server on loopback."""

import concurrent.futures
import contextlib
import email.utils
import gzip
import io
import signal
import socket
import ssl
import threading
import time

import pytest
import trustme

from staffjax._src.apps.remote import addresses, deadlines, pacing, web
from staffjax._src.apps.remote.web import Web, WebError
from tests.archive.folders import contents, remove, start
from tests.archive.library import encoded, page, serve, trickle

PUBLIC = "93.184.216.34"  # Only ever compared, never connected to.


def fetch(url, client=None, public_only=False, max_bytes=1 << 20):
  file = io.BytesIO()
  with contextlib.nullcontext(client) if client else contextlib.closing(Web()) as client:
    client.fetch(url, file, public_only=public_only, max_bytes=max_bytes)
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


@pytest.mark.parametrize(
  "beginning",
  [
    b"HTTP/1.1 200 ",
    b"HTTP/1.1 200 OK\r\nX: ",
    b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n",
    b"HTTP/1.1 200 OK\r\n\r\n",
    b"HTTP/1.1 200 OK\r\n\r\n" + bytes(900_000),
  ],
  ids=["status", "headers", "chunk size", "body", "body, after a quick start"],
)
def test_a_server_that_trickles_meets_a_deadline(library, monkeypatch, beginning):
  monkeypatch.setattr(deadlines, "GRACE_SECONDS", 0.2)
  with pytest.raises(WebError, match="does not answer in time"):
    fetch(library.add("/a", lambda handler: trickle(handler, beginning)))
  assert len(library.requests) == 2


def test_the_deadline_holds_through_a_proxy_and_on_a_reused_connection(library, monkeypatch):
  def keep_alive(handler):
    handler.protocol_version, handler.close_connection = "HTTP/1.1", False
    return b"a"

  monkeypatch.setattr(deadlines, "GRACE_SECONDS", 0.5)
  monkeypatch.setenv("no_proxy", "")
  monkeypatch.setenv("NO_PROXY", "")
  monkeypatch.setenv("http_proxy", library.url)
  ports = set()
  library.on_request = lambda handler: ports.add(handler.client_address[1])
  library.add(f"{library.url}/a", keep_alive)
  library.add(f"{library.url}/b", lambda handler: trickle(handler, b"HTTP/1.1 200 OK\r\nX: "))
  with contextlib.closing(Web(attempts=1)) as client:
    assert fetch(f"{library.url}/a", client) == b"a"
    with pytest.raises(WebError, match="does not answer in time"):
      fetch(f"{library.url}/b", client)
  assert len(ports) == 1


def test_a_steady_download_outlasts_the_grace(library, monkeypatch):
  def steady(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    for _ in range(30):
      handler.wfile.write(bytes(10_000))
      time.sleep(0.05)
    raise ConnectionError

  monkeypatch.setattr(deadlines, "GRACE_SECONDS", 1)
  assert fetch(library.add("/a", steady)) == bytes(300_000)


@pytest.mark.slow
def test_sigterm_ends_a_run_that_waits_for_headers(library, tmp_path):
  asked = threading.Event()
  url = library.add("/a.png", lambda handler: asked.set() or trickle(handler, b"HTTP/1.1 200 "))
  with start(url, tmp_path) as process:
    try:
      assert asked.wait(60)
      process.terminate()
      assert process.wait(20) == 128 + signal.SIGTERM
    finally:
      process.kill()


def test_a_book_outlasts_more_refusals_than_a_request_has_attempts(library, tmp_path):
  refusals = []

  def busy_at_first(handler):
    if len(refusals) < 24:
      refusals.append(handler.path)
      return 429
    return encoded(page())

  bodies = [{"id": library.add(f"/{number}.png", busy_at_first)} for number in range(2)]
  with pytest.MonkeyPatch.context() as patch:
    patch.setattr(pacing, "_LONGEST_BACKOFF", 0.02)
    assert remove(library.book(bodies), tmp_path) == 0
  assert len(contents(tmp_path)) == 2 and len(refusals) >= 24


class Clock(threading.Event):
  """Stands in for `time` and for the event that stops a wait."""

  now = 0.0

  def monotonic(self):
    return self.now

  def wait(self, seconds):
    self.now += seconds + 1e-6


@pytest.fixture
def clock(monkeypatch):
  monkeypatch.setattr(pacing, "time", clock := Clock())
  return clock


def ask(host, clock, is_refused):
  started = host.wait_for_turn(clock)
  clock.now += 0.001
  refused = is_refused(started)
  host.refused(started, 0) if refused else host.served(started)
  clock.now += 0.001
  return refused


def test_a_minute_of_refusals_costs_few_requests_and_leaves_no_crawl(clock):
  host = pacing.Host(None, patience=180)
  assert sum(ask(host, clock, lambda now: now < 60) for _ in range(300)) < 12
  assert 60 < clock.now < 80


def test_the_pace_settles_near_what_a_host_allows(clock):
  host, served = pacing.Host(None, patience=180), []

  def over_two_a_second(now):
    return sum(now - then < 1 for then in served[-2:]) == 2 or served.append(now)

  assert sum(bool(ask(host, clock, over_two_a_second)) for _ in range(300)) < 30
  assert len(served) / clock.now > 1.2


def test_a_host_that_only_refuses_is_given_up(clock):
  host = pacing.Host(None, patience=180)
  with pytest.raises(pacing.HostClosedError, match="refused all requests"):
    for _ in range(100):
      ask(host, clock, lambda now: True)
  assert 180 < clock.now < 200


def test_an_address_that_is_always_refused_fails(library):
  with contextlib.closing(Web(patience=0.1)) as client, pytest.raises(WebError) as caught:
    fetch(library.add("/a", 429), client)
  assert caught.value.status == 429


def test_requests_keep_to_the_given_rate(library, tmp_path):
  times = []
  library.on_request = lambda handler: times.append(time.monotonic())
  url = library.book([library.plain(page(shift)) for shift in range(6)])
  before = time.monotonic()
  assert remove(url, tmp_path, "--requests_per_second=5") == 0
  assert len(times) == 7
  assert all(then - before >= number / 5 for number, then in enumerate(sorted(times)))


@pytest.fixture
def secure(library, tmp_path, monkeypatch):
  authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
  authority.issue_cert("127.0.0.1").configure_cert(context)
  authority.cert_pem.write_to_path(tmp_path / "authority.pem")
  monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "authority.pem"))
  with serve(context) as secure:
    secure.context = context
    yield secure


def test_a_dropped_tls_connection_is_tried_again(secure):
  drops = []

  def drop_twice(connection, name, context):
    if len(drops) < 2:  # In the middle of the handshake.
      drops.append(socket.socket.shutdown(connection, socket.SHUT_RDWR))

  secure.context.sni_callback = drop_twice
  assert fetch(secure.add("/a", b"a")) == b"a"
  assert len(drops) == 2


def test_a_bad_certificate_or_a_plain_server_is_not_tried_again(secure, library, tmp_path):
  handshakes = []
  secure.context.sni_callback = lambda *arguments: handshakes.append(1)
  trustme.CA().cert_pem.write_to_path(tmp_path / "authority.pem")
  with pytest.raises(WebError, match="certificate cannot be trusted"):
    fetch(secure.add("/a", b"a"))
  assert len(handshakes) == 1
  with pytest.raises(WebError, match="offers no encryption"):
    fetch(library.url.replace("http", "https"))


def test_the_deadline_holds_under_tls(secure, monkeypatch):
  def slow(handler):
    with contextlib.suppress(ssl.SSLError):
      trickle(handler, b"HTTP/1.1 200 OK\r\nX: ")
    raise ConnectionError

  monkeypatch.setattr(deadlines, "GRACE_SECONDS", 0.3)
  with pytest.raises(WebError, match="does not answer in time"):
    fetch(secure.add("/a", slow))


def test_a_missing_file_of_certificates_is_named(secure, tmp_path):
  (tmp_path / "authority.pem").unlink()
  with pytest.raises(WebError, match=r"authority\.pem"):
    fetch(secure.add("/a", b"a"))
