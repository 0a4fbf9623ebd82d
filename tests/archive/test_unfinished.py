"""No run looks done when it is not."""

import shutil
import signal
import threading

import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from tests.archive.folders import add_page, contents, records, remove, start
from tests.archive.library import page

LTH = staffjax.load("lth")


@pytest.fixture
def scans(tmp_path):
  for number in range(6):
    add_page(tmp_path / f"scans/box/{number}.png")
  return tmp_path / "scans"


@pytest.fixture
def said(out, capsys):
  """The report's warnings, which stand both on the terminal and on the page."""

  def said(*flags):
    capsys.readouterr()
    assert run(["report", str(out), "--previews=0", *flags]) == 0
    lines = capsys.readouterr().out.splitlines()[:-1]
    assert all(line in (out / "report.html").read_text() for line in lines)
    return "\n".join(lines)

  return said


def stop_after(pages, inputs, out, **options):
  stop = threading.Event()

  def watch(tally):
    if tally.finished >= pages:
      stop.set()

  assert LTH.run(inputs, out, workers=1, stop=stop, progress=watch, **options).stopped


@pytest.mark.slow
def test_a_killed_run_is_unfinished_by_so_many_pages(scans, out, said):
  for number in range(200):
    shutil.copy(scans / "box/0.png", scans / f"{number}.png")
  with start(scans, out, "--workers=1") as process:
    process.stderr.readline()
    process.send_signal(signal.SIGKILL)
  missing = 206 - len(records(out))
  assert said() == (
    f"The run over {scans} is unfinished: still running, stopped or killed. "
    f"{missing} of the 206 pages are missing."
  )
  assert remove(scans, out) == 0
  assert said() == "" and not list(out.glob("shard*"))


def test_the_count_of_missing_pages_says_how_sure_it_is(scans, out, said):
  stop_after(2, scans, out)
  assert said().endswith(". 4 of the 6 pages are missing.")
  add_page(scans / "last/book.pdf", pages=5)
  stop_after(3, scans, out)
  assert said().endswith(". Up to 4 of the 7 pages found so far are missing.")


def test_only_a_run_over_all_its_inputs_makes_up_for_an_unfinished_one(scans, out, said, tmp_path):
  add_page(scans / "box/book.pdf", pages=3)
  stop_after(1, scans / "box", out)
  before = said()
  assert remove(add_page(tmp_path / "other.png"), out) == 0
  assert said() == before != ""
  assert remove(scans / "box", out, "--pages=1") == 0
  assert said() == before
  assert remove(scans, out) == 0
  assert said() == ""


def test_an_input_folder_that_has_vanished(scans, out, said, tmp_path):
  assert remove(scans, out) == 0
  scans.rename(tmp_path / "away")
  assert remove(scans, out) == 1
  assert f"is unfinished: {scans}: no such file or folder" in said()
  (tmp_path / "away").rename(scans)
  assert remove(scans, out) == 0
  assert said() == ""


def test_an_input_folder_that_vanishes_during_the_run(scans, out, said):
  tally = LTH.run(scans, out, workers=1, progress=lambda _: shutil.rmtree(scans, True))
  assert tally.done == 1 and len(tally.errors) == 5
  assert "is unfinished" in said() and "5.png: no such file" in said()


def test_a_manifest_that_gave_404(library, out, said):
  address = library.add("/book/manifest.json", 404)
  assert remove(address, out) == 1
  assert f"The run over {address} is unfinished" in said() and "404" in said()
  assert remove(library.book([library.plain(page())]), out) == 0
  assert said() == ""


def test_a_mistyped_input_can_be_forgotten(scans, out, said):
  assert (remove(f"{scans}x", out), remove(scans, out)) == (1, 0)
  assert "--forget_unfinished" in said()
  assert said("--forget_unfinished") == said() == ""


def test_a_killed_run_of_a_release_is_told_by_what_it_left(scans, out, said):
  assert remove(scans, out) == 0
  (out / ".partial").mkdir()
  assert said().startswith("The run is unfinished")


def test_outputs_of_another_method_are_named_until_redone_or_deleted(scans, out, said, capsys):
  def summary(*flags):
    capsys.readouterr()
    assert remove(scans, out, *flags) == 0
    return capsys.readouterr().out

  assert "stale" not in summary("--write=symbols,staves,probabilities") + summary("--overwrite")
  assert "6 skipped" in summary("--write=staves")
  before = contents(out)
  for _ in range(2):
    shown = summary("--method=alth")
    assert "6 pages have stale outputs" in shown and "--write=probabilities,staves" in shown
  assert said() in shown and said()
  assert all(contents(out)[name] == data for name, data in before.items() if "staves" in name)

  assert "--write=probabilities." in summary("--method=alth", "--write=staves")
  for folder in sorted(out.glob("box/*.zarr"))[1:]:
    shutil.rmtree(folder)
  assert said().startswith("1 page has stale outputs")
  assert "stale" not in summary("--method=alth", "--write=probabilities") + said()


def test_a_failure_does_not_hide_stale_outputs(scans, out):
  LTH.run(scans, out, write="symbols,staves")
  (scans / "box/0.png").write_bytes(b"")
  assert LTH.run(scans, out).stale == {"symbols": 1, "staves": 1}
  add_page(scans / "box/0.png", shift=3)
  assert LTH.run(scans, out).stale == {"staves": 1}


@pytest.mark.parametrize("options", [{}, {"pages": "3-"}, {"shard": "1/3"}])
def test_the_total_never_falls_and_ends_at_the_pages_done(tmp_path, out, options):
  for number, pages in enumerate([6, 1, 2, 1, 5]):
    add_page(tmp_path / f"scans/{number}.{'pdf' if number % 2 == 0 else 'tif'}", pages=pages)
  (tmp_path / "scans/3.pdf").touch()
  totals = []
  tally = LTH.run(
    tmp_path / "scans", out, workers=1, progress=lambda t: totals.append(t.expected), **options
  )
  assert totals == sorted(totals) and tally.expected == tally.finished > 1


def test_a_change_of_padding_renames_the_strips(scans, out):
  assert remove(scans / "box/0.png", out, "--write=strips") == 0
  assert remove(scans / "box/0.png", out, "--write=strips", "--strip_digits=3") == 0
  assert list(contents(out)) == ["0.strips.000.png"]
  assert LTH.run(scans / "box/0.png", out, write="strips", strip_digits=3).skipped == 1
  assert remove(scans / "box/0.png", out, "--write=strips") == 0
  assert list(contents(out)) == ["0.strips.0.png"]


@pytest.mark.parametrize("failing", [0, 1])
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_book_that_fails_to_open_in_one_shard(tmp_path, out, said, capsys, failing, order):
  book = add_page(tmp_path / "scans/book.pdf", pages=4)
  whole = book.read_bytes()
  for shard in order:
    book.write_bytes(b"" if shard == failing else whole)
    assert remove(book.parent, out, f"--shard={shard}/2") == (shard == failing)
  assert "book.pdf: the file is empty" in capsys.readouterr().err
  assert f"Shard {failing}/2 of {book.parent} is unfinished: {book}: the file is empty" in said()
  book.write_bytes(whole)
  for shard in order:
    assert remove(book.parent, out, f"--shard={shard}/2") == 0
  assert said() == "" and run(["collect", str(out), "--write=csv"]) == 0
  assert "Pages: 4." in capsys.readouterr().out


@pytest.mark.parametrize("shards", [["none"], ["0/2", "1/2"]])
def test_a_link_to_a_drive_that_is_not_mounted(scans, out, said, capsys, tmp_path, shards):
  (scans / "volume 2").symlink_to(tmp_path / "drive")
  for shard in shards:
    assert remove(scans, out, f"--shard={shard}") == 1
    assert "volume 2: no such file or folder" in capsys.readouterr().err
  assert "unfinished" in said() and "volume 2" in said()
  add_page(tmp_path / "drive/a.png")
  assert not any([remove(scans, out, f"--shard={shard}") for shard in shards])
  assert said() == "" and [record["status"] for record in records(out)] == ["done"] * 7


def test_a_shard_that_never_started_is_made_up_for_or_forgotten(scans, out, said):
  assert remove(scans / "box", out, "--shard=0/2") == 0
  assert remove(scans, out, "--pages=1") == 0
  assert "never started" in said()
  assert remove(scans, out) == 0
  assert said() == ""
  assert remove(scans / "box", out, "--shard=1/2") == 0
  assert said().startswith("Shard 0/2")
  assert said("--forget_unfinished") == said() == ""
