import dataclasses
import hashlib
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.archive.stores.folder import Writer
from staffjax._src.apps.archive.stores.opening import open_store
from staffjax._src.apps.cli.main import run
from staffjax._src.pages.io import overlay
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.labels import CLASSES
from staffjax._src.pipeline.registry import load_method
from tests.archive.folders import add_page, arguments, contents, records, remove


@pytest.fixture
def scans(tmp_path):
  add_page(tmp_path / "scans/a.png")
  add_page(tmp_path / "scans/sub/book.tif", pages=2)
  return tmp_path / "scans"


@pytest.fixture
def again(scans, out, capsys):
  """After a first run, runs once more and tells how many of the three pages were redone."""
  assert remove(scans, out) == 0

  def again(*flags, source=scans, target=out):
    capsys.readouterr()
    assert remove(source, target, *flags) == 0
    return int(capsys.readouterr().out.split()[0])

  return again


def test_a_folder_is_mirrored_and_recorded(scans, out):
  assert remove(scans, out) == 0
  names = ["a", "sub/book.p0001", "sub/book.p0002"]
  assert sorted(contents(out)) == [f"{name}.symbols.png" for name in names]
  wanted = load_method("lth").separate(read_page(scans / "sub/book.tif", 1))
  np.testing.assert_array_equal(Image.open(out / "sub/book.p0002.symbols.png"), ~wanted.symbols)
  record = max(records(out), key=lambda record: record["name"])
  assert record["source"]["sha256"] == hashlib.sha256(contents(scans)["sub/book.tif"]).hexdigest()
  fields = ("staffjax_manifest", "status", "page", "method", "staves")
  assert [record[field] for field in fields] == [1, "done", 2, "lth", 1]


def test_only_what_changed_is_redone(again, scans, out):
  assert again() == again("--tile=64", "--dpi=200", "--workers=1") == 0
  assert len(records(out)) == 3
  os.utime(scans / "a.png")
  assert again() == 0
  (out / "a.symbols.png").unlink()
  (out / "sub/book.p0001.symbols.png").write_bytes(b"")
  assert again() == 2
  assert again("--overwrite") == again("--staff_lines=4") == again("--method=alth") == again() == 3


def test_an_input_changed_under_the_same_size_and_date_is_redone(again, scans):
  path = add_page(scans / "b.bmp")
  assert again() == 1
  before = path.stat()
  add_page(path, shift=3)
  os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
  assert path.stat().st_size == before.st_size
  assert again() == 1


def test_further_kinds_join_those_already_written(again, out):
  written = (out / "a.symbols.png").stat().st_ino
  assert again("--write=symbols,probabilities") == again("--write=staff") == 3
  assert again("--write=staff,probabilities,symbols") == 0
  assert (out / "a.symbols.png").stat().st_ino == written


def test_a_copied_archive_is_still_done(again, scans, out, tmp_path):
  source, target = (shutil.copytree(path, tmp_path / "copy" / path.name) for path in (scans, out))
  assert again(source=source, target=target) == 0


def test_page_xml_names_a_picture_of_its_own_page(again, scans, out):
  add_page(scans / "c.pdf", shift=4)
  assert again("--write=page") == 4
  for stem, source, index in [("sub/book.p0002", "sub/book.tif", 1), ("c", "c.pdf", 0)]:
    picture = out / f"{stem}.page.png"
    assert f'imageFilename="{picture.name}"' in (out / f"{stem}.page.xml").read_text()
    np.testing.assert_array_equal(Image.open(picture), read_page(scans / source, index).pixels)
  assert 'imageFilename="a.png"' in (out / "a.page.xml").read_text()
  assert not (out / "a.page.png").exists()


def test_a_kind_that_has_fewer_files_now_leaves_no_stale_one(scans, out):
  class WithText(type(load_method("lth"))):
    def separate(self, page, **options):
      return dataclasses.replace(super().separate(page, **options), classes=CLASSES)

  run_archive(find_archive([scans], out), WithText("lth"), kinds=["layers"])
  assert len(list(out.glob("a.layers.*"))) == 4
  assert remove(scans, out, "--write=layers", "--overwrite") == 0
  assert sorted(out.glob("a.*")) == [out / f"a.layers.{number}.png" for number in range(3)]


def test_a_torn_last_line_costs_one_page(again, out):
  os.truncate(out / "manifest.jsonl", (out / "manifest.jsonl").stat().st_size - 20)
  assert again() == 1
  assert len(records(out)) == 3


def test_pages_and_dpi_apply_to_a_pdf(again, scans, out):
  add_page(scans / "c.pdf", pages=4)
  assert again("--pages=2-3") == 2
  assert sorted(out.glob("c.*")) == [out / f"c.p000{n}.symbols.png" for n in (2, 3)]
  assert again("--pages=2-3", "--dpi=100") == 2


def test_bad_files_are_named_and_the_rest_finish(scans, out, capsys):
  (scans / "empty.png").touch()
  (scans / "cut.png").write_bytes((scans / "a.png").read_bytes()[:90])
  (scans / "line\nbreak.jpg").write_text("<html>")
  (scans / "gone.tif").symlink_to("nowhere")
  add_page(scans / f"{'n' * 250}.png")
  add_page(scans / os.fsdecode(b"latin-1 \xe9.png"))
  assert remove(scans, out) == 1
  said = capsys.readouterr()
  errors = [line for line in said.err.splitlines() if line.startswith("staffjax:")]
  causes = ["cut.png: the PNG data is trunc", "empty.png: the file is empty", "gone.tif: no such"]
  causes += ["line\\nbreak.jpg: it is not a known", "nn.png: its outputs cannot be given"]
  assert all(cause in line for cause, line in zip(causes, sorted(errors), strict=True))
  assert "4 pages done" in said.out and "5 failed" in said.out
  assert sum(record["status"] == "failed" for record in records(out)) == 5


@pytest.mark.skipif(os.geteuid() == 0, reason="root may read and write anything")
def test_missing_permissions_are_named(scans, out, capsys):
  (scans / "sub").chmod(0)
  assert remove(scans, out) == 1
  (scans / "sub").chmod(0o700)
  assert "sub: it cannot be read (Permission denied)" in capsys.readouterr().err
  out.chmod(0o500)
  assert remove(scans, out) == 1
  assert "cannot be written (Permission denied)" in capsys.readouterr().err


def test_a_file_that_is_restored_clears_its_failure(again, scans, out):
  book = scans / "sub/book.tif"
  whole = book.read_bytes()
  book.write_bytes(b"")
  assert remove(scans, out) == 1
  assert [r["status"] for r in History(open_store(out).manifests()).current()] == ["done", "failed"]
  book.write_bytes(whole)
  assert again() == 0
  assert [r["status"] for r in History(open_store(out).manifests()).current()] == ["done"] * 3


def test_a_page_that_gets_a_namesake_is_listed_once(again, scans, out):
  add_page(scans / "a.bmp")
  assert again() == 2
  names = sorted(record["name"] for record in History(open_store(out).manifests()).current())
  assert names == ["a.bmp", "a.png", "sub/book.p0001", "sub/book.p0002"]


def test_a_method_that_fails_on_one_page_does_not_end_the_run(scans, out):
  class Fragile(type(load_method("lth"))):
    def separate(self, page, **options):
      if page.name == "a.png":
        raise MemoryError
      return super().separate(page, **options)

  tally = run_archive(find_archive([scans], out), Fragile("lth"))
  assert tally.done == 2
  assert "a.png: there is not enough memory" in tally.errors[0]


def test_a_format_that_cannot_hold_a_page_costs_no_other_output(scans, out, capsys, monkeypatch):
  monkeypatch.setattr(overlay, "_LONGEST_JPEG", 200)
  assert remove(scans, out, "--write=overlay,symbols") == 1
  assert "book.tif, page 2: an overlay is a JPEG" in capsys.readouterr().err
  assert [(r["status"], *r["outputs"]) for r in records(out)] == [("partial", "symbols")] * 3
  assert remove(scans, out) == 0
  assert "3 skipped" in capsys.readouterr().out
  assert [r["status"] for r in History(open_store(out).manifests()).current()] == ["done"] * 3


def test_an_output_never_replaces_an_input(scans, capsys):
  precious = add_page(scans / "a.symbols.png", shift=5)
  before = precious.read_bytes()
  assert run([*arguments(scans / "a.png", scans), str(precious)]) == 1
  assert "a.symbols.png: it is an input" in capsys.readouterr().err
  assert remove(scans, scans) == 2
  assert precious.read_bytes() == before


def test_an_output_folder_that_cannot_be_made_stops_the_run(scans, capsys):
  assert remove(scans, scans / "a.png" / "out") == 1
  assert "cannot be written" in capsys.readouterr().err


def test_two_runs_cannot_share_a_manifest(scans, out, capsys):
  out.mkdir()
  writer = Writer(out, "")
  assert remove(scans, out) == 1
  writer.close()
  assert "another run is writing it" in capsys.readouterr().err


@pytest.mark.parametrize("content", ['{"staffjax_manifest":2}\n', '{"theirs": 1}'])
def test_a_newer_or_foreign_manifest_is_left_alone(scans, out, content):
  out.mkdir()
  (out / "manifest.jsonl").write_text(content)
  assert remove(scans, out) == 2
  assert (out / "manifest.jsonl").read_text() == content


@pytest.mark.parametrize(
  "flag", ["--write=pdf", "--method=magic", "--shard=2/2", "--pages=0", "--pages=5-2", "--out="]
)
def test_a_wrong_call_gets_one_line_and_writes_nothing(scans, out, flag, capsys):
  assert remove(scans, out, flag) == 2
  assert len(capsys.readouterr().err.splitlines()) == 1
  assert not out.exists()
