"""Whole jobs in a real Chromium, by key and mouse, judged by the files that result."""

import contextlib
import io
import json
import os
import resource
import shutil
import urllib.parse

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.review.server import serve
from tests.archive.folders import records
from tests.archive.library import Service
from tests.review import book
from tests.review.book import DASH, FORM, SPECK
from tests.review.reviewer import Reviewer

pytestmark = pytest.mark.slow
ODD = "<img src=x onerror=document.title=1> 100% #1 & 楽譜"


@contextlib.contextmanager
def reviewing(tab, out, name=None):
  with serve(str(out), 0) as review:
    reviewer = Reviewer(tab, review.address)
    reviewer.settle()
    if name:
      reviewer.go_to(name)
    yield reviewer


def colour_at(reviewer, x, y):
  screen = Image.open(io.BytesIO(reviewer.tab.screenshot())).convert("RGB")
  return screen.getpixel([round(value) for value in reviewer.on_screen(x, y)])


def paint_dash(reviewer, wait=True):
  reviewer.tab.press("b", "1")
  reviewer.drag((500, 66), (515, 65), (529, 63), wait=wait)


def clear_speck(reviewer, wait=True):
  reviewer.tab.press("x", "3")
  reviewer.drag((292, 128), (306, 144), wait=wait)


def test_paint_undo_redo_and_check(tab, out):
  before = book.symbols(out, "p2")
  with reviewing(tab, out, "p2") as reviewer:
    reviewer.press("o")
    red, _, blue = colour_at(reviewer, 515, 64.5)
    assert red > 2 * blue
    paint_dash(reviewer)
    red, _, blue = colour_at(reviewer, 515, 64.5)
    assert blue > 2 * red
    clear_speck(reviewer)
    reviewer.drag((40, 10), (200, 120))
    reviewer.press("z", "Ctrl+z", "y", "Enter")
    reviewer.shows("#name", "p10")
    reviewer.shows("#counted", "1 of 3 pages checked")
  changed = book.symbols(out, "p2") != before
  assert changed[DASH][:, 1:-1].all() and changed[SPECK].all()
  assert changed.sum() <= changed[DASH].size + changed[SPECK].size + 4
  assert records(out)[-1]["checked"]


def test_views_zoom_down_to_single_pixels(tab, out):
  with reviewing(tab, out, "p1") as reviewer:
    corner = reviewer.on_screen(300, 135)
    for _ in range(9):
      tab.mouse("mouseWheel", *corner, deltaX=0, deltaY=-200)
      reviewer.settle()
    assert reviewer.on_screen(301, 135)[0] - reviewer.on_screen(300, 135)[0] > 30
    reviewer.drag((302, 137), (304, 138))
    reviewer.press("q")
    assert [colour_at(reviewer, x, 135) for x in (299.3, 299.7)] == [(255,) * 3, (0,) * 3]
    reviewer.press("3", "f", *"[" * 12, "e")
    reviewer.drag((302, 137))
    reviewer.press("h")
    assert [colour_at(reviewer, x, 137) for x in (301, 302)] == [(0,) * 3, (255,) * 3]
  assert np.argwhere(~book.symbols(out, "p1")[SPECK]).tolist() == [[2, 2]]


def test_delete_add_and_change_staves(tab, out):
  before = book.symbols(out, "p1")
  with reviewing(tab, out, "p1") as reviewer:
    reviewer.press("s")
    for y in (318, 198):
      reviewer.drag((500, y))
      reviewer.press("Delete")
    reviewer.drag((32, 203), (300, 200), (608, 193))
    reviewer.shows("#line-count", "5 lines")
    reviewer.press("k", "6", "0")
    reviewer.shows("#line-count", "6 lines")
    reviewer.press(",", "f")
    reviewer.drag((480, 106.5), (480, 112.5))
  first, second = book.staves(out, "p1")
  heights = [[np.mean(line, axis=0)[1] for line in staff["lines"]] for staff in (first, second)]
  wanted = [[50.5, 64.5, 78.5, 92.5, 112.5], [170.5, 184.5, 198.5, 212.5, 226.5]]
  np.testing.assert_allclose(heights, wanted, atol=1)
  after = book.symbols(out, "p1")
  np.testing.assert_array_equal(after[FORM], book.truth()[FORM] > 0)
  assert after[160:240][book.truth()[160:240] == 2].all()
  assert after[160:240].sum() < 1.1 * before[160:240].sum()


def test_another_method_is_tried_beside_the_present_one_and_kept_by_a_rerun(tab, scans, out):
  with reviewing(tab, out, "p1") as reviewer:
    paint_dash(reviewer)
    tab.value("review.compare('alth')")
    tab.press("Shift+m")
    tab.wait_for("review.comparison.trial?.state.method == 'stave_dp'")
    reviewer.shows("#difference", "of the ink differs")
    reviewer.press("u")
    reviewer.shows("#detail", "stave_dp")
  assert book.remove(scans, out, "--overwrite") == 0
  assert book.remove(scans / "p1.png", out.with_name("other"), "--method=stave_dp") == 0
  differ = book.symbols(out, "p1") != book.symbols(out.with_name("other"), "p1")
  assert 0 < differ.sum() <= differ[DASH].size + 4


def test_finding_pages_of_every_kind_with_names_as_text(tab, scans, library, tmp_path):
  out, pages = tmp_path / "out", [book.picture(shift) for shift in (3, 4)]
  book.add_page(scans / f"{ODD}.png", 5)
  for extension in ("tif", "pdf"):
    pages[0].save(scans / f"{extension}.{extension}", save_all=True, append_images=pages[1:])
  (scans / "<b>empty.png").touch()
  address = library.book([library.image(Service(book.picture(6).convert("L")))], ["<i>f. 1r</i>"])
  assert book.remove(scans, out, address) == 1
  found = {record["name"]: record for record in records(out)}
  places = [{"box": box, "reason": "line_left"} for box in ([480, 40, 540, 90], [60, 300, 90, 330])]
  with (out / "manifest.jsonl").open("a") as file:
    print(json.dumps(found["p2"] | {"doubt": 0.99, "places": places, "model": "older"}), file=file)

  with reviewing(tab, out) as reviewer:
    assert reviewer.listed()[:2] == ["<b>empty", "p2"] and reviewer.text("#name") == "p2"
    for x, y in ((510, 65), (75, 315)):
      reviewer.press("n")
      assert tab.value("[review.viewer.view.x, review.viewer.view.y]") == [x, y]
    reviewer.shows("#toast", "2 of 2: Staff lines seem to be left in")
    reviewer.press("ArrowLeft")
    reviewer.shows("#blank", "<b>empty.png: the file is empty")
    reviewer.press("o")
    tab.wait_for("document.querySelectorAll('.row')[1].textContent.includes('<img')")
    names = reviewer.listed()
    assert names[:6] == ["<b>empty", ODD, "p1", "p2", "p10", "pdf.p0001"] and len(names) == 10
    for name in names[1:]:
      tab.press("ArrowRight")
      reviewer.shows("#name", name)
      reviewer.settle()
      assert tab.value("[review.page.pictures[0].width, review.state.staves.length]") == [640, 3]
    assert reviewer.text("#name").endswith("<i>f. 1r</i>")
    reviewer.go_to(ODD)
    paint_dash(reviewer)
    for wanted in (names[1:], [ODD], [], ["<b>empty"]):  # Unchecked, mended, checked, failed.
      tab.press("v")
      book.until(lambda wanted=wanted: reviewer.listed() == wanted, 20)
    assert tab.value("document.title").startswith(ODD)
    hosts = "performance.getEntriesByType('resource').map(({name}) => new URL(name).host)"
    assert set(tab.value(hosts)) == {tab.value("location.host")}
  assert book.symbols(out, ODD)[DASH].any()


def test_keys_that_need_a_page_a_staff_or_a_comparison_do_nothing_without_one(tab, scans, out):
  (scans / "empty.png").touch()
  assert book.remove(scans, out) == 1
  with reviewing(tab, out, "p1") as reviewer:
    for name, keys in (("p1", ""), ("empty", "cjmzy")):
      reviewer.go_to(name)
      for key in ("s", "Delete", *f",.5u{keys}"):
        reviewer.press(key)
        assert not reviewer.text("#toast"), key
    assert tab.value("document.querySelector('[data-do=check]').disabled")
  assert not (out / "corrections").exists()


def test_two_tabs_on_one_page_lose_nothing(tab, out):
  with reviewing(tab, out, "p1") as one, contextlib.closing(tab.another()) as second:
    other = Reviewer(second, tab.value("location.href"))
    other.settle()
    paint_dash(one, wait=False)
    clear_speck(other)
    one.settle()
    for reviewer in (one, other):
      labels = "review.page.layer.labels"
      reviewer.tab.wait_for(f"{labels}[64 * 640 + 515] == 2 && {labels}[137 * 640 + 302] == 0")
  assert book.symbols(out, "p1")[DASH].any() and not book.symbols(out, "p1")[SPECK].any()


def test_pages_appear_as_a_run_finishes_them(tab, scans, tmp_path):
  (out := tmp_path / "out").mkdir()
  (out / "manifest.jsonl").touch()
  with reviewing(tab, out) as reviewer:
    reviewer.shows("#blank", "No pages yet")
    assert book.remove(scans, out) == 0
    reviewer.shows("#counted", "0 of 3 pages")
    reviewer.shows("#detail", "3 staves")


def test_a_vanished_input_is_named_and_shown_again_when_it_is_back(tab, scans, out):
  away = scans.rename(scans.with_name("away"))
  with reviewing(tab, out) as reviewer:
    reviewer.shows("#blank", ".png: the input is gone")
    away.rename(scans)
    reviewer.shows("#detail", "3 staves")


def test_a_stroke_made_while_the_server_is_dead_reaches_the_next_one(tab, out):
  with book.command(out) as (process, address):
    reviewer = Reviewer(tab, f"{address}#p1")
    reviewer.settle()
    process.kill()
    process.wait()
  paint_dash(reviewer, wait=False)
  reviewer.shows("#alerts", "1 change not saved yet, and kept in this browser. The server does not")
  with serve(str(out), urllib.parse.urlsplit(address).port) as review:
    Reviewer(tab, review.address).settle()
  assert book.symbols(out, "p1")[DASH].any()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_named_and_saving_goes_on_once_there_is_room(tab, out):
  with book.command(out) as (process, address):
    reviewer = Reviewer(tab, f"{address}#p1")
    reviewer.settle()
    usual = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    for room, message in ((100, "not saved yet"), (1000, "are saved, but its outputs lack them")):
      resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, usual[1]))
      if room == 100:
        paint_dash(reviewer, wait=False)
      reviewer.shows("#alerts", message)
      reviewer.shows("#alerts", "The disk is full")
      assert not book.symbols(out, "p1")[DASH].any()
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, usual)
    tab.wait_for("!document.getElementById('alerts').textContent")
    assert book.symbols(out, "p1")[DASH].any()


def test_a_read_only_folder_is_shown_and_says_that_it_cannot_save(tab, out):
  # Root may write anywhere, unless it gives that right up.
  prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
  if prefix and not shutil.which("setpriv"):
    pytest.skip("root cannot be kept from writing here")
  out.chmod(0o555)
  with book.command(out, prefix=prefix) as (_, address):
    reviewer = Reviewer(tab, f"{address}#p1")
    reviewer.settle()
    reviewer.shows("#alerts", "The folder cannot be written")
    paint_dash(reviewer, wait=False)
    reviewer.shows("#saved", "Not saved")
    out.chmod(0o755)
    book.until(lambda: book.symbols(out, "p1")[DASH].any())


def test_learning_stops_measures_and_redoes_only_the_unchecked_pages(tab, out):
  with reviewing(tab, out, "p1") as reviewer:
    reviewer.press("o")
    paint_dash(reviewer)
    reviewer.press("Enter")
    reviewer.shows("#name", "p2")
    clear_speck(reviewer)
    reviewer.press("Enter")
    reviewer.shows("#name", "p10")
    paint_dash(reviewer)
    reviewer.shows("#counted", "2 of 3")
    tab.press("l", "Enter")
    reviewer.shows("#learn-stop", "Stop")
    tab.press("s")
    reviewer.shows("#learn-text", "Stopped. No page has changed.")
    assert not list((out / "models").iterdir())

    tab.value("document.getElementById('learn-steps').value = 2")
    tab.click("#learn-start")
    tab.wait_for("['ready', 'failed'].includes(review.status.learning.phase)", seconds=900)
    assert "has learned from 1 page" in reviewer.text("#learn-text")
    [score] = json.loads((out / "models/book-1/review-scores.json").read_text())["pages"]
    ink = np.count_nonzero(book.truth(1))
    assert (score["name"], score["mended_before"]) == ("p2", 0)
    assert score["wrong_before"] == pytest.approx(100 * 25 / ink, rel=0.01)
    tab.click("#learn-scores button")
    tab.wait_for("review.comparison?.trial?.state.method == 'models/book-1'", seconds=300)
    checked = [book.symbols(out, name) for name in ("p1", "p2")]
    tab.press("l", "a")
    reviewer.shows("#learn-text", "1 of 1 unchecked pages now come from models/book-1", seconds=300)
  methods = {record["name"]: record["method"] for record in records(out)}
  assert methods == {"p1": "lth", "p2": "lth", "p10": "models/book-1"}
  np.testing.assert_array_equal([book.symbols(out, name) for name in ("p1", "p2")], checked)
  assert book.symbols(out, "p10")[DASH][:, 1:-1].all()
