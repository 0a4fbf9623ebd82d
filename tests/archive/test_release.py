"""`format_1.zip` holds a small archive, and what staffjax 0.1.0 made of it with

  staffjax remove scans --out=out --method=lth --write=symbols,page --shard=0/2

Only the archive's folder in the manifest has been changed, to /archive.
"""

import pathlib
import zipfile

import pytest

import staffjax
from staffjax._src.archive.inputs.find import find_archive
from staffjax._src.archive.running.runner import run_archive
from staffjax._src.cli.main import run
from staffjax._src.methods.registry import load_method
from tests.archive.folders import contents, records


@pytest.fixture
def out(tmp_path):
  with zipfile.ZipFile(pathlib.Path(__file__).with_name("format_1.zip")) as archive:
    archive.extractall(tmp_path)
  return tmp_path / "out"


def test_a_manifest_of_the_release_resumes(out, monkeypatch):
  before, done = contents(out), [r for r in records(out) if r["status"] == "done"]

  # Another version or model rightly redoes every page, whatever the manifest's format.
  class AsReleased(type(load_method("lth"))):
    fingerprint = done[0]["model"]

  monkeypatch.setattr(staffjax, "__version__", done[0]["settings"]["staffjax"])
  archive = find_archive([out.parent / "scans"], out)
  tally = run_archive(archive, AsReleased("lth"))
  assert (tally.skipped, tally.done, len(tally.errors)) == (len(done), 6 - len(done), 1)
  assert contents(out).items() > before.items()

  # Its PAGE XML for a page of a PDF named the whole PDF, and so does not count as done.
  tally = run_archive(archive, AsReleased("lth"), kinds=["page"])
  assert tally.skipped == sum(not record["name"].startswith("book") for record in done) > 0
  assert len(list(out.glob("book.*.page.png"))) == 2


def test_a_manifest_of_the_release_reports(out, capsys):
  assert run(["report", str(out)]) == 0
  assert "Shard 1/2 is missing" in capsys.readouterr().out
  html = (out / "report.html").read_text()
  assert "3 pages done" in html and "the file is empty" in html
