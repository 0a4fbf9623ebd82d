"""Each ZIP holds a small archive, and what a release made of it with

  staffjax remove scans --out=out --method=lth --shard=0/2 --write=...

`format_1.zip` is from 0.1.0, with symbols,page, and `release_0.2.0.zip` has symbols,strips,staves.
Only the archive's folder in the manifest and the shard log has been changed, to /archive.
"""

import hashlib
import json
import pathlib
import re
import zipfile

import pytest

import staffjax
from staffjax._src.cli.main import run
from staffjax._src.methods.registry import load_method
from tests.archive.folders import contents, records


def unpacked(name, folder):
  with zipfile.ZipFile(pathlib.Path(__file__).with_name(name)) as archive:
    archive.extractall(folder)
  return folder / "out"


@pytest.fixture(params=["format_1.zip", "release_0.2.0.zip"])
def out(request, tmp_path):
  return unpacked(request.param, tmp_path)


def resume(out, monkeypatch, **options):
  """Another version or model rightly redoes every page, so this run claims to be the release."""
  first = next(record for record in records(out) if record["status"] == "done")

  class AsReleased(type(load_method("lth"))):
    fingerprint = first["model"]

  monkeypatch.setattr(staffjax, "__version__", first["settings"]["staffjax"])
  return staffjax.Remover(AsReleased("lth")).run(out.parent / "scans", out, **options)


def test_a_manifest_of_a_release_resumes(out, monkeypatch):
  before = contents(out)
  tally = resume(out, monkeypatch)
  assert (tally.skipped, tally.done, len(tally.errors)) == (3, 3, 1)
  assert contents(out).items() > before.items()


def test_page_xml_of_0_1_0_that_named_a_whole_pdf_is_redone(tmp_path, monkeypatch):
  out = unpacked("format_1.zip", tmp_path)
  assert resume(out, monkeypatch, write="page").skipped == 2
  assert len(list(out.glob("book.*.page.png"))) == 2


def test_strips_of_0_2_0_count_as_done(tmp_path, monkeypatch):
  out = unpacked("release_0.2.0.zip", tmp_path)
  assert resume(out, monkeypatch, write="strips,staves", shard="0/2").skipped == 3


def test_this_version_takes_over_and_names_what_it_did_not_redo(out):
  tally = staffjax.load("lth").run(out.parent / "scans", out)
  assert tally.done == 6 and set(tally.stale.values()) == {3} and "symbols" not in tally.stale


def test_a_manifest_of_a_release_reports(out, capsys):
  assert run(["report", str(out)]) == 0
  assert re.match(r"Shard 1/2 (of /archive/scans )?is missing", capsys.readouterr().out)
  html = (out / "report.html").read_text()
  assert "3 pages done" in html and "the file is empty" in html


def test_a_shard_log_of_0_2_0_is_completed_by_this_version(tmp_path, capsys):
  out, scans = unpacked("release_0.2.0.zip", tmp_path), str(tmp_path / "scans")
  log = out / "shard.0-of-2.jsonl"
  job = hashlib.sha256(scans.encode()).hexdigest()[:16]  # As the release would have had it here.
  entry = json.loads(log.read_text()) | {"job": job}
  staffjax.load("lth").run(scans, out, shard="1/2")
  for finished, said in ((entry["finished"], "Open"), (None, "Shard 0/2 .* is unfinished")):
    log.write_text(json.dumps(entry | {"finished": finished}))
    assert run(["report", str(out)]) == 0
    assert re.match(said, capsys.readouterr().out)
