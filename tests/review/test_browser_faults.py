"""In a real Chromium: edits that had to wait, quick keys, and what the screen says of them."""

import json
import re
import shutil
import urllib.parse

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.review.server import serve
from staffjax._src.networks.folder import shipped_folder
from tests.review import book
from tests.review.book import DASH, SPECK, TOPS
from tests.review.reviewer import Reviewer
from tests.review.test_browser import clear_speck, paint_dash, reviewing
from tests.review.test_keeping import latest

pytestmark = pytest.mark.slow
CUT = np.s_[TOPS[1] + 14 : TOPS[1] + 16, 500:508]


def with_places(out, name, *boxes):
  places = [{"box": box, "reason": "symbols_lost"} for box in boxes]
  with (out / "manifest.jsonl").open("a") as file:
    print(json.dumps(latest(out, name) | {"places": places}), file=file)


def without_server(tab, out, name):
  with serve(str(out), 0) as review:
    reviewer = Reviewer(tab, f"{review.address}#{name}")
    reviewer.settle()
  return reviewer


def test_every_waiting_edit_arrives_by_the_command_in_the_banner(tab, out):
  reviewer = without_server(tab, out, "p2")
  clear_speck(reviewer, wait=False)
  paint_dash(reviewer, wait=False)
  tab.press("z", "z", "y", "c")
  reviewer.shows("#alerts", "p2: 6 changes not saved yet")
  [(folder, port)] = re.findall(r"staffjax review (\S+) --port=(\d+)", reviewer.text("#alerts"))
  with serve(folder, int(port)) as review:
    reviewer = Reviewer(tab, f"{review.address}#p1")
    reviewer.settle()
    assert not tab.value("review.outbox.refused.length")
  symbols = book.symbols(out, "p2")
  assert not symbols[DASH].any() and not symbols[SPECK].any() and latest(out, "p2")["checked"]


def test_a_waiting_edit_that_cannot_be_saved_stays_named_with_its_page(tab, scans, out):
  reviewer = without_server(tab, out, "p2")
  tab.press("c")
  reviewer.shows("#alerts", "not saved yet")
  port = urllib.parse.urlsplit(tab.value("location.href")).port
  book.add_page(scans / "p2.png", shift=9)
  assert book.remove(scans, out) == 0
  with serve(str(out), port) as review:
    for _ in range(2):
      reviewer = Reviewer(tab, f"{review.address}#p2")
      reviewer.shows("#refusals", "Not saved on p2: the check. The page's input has changed")
      reviewer.shows("#saved", "Not saved")
    tab.click("#dismiss")
    assert tab.value("[document.getElementById('refusals').hidden, localStorage.length]") == [1, 0]
  assert "checked" not in latest(out, "p2")


def test_a_tab_of_the_old_server_hands_its_edits_to_that_of_the_new(tab, out):
  old = without_server(tab, out, "p1")
  second = tab.another()
  with serve(str(out), urllib.parse.urlsplit(tab.value("location.href")).port) as review:
    Reviewer(second, review.address).settle()
    paint_dash(old)
    second.close()
  assert book.symbols(out, "p1")[DASH].any()


def test_every_quick_key_counts_and_a_picked_line_goes(tab, out):
  with reviewing(tab, out, "p1") as reviewer:
    reviewer.press("s")
    reviewer.drag((500, 198))
    keys = "for (const key of '..,.7,') dispatchEvent(new KeyboardEvent('keydown', {key}))"
    tab.value(keys)
    reviewer.settle()
    reviewer.shows("#line-count", "6 lines")
    reviewer.drag((480, 50.5), (480, 63))
    reviewer.shows("#toast", "Another line lies there")
    for kind in ("mousePressed", "mouseReleased"):
      tab.mouse(kind, *reviewer.on_screen(480, 50.5), button="left", clickCount=1, modifiers=8)
    reviewer.settle()
  first, second, _ = book.staves(out, "p1")
  assert len(second["lines"]) == 6
  heights = [line[0][1] for line in first["lines"]]
  np.testing.assert_allclose(heights, [64.5, 78.5, 92.5, 106.5], atol=1)


def test_escape_clears_the_search_and_the_address_names_a_page(tab, scans, out):
  book.add_page(scans / "a b&c.png", 3)
  assert book.remove(scans, out) == 0
  with reviewing(tab, out) as reviewer:
    tab.press("/", "1", "0")
    book.until(lambda: reviewer.listed() == ["p10"], 20)
    tab.press("Escape")
    book.until(lambda: len(reviewer.listed()) == 4, 20)
    for name in ("p2", "a b&c"):
      tab.value(f"location.hash = {json.dumps(name)}")
      reviewer.shows("#name", name)
    tab.value("location.hash = 'none'")
    reviewer.shows("#toast", "no such page")


def test_a_comparison_tells_of_other_line_counts(tab, out):
  with reviewing(tab, out, "p1") as reviewer:
    tab.value("review.compare('alth')")
    reviewer.shows("#difference", "of the ink differs")
    assert not reviewer.text("#other-staves")
    tab.value("""import('./static/differences.js').then(({differences}) => {
      const {comparison: {trial}, page} = review;
      trial.state.staves[0].lines.pop();
      trial.state.staves.pop();
      review.comparison.differences = differences(page, trial);
      review.changed();
    })""")
    assert reviewer.text("#other-staves") == "Staff 1: 5 → 4 lines; Staff 3: lost."


def test_a_learned_model_is_looked_at_without_the_corrections(tab, out):
  shutil.copytree(shipped_folder("default"), out / "models/book-1/model")
  (out / "models/book-1/review-scores.json").write_text('{"pages": [], "trained_on": 1}')
  with reviewing(tab, out) as reviewer:
    reviewer.press("x", "3", "f")
    reviewer.drag((40, 160), (300, 240))
    name = reviewer.text("#name")
    tab.press("l")
    tab.click("#learn-scores button")
    tab.wait_for("review.comparison?.differences", seconds=300)
    assert reviewer.text("#name") == name
    layers = "[review.page.layer, ...review.viewer.scene().layers]"
    assert tab.value(f"{layers}.map(({{labels}}) => labels[170 * 640 + 50])") == [0, 1, 1]


def test_places_are_taken_or_left_by_one_key_and_stay_away(tab, scans, tmp_path):
  truth = book.truth()
  truth[172:198, 496:500] = truth[172:198, 508:512] = 2  # Only the line joins the two.
  Image.fromarray(truth == 0).save(scans / "p2.png")
  out = tmp_path / "out"
  assert book.remove(scans, out, "--write=labels,staves,symbols") == 0
  with_places(out, "p1", [100, 300, 120, 320], [200, 300, 220, 320])
  with_places(out, "p2", [494, 178, 514, 192], [400, 300, 420, 320], [292, 128, 312, 148])
  assert not book.symbols(out, "p2")[CUT].all()
  with reviewing(tab, out, "p2") as reviewer:
    reviewer.press("o")
    tab.wait_for("review.page.choices?.byBox")
    reviewer.press("a")
    for kind in ("mousePressed", "mouseReleased"):
      tab.mouse(kind, *reviewer.on_screen(504, 185), button="left", clickCount=1, modifiers=8)
    reviewer.shows("#places-left", "2 of 3")
    reviewer.press("z", "n", "t", "t")
    reviewer.shows("#toast", "has no other answer")
    reviewer.shows("#toast", "2 of 3: Symbols may have been taken")
    reviewer.press("r", "a")
    reviewer.shows("#places-left", "1 of 3")
    reviewer.drag((302, 137))
    reviewer.shows("#places-left", "All places are decided")
    reviewer.press("z")
    reviewer.shows("#places-left", "1 of 3")
    reviewer.press("y", "Shift+n")
    reviewer.shows("#name", "p1")
    reviewer.shows("#toast", "2 of 2")
    tab.click(".card button:nth-child(2)")
    reviewer.settle()
  symbols = book.symbols(out, "p2")
  assert symbols[CUT].all() and not symbols[SPECK].any() and latest(out, "p2")["places"] == []
  passed = latest(out, "p1")
  assert [place["box"][0] for place in passed["places"]] == [200] and "mended" not in passed
  with reviewing(tab, out, "p2") as reviewer:
    assert tab.value("review.openPlaces") == []


def test_nothing_is_cut_off_in_a_window_of_900_pixels(tab, out):
  cut_off = """[...document.querySelectorAll('body *')].filter((part) => {
    if (!part.checkVisibility() || part.closest('#cards') || !part.clientWidth) return false;
    const {left, right} = part.getBoundingClientRect();
    return left < 0 || right > innerWidth || part.scrollWidth > part.clientWidth + 1;
  }).filter((part) => part.id != 'cards').map((part) => part.id || part.outerHTML)"""
  with_places(out, "p1", [100, 300, 120, 320], [200, 300, 220, 320])
  with reviewing(tab, out, "p1") as reviewer:
    tab.resize(900, 700)
    paint_dash(reviewer)
    tab.value("review.compare('stave_dp')")
    reviewer.shows("#difference", "of the ink differs")
    for keys in (["n"], ["j"], ["g"], ["?"], ["Escape", "l"]):
      reviewer.press(*keys)
      assert tab.value(cut_off) == [], keys


def test_a_slider_shows_its_effect_and_serves_a_region_a_page_or_the_book(tab, scans, out, capsys):
  specks = np.s_[140, 100:104], np.s_[140, 560:564]
  for shift, name in enumerate(["p1", "p2", "p10"]):
    ink = book.truth(shift) > 0
    ink[specks[0]] = ink[specks[1]] = True
    Image.fromarray(~ink).save(scans / f"{name}.png")
  assert book.remove(scans, out) == 0

  def left(name):
    return [book.symbols(out, name)[speck].any() for speck in specks]

  def slide(reviewer):
    tab.press("i")
    tab.value("""Object.assign(document.getElementById('min_speck'), {value: 0.5})
      .dispatchEvent(new Event('input'))""")
    tab.wait_for("!review.comparison.busy")
    assert tab.value("review.viewer.scene().layers.map((l) => l.labels[140 * 640 + 101])") == [2, 1]

  with reviewing(tab, out, "p1") as reviewer:
    reviewer.press("o")
    slide(reviewer)
    tab.value("review.viewer.focus([90, 130, 110, 150], 30)")
    reviewer.settle()
    reviewer.press("Shift+u", "Escape", "Enter")
    reviewer.shows("#name", "p2")
    reviewer.settle()
    slide(reviewer)
    reviewer.press("u")
    book.until(lambda: left("p2") == [False, False])
    assert left("p10") == [True, True]
    tab.press("i")
    tab.wait_for("!review.comparison.busy")
    tab.press("Shift+i")
    reviewer.shows("#learn-text", "2 of 2 unchecked pages now come from --ink=0 --min_speck=0.5")
  capsys.readouterr()
  assert book.remove(scans, out) == 0
  assert "Kept --min_speck=0.5" in capsys.readouterr().out
  assert (left("p1"), left("p10")) == ([False, True], [False, False])
  shutil.rmtree(out / ".review")
  (out / "p10.symbols.png").unlink()
  with serve(str(out), 0) as review:
    book.Client(review.address).edit("p10", book.dash_stroke())
  assert left("p10") == [False, False]
