"""Buckets as libraries have them: public, requester-pays, locked, archived or unordered."""

import secrets

import pytest

from staffjax._src.apps.remote import deadlines
from tests.archive.endpoint import error, serve, use_endpoint
from tests.archive.folders import complaints, contents, remove
from tests.archive.library import encoded, page, trickle

NAMES = ["a.bmp", "a.png", "b.png", "c/1.png", "c/2.png", "d.png", "e.png"]
STEMS = ["a.bmp", "a.png", "b", "c/1", "c/2", "d", "e"]
OUTPUTS = [f"{stem}.symbols.png" for stem in STEMS]


@pytest.fixture
def endpoint(monkeypatch):
  with serve() as endpoint:
    use_endpoint(monkeypatch, endpoint.url)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    endpoint.objects = {f"scans/{name}": encoded(page(n)) for n, name in enumerate(NAMES)}
    yield endpoint


@pytest.fixture
def root(endpoint):
  return f"s3://library-{secrets.token_hex(4)}"  # A new name gets a new client.


@pytest.fixture
def refusal(capsys):
  def refusal(source, out):
    assert remove(source, out) == 1
    (line,) = complaints(capsys)
    return line

  return refusal


def drop_credentials(monkeypatch):
  monkeypatch.delenv("AWS_ACCESS_KEY_ID")
  monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")


@pytest.mark.parametrize("credentials", ["none", "refused", "switched off"])
def test_a_public_bucket_needs_no_credentials(endpoint, root, tmp_path, monkeypatch, credentials):
  signed = []

  def refuse_signed(handler, key):
    if handler.headers["Authorization"]:
      signed.append(key)
      return error(403, "AccessDenied")

  endpoint.intercept = refuse_signed
  if credentials == "none":
    drop_credentials(monkeypatch)
  elif credentials == "switched off":
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
  assert remove(f"{root}/scans/", tmp_path) == 0
  assert sorted(contents(tmp_path)) == OUTPUTS
  assert len(signed) == (credentials == "refused")


def test_a_private_bucket_names_the_missing_credentials(
  endpoint, root, tmp_path, monkeypatch, refusal
):
  endpoint.intercept = lambda handler, key: error(403, "AccessDenied")
  drop_credentials(monkeypatch)
  assert "no AWS credentials" in refusal(f"{root}/scans", tmp_path)


def test_the_requester_pays_only_when_told_to(endpoint, root, monkeypatch, tmp_path, refusal):
  endpoint.intercept = lambda handler, key: (
    handler.headers["x-amz-request-payer"] != "requester" and error(403, "AccessDenied")
  )
  assert "AWS_REQUEST_PAYER=requester" in refusal(f"{root}/scans", tmp_path)
  monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
  assert remove(f"{root}-2/scans", f"{root}-2/out") == 0
  assert len([key for key in endpoint.objects if key.startswith("out/")]) == len(NAMES) + 1


@pytest.mark.parametrize("kind", ["ordered", "shuffled", "directory"])
def test_a_locked_bucket_in_any_order_is_written_and_resumed(endpoint, root, capsys, kind):
  endpoint.shuffled = kind == "shuffled"
  root += "--use1-az4--x-s3" * (kind == "directory")
  assert remove(f"{root}/scans", f"{root}/out") == 0
  written = sorted(key[4:] for key in endpoint.objects if key.startswith("out/"))
  assert written == [*OUTPUTS, "manifest.jsonl"]
  del endpoint.objects["out/d.symbols.png"]
  capsys.readouterr()
  assert remove(f"{root}/scans", f"{root}/out") == 0
  said = capsys.readouterr().out
  assert "1 page done" in said and "6 skipped" in said


def test_an_archived_object_is_named_as_such(endpoint, root, tmp_path, refusal):
  endpoint.intercept = lambda handler, key: (
    (handler.command, key) == ("GET", "scans/b.png") and error(403, "InvalidObjectState")
  )
  line = refusal(f"{root}/scans", tmp_path)
  assert "scans/b.png: it is archived" in line and "Restore it" in line
  assert len(contents(tmp_path)) == len(NAMES) - 1


@pytest.mark.parametrize("status", [200, 403, 404, 502])
@pytest.mark.parametrize(
  "html", [b"<!DOCTYPE html><html><p>Sign in<br></html>", b"<html><body>Welcome</body></html>"]
)
def test_an_endpoint_that_answers_with_html_gets_one_line(
  endpoint, root, tmp_path, refusal, status, html
):
  endpoint.intercept = lambda handler, key: (status, {"Content-Type": "text/html"}, html)
  (tmp_path / "a.png").write_bytes(encoded(page()))
  for source, out in ((f"{root}/scans", tmp_path / "out"), (tmp_path / "a.png", f"{root}/out")):
    line = refusal(source, out)
    assert root in line and "does not answer as S3 does" in line


def test_an_endpoint_that_trickles_meets_a_deadline(endpoint, root, tmp_path, monkeypatch, refusal):
  monkeypatch.setattr(deadlines, "GRACE_SECONDS", 0.1)
  endpoint.intercept = lambda handler, key: trickle(handler, b"HTTP/1.1 200 OK\r\nX: ")
  assert "does not answer in time" in refusal(f"{root}/scans/", tmp_path)
