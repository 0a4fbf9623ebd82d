"""Who may ask the server for what, and what bad requests get."""

import http.client
import json
import socket
import sys
import urllib.parse

import pytest

from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.server import serve
from tests.archive.folders import records
from tests.review import book
from tests.review.book import Client

STAFF = {"lines": [[[30, 50], [600, 50]], [[30, 64], [600, 64]]]}


def status_of(client, path, method="GET", **headers):
  """Sends the path as it is written."""
  connection = http.client.HTTPConnection(urllib.parse.urlsplit(client.address).netloc)
  connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
  with connection.getresponse() as reply:
    return reply.status


def test_it_answers_only_its_own_pages_under_its_token_and_name(client):
  root = urllib.parse.urlsplit(client.address).path
  api = f"{root}api/status"
  assert status_of(client, api) == 200
  assert status_of(client, api, Host="localhost:9", Origin="http://localhost:9") == 200  # A tunnel.
  assert status_of(client, root, Sec_Fetch_Site="cross-site") == 200  # A link.
  assert status_of(client, root[:-1]) == 308
  for path in ("/", "/api/status", "/static/main.js", f"{root[:-2]}/api/status", "/%FF/"):
    assert status_of(client, path) == 403
  stray = client.session.get(f"{client.address[:-2]}/", headers={"Accept": "text/html"})
  assert stray.status_code == 403 and stray.text.startswith("This is not the review's address")
  for headers in (
    {"Host": "other.test"},
    {"Host": "localhost.other.test"},
    {"Origin": "http://127.0.0.1:9"},
    {"Origin": "null"},
    {"Sec_Fetch_Site": "same-site"},
  ):
    assert status_of(client, api, **headers) == 403
    assert status_of(client, f"{root}api/edit", "POST", **headers) == 403


def test_it_serves_no_file_outside_the_run_and_its_inputs(scans, out):
  other = book.add_page(scans.with_name("private.png"), shift=7)
  first = records(out)[0]
  forged = [
    first | {"name": "../escape", "source": first["source"] | {"path": str(scans / "x")}},
    first | {"name": "other", "source": first["source"] | {"path": str(other)}},
  ]
  with (out / "manifest.jsonl").open("a") as file:
    file.writelines(json.dumps(record) + "\n" for record in forged)
  with serve(str(out), 0) as review:
    client, root = Client(review.address), urllib.parse.urlsplit(review.address).path
    for name in ("../escape", "../private", str(other), "manifest.jsonl"):
      assert client.get("picture", name).status_code == 404
    assert client.get("picture", "other").status_code == 410
    assert client.get("labels", "p2", method=str(out)).status_code == 400
    for path in ("static/../routes.py", "static/%2e%2e/routes.py", "manifest.jsonl"):
      assert status_of(client, root + path) == 404


def test_bad_requests_are_told_why_and_change_nothing(out, client):
  good = client.request("p1", book.dash_stroke())
  for change, cause in [
    ({"kind": "spray"}, "kind"),
    ({"radius": 1e9}, "radius"),
    ({"points": []}, "points"),
    ({"points": [[1, 1]] * 5001}, "5000"),
    ({"points": [[1e30, 0]]}, "points"),
    ({"label": 3}, "no label 3"),
    ({"kind": "set_lines", "staff": STAFF, "count": 99}, "count"),
    ({"kind": "move_line", "staff": STAFF, "line": 2, "by": 1}, "only 2 lines"),
    ({"kind": "delete_staff", "staff": {"lines": "x"}}, "no staff"),
    ({"kind": "delete_staff", "staff": STAFF | {"spacing": 1e12}}, "does not fit"),
    ({"kind": "adopt", "method": "/"}, "No such method"),
  ]:
    reply = client.post("edit", "p1", json=good | {"action": good["action"] | change})
    assert reply.status_code == 400 and cause in reply.json()["error"]
  as_json = {"Content-Type": "application/json"}
  for content, status in [(b"{", 400), (b'"\xff"', 400), (b"[" * 99_999, 400), (b" " * 2**21, 413)]:
    reply = client.post("edit", "p1", data=content, headers=as_json)
    assert reply.status_code == status and reply.json()["error"]
  assert client.post("edit", "p1", data=json.dumps(good)).status_code == 415
  assert client.get("pages", count=10**9).status_code == 400
  assert client.post("learn", json={"kind": "accept"}).status_code == 409
  assert "No page is checked" in client.post("learn", json={"kind": "start"}).json()["error"]
  off_the_page = book.dash_stroke() | {"points": [[-500, -500]]}
  assert "No ink" in client.edit("p1", off_the_page)["said"]
  assert not (out / "corrections").exists()


def test_a_damaged_corrections_file_is_named_and_left_as_it_is(scans, out, client, capsys):
  request = client.request("p1", book.speck_box())
  client.edit("p1", book.dash_stroke())
  client.written()
  path = out / "corrections/p1.jsonl"
  damaged = path.read_bytes().replace(b'"patch"', b"???")
  path.write_bytes(damaged)
  assert "p1.jsonl: line 2 is damaged" in client.post("edit", "p1", json=request).json()["error"]
  assert book.remove(scans, out, "--overwrite") == 1
  assert "p1.jsonl: line 2 is damaged" in capsys.readouterr().err
  assert path.read_bytes() == damaged and book.symbols(out, "p1")[book.DASH].any()


def test_wrong_calls_end_with_status_2(scans, out, capsys):
  with socket.create_server(("127.0.0.1", 0)) as taken:
    for words, cause in [
      ([], "give the output folder"),
      ([str(scans), "--port=0"], "no manifest"),
      (["s3://bucket/out", "--port=0"], "folder on a drive"),
      ([str(out), f"--port={taken.getsockname()[1]}"], "Give another --port"),
    ]:
      assert run(["review", "--no_browser", *words]) == 2
      assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_listens_on_loopback_and_opens_a_browser(out, tmp_path):
  psutil = pytest.importorskip("psutil")
  script = tmp_path / "browser"
  script.write_text(
    f"#!{sys.executable}\nimport sys\nopen(sys.argv[0] + '.txt', 'w').write(sys.argv[1])"
  )
  script.chmod(0o755)
  with book.command(out, "--port=0", variables={"BROWSER": str(script)}) as (process, address):
    told = script.with_suffix(".txt")
    book.until(lambda: told.exists() and told.read_text() == address)
    assert {c.laddr.ip for c in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
