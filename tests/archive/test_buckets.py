"""Buckets, against moto's S3 server on loopback."""

import json
import secrets
import time

import pytest
from moto.core import enable_iam_authentication

from staffjax._src.apps.archive.inputs import buckets as listing
from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.archive.stores import journal
from staffjax._src.apps.archive.stores.opening import open_store
from staffjax._src.apps.cli.main import run
from staffjax._src.apps.remote.buckets.s3 import S3Bucket
from staffjax._src.pipeline.registry import load_method
from tests.archive.folders import add_page, complaints, contents, remove, start

KINDS = "--write=symbols,staves"
PAGES = 8


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
  folder = tmp_path_factory.mktemp("scans")
  for shift, name in enumerate(["a.png", "a.bmp", "Бах +%/1.tif", "bare", ".hidden/b.png"]):
    add_page(folder / name, shift, kind="PNG")
  add_page(folder / "book.pdf", pages=4)
  (folder / "a.xml").write_text("<mets/>")
  (folder / "README").write_text("Scans")
  assert remove(folder / "a.png", folder / "earlier run") == 0
  return folder


@pytest.fixture(scope="module")
def local(scans, tmp_path_factory):
  out = tmp_path_factory.mktemp("local")
  assert remove(scans, out, KINDS) == 0
  assert len(contents(out)) == 2 * PAGES
  return contents(out)


class Bucket:
  def __init__(self, client):
    self.client, self.name = client, f"library-{secrets.token_hex(4)}"
    self.scans, self.out = f"s3://{self.name}/scans", f"s3://{self.name}/out"
    client.create_bucket(Bucket=self.name)

  def put(self, key, content):
    self.client.put_object(Bucket=self.name, Key=key, Body=content)

  def get(self, key):
    return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

  def keys(self, prefix="out/"):
    found = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", [])
    return [item["Key"].removeprefix(prefix) for item in found]

  def outputs(self):
    return {key: self.get(f"out/{key}") for key in self.keys() if not key.endswith(".jsonl")}


@pytest.fixture
def bucket(s3, scans):
  bucket = Bucket(s3)
  for path in scans.rglob("*"):
    key = f"scans/{path.relative_to(scans).as_posix()}"
    bucket.put(*((key, path.read_bytes()) if path.is_file() else (f"{key}/", b"")))
  return bucket


@pytest.fixture
def downloads(monkeypatch):
  keys, download = [], S3Bucket.download

  def noting(self, key, file, most=None):
    if not most and not key.endswith(".jsonl"):
      keys.append(key)
    return download(self, key, file, most)

  monkeypatch.setattr(S3Bucket, "download", noting)
  return keys


@pytest.mark.slow
def test_bucket_to_bucket_gives_the_local_bytes_and_resumes(bucket, local, downloads, capsys):
  assert remove(bucket.scans, bucket.out, KINDS) == 0
  assert "2 other files passed over" in capsys.readouterr().out
  assert bucket.outputs() == local
  assert set(bucket.keys()) - set(local) == {"manifest.jsonl"}
  downloads.clear()
  assert remove(bucket.scans + "/", bucket.out + "/", KINDS) == 0
  assert f"{PAGES} skipped" in capsys.readouterr().out and not downloads

  bucket.put("scans/bare", bucket.get("scans/a.png"))
  bucket.put("out/book.p0002.symbols.png", bytes(len(local["book.p0002.symbols.png"])))
  assert remove(bucket.scans, bucket.out, KINDS) == 0
  assert capsys.readouterr().out.startswith("2 pages done")
  assert run(["report", bucket.out]) == 0
  html = bucket.get("out/report.html").decode()
  assert f"{PAGES} pages done" in html and html.count(".before.jpg") == PAGES


@pytest.mark.slow
def test_either_side_may_be_local_and_shards_share_a_bucket(bucket, scans, local, tmp_path, capsys):
  assert remove(bucket.scans, tmp_path, KINDS) == 0
  assert contents(tmp_path) == local
  for shard, missing in (("1/2", True), ("0/2", False)):
    assert remove(scans, bucket.out, KINDS, f"--shard={shard}") == 0
    capsys.readouterr()
    assert run(["report", bucket.out, "--previews=0"]) == 0
    assert ("Shard 0/2" in capsys.readouterr().out) == missing
  assert bucket.outputs().items() > local.items()


def test_one_object_with_outputs_inside_the_input_folder(bucket, capsys):
  inside, kinds = f"{bucket.scans}/earlier run/out", "--write=probabilities,page"
  for said in ("1 page done", "1 skipped"):
    assert remove(f"{bucket.scans}/a.png", inside, kinds) == 0
    assert said in capsys.readouterr().out
  assert "a.probabilities.zarr/zarr.json" in bucket.keys("scans/earlier run/out/")
  assert remove(bucket.scans, bucket.scans + "/") == 2


def test_stale_strips_leave_a_bucket(bucket):
  for name in ("1.png", "2.png", "3.png.bak"):
    bucket.put(f"out/a.strips.{name}", b"old")
  assert remove(f"{bucket.scans}/a.png", bucket.out, "--write=strips") == 0
  assert list(bucket.outputs()) == ["a.strips.0.png", "a.strips.3.png.bak"]


def test_work_begins_before_the_listing_ends(bucket, local, tmp_path, monkeypatch):
  monkeypatch.setattr(listing, "KEYS_A_REQUEST", 5)  # A stretch then ends between a.bmp and a.png.
  stretches, finished, waited = S3Bucket.listing, [], []

  def slow_at_the_end(self, prefix, **options):
    found = list(stretches(self, prefix, **options))
    yield from found[:-1]
    if prefix == "scans/":
      deadline = time.monotonic() + 30
      while not finished and time.monotonic() < deadline:
        time.sleep(0.01)
      waited.append(bool(finished))
    yield from found[-1:]

  monkeypatch.setattr(S3Bucket, "listing", slow_at_the_end)
  bucket.put("scans/0.txt", b"")
  archive = find_archive([bucket.scans], tmp_path)
  run_archive(archive, load_method("lth"), kinds=["symbols", "staves"], watch=finished.append)
  assert waited == [True] and contents(tmp_path) == local


@pytest.mark.slow
def test_a_kill_loses_only_the_pages_in_flight(bucket, local, capsys, tmp_path):
  def recorded():
    return len(list(History(open_store(bucket.out).manifests()).current()))

  for number in range(8):
    bucket.put(f"scans/more/{number}.png", bucket.get("scans/a.png"))
  scratch = {"TMPDIR": str(tmp_path)}
  with start(bucket.scans, bucket.out, KINDS, "--workers=1", variables=scratch) as process:
    while len(bucket.keys()) < 9 and process.poll() is None:
      time.sleep(0.05)
    process.kill()
  done = recorded()
  assert 0 < len(bucket.outputs()) // 2 - 1 <= done < PAGES + 8
  assert remove(bucket.scans, bucket.out, KINDS) == 0
  assert f"{done} skipped" in capsys.readouterr().out
  assert bucket.outputs().items() > local.items()
  assert len(bucket.get("out/manifest.jsonl").splitlines()) == recorded() == PAGES + 8


def test_parts_of_a_manifest_are_merged_in_order(s3, monkeypatch):
  monkeypatch.setattr(journal, "_MAX_LOOSE_PARTS", 3)
  store = open_store(Bucket(s3).out)
  killed = journal.Journal(store, ".0-of-2")
  for number in range(10):
    killed.append({"staffjax_manifest": 1, "number": number})
  killed._tidying.shutdown()
  assert len(journal.parts(store, ".0-of-2")) <= 5
  journal.Journal(store, ".0-of-2").close()
  assert store.names("") == ["manifest.0-of-2.jsonl"]
  lines = store.read("manifest.0-of-2.jsonl").splitlines()
  assert [json.loads(line)["number"] for line in lines] == list(range(10))


def test_a_key_cannot_lead_out_of_a_local_folder(s3, scans, tmp_path):
  bucket = Bucket(s3)
  for key in ("scans/../up.png", f"scans/{tmp_path}/top.png"):
    bucket.put(key, (scans / "a.png").read_bytes())
  assert remove(bucket.scans, tmp_path / "out") == 0
  assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_missing_bucket_or_refused_access_gets_one_line(bucket, scans, tmp_path, capsys):
  def said(source, out):
    assert remove(source, out) == 1
    (line,) = complaints(capsys)
    return line

  assert "s3://none/a: it cannot be read (there is no bucket" in said("s3://none/a", tmp_path)
  assert "s3://none/b: it cannot be written (there is no bucket" in said(scans, "s3://none/b")
  assert "no such object or folder" in said(bucket.scans[:-1], tmp_path)
  with enable_iam_authentication():
    assert "cannot be read (access is denied" in said(bucket.scans, tmp_path)
    assert "cannot be written (access is denied" in said(scans, bucket.out)
