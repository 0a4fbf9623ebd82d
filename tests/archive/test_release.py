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

import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.cli.main import run
from tests.archive.folders import contents, remove


def unpacked(name, folder):
  with zipfile.ZipFile(pathlib.Path(__file__).with_name(name)) as archive:
    archive.extractall(folder)
  return folder / "out"


@pytest.fixture(params=["format_1.zip", "release_0.2.0.zip"])
def out(request, tmp_path):
  return unpacked(request.param, tmp_path)


@pytest.fixture
def out_of_0_2_0(tmp_path):
  return unpacked("release_0.2.0.zip", tmp_path)


def resume(out, method="lth", **options):
  return staffjax.load(method).run(out.parent / "scans", out, **options)


def test_a_run_of_0_2_0_goes_on_where_it_was(out_of_0_2_0, capsys):
  out, before = out_of_0_2_0, contents(out_of_0_2_0)
  for said in ("3 pages done .* 3 skipped", "0 pages done .* 6 skipped"):
    assert remove(out.parent / "scans", out, "--write=symbols,strips,staves") == 1
    counts, remark = capsys.readouterr().out.splitlines()[:2]
    assert re.match(said, counts) and remark.startswith("An earlier release did 3 of")
  assert contents(out).items() > before.items()


def test_the_pages_kept_from_0_2_0_are_what_this_version_makes(out_of_0_2_0):
  """If this fails, raise `_LAST_CHANGED` of the classical methods."""
  kept = {path: np.array(Image.open(path)) for path in out_of_0_2_0.glob("*.symbols.png")}
  assert resume(out_of_0_2_0, overwrite=True).done == 6 and len(kept) == 3
  for path, pixels in kept.items():
    np.testing.assert_array_equal(Image.open(path), pixels)


@pytest.mark.parametrize("change", [{"method": "alth"}, {"write": "symbols,boxes"}])
def test_no_page_mixes_the_files_of_two_releases(out_of_0_2_0, change):
  tally = resume(out_of_0_2_0, **change)
  assert (tally.done, tally.stale) == (6, {"strips": 3, "staves": 3})


def test_a_run_of_0_1_0_is_redone_since_its_methods_have_changed(tmp_path):
  tally = resume(unpacked("format_1.zip", tmp_path))
  assert (tally.done, len(tally.errors), tally.stale) == (6, 1, {"page": 3})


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
