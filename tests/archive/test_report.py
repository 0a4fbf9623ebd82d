import dataclasses
import json
import shutil

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.reporting import report
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.cli.main import run
from staffjax._src.pages.doubt.places import REASONS
from staffjax._src.pages.labels import SYMBOL
from staffjax._src.pipeline.registry import load_method
from tests.archive import browser
from tests.archive.folders import add_page, records, remove

ODD = "<img src=x onerror=\"document.title='run'\"> <!-- 100% #1 & 楽譜"
CARD_NAMES = "[...document.querySelectorAll('.card strong')].map((name) => name.textContent)"


@pytest.fixture
def out(tmp_path):
  scans = tmp_path / "scans"
  add_page(scans / f"{ODD}.png")
  add_page(scans / "x<" / "script>.tif", shift=2)
  Image.open(add_page(scans / "upright.png")).rotate(90, expand=True).save(scans / "sideways.png")
  (scans / "<b>empty.png").touch()
  assert remove(scans, tmp_path / "out", "--write=symbols,overlay") == 1
  return tmp_path / "out"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
  if not browser.CHROMIUM:
    pytest.skip("Chromium is not installed")
  with browser.open_tab(tmp_path_factory.mktemp("profile")) as tab:
    yield tab
    assert not tab.errors


def test_the_report_shows_failures_then_pages_by_doubt_with_names_as_text(out, tab):
  assert run(["report", str(out)]) == 0
  tab.open(out / "report.html")
  assert "<b>empty.png: the file is empty" in tab.value("$('failures').textContent")
  names = tab.value(CARD_NAMES)
  assert names[0] == "sideways"
  assert sorted(names[1:]) == [ODD, "upright", "x</script>"]
  tab.wait_for("[...document.querySelectorAll('.card img')].every((img) => img.naturalWidth)")
  assert tab.value("document.title") == "out · staffjax report"


@pytest.mark.parametrize("previews", [0, 10])
def test_the_slider_lays_the_input_over_the_result(out, tab, previews):
  assert run(["report", str(out), f"--previews={previews}"]) == 0
  tab.open(out / "report.html")
  tab.value(f"document.querySelectorAll('.card')[{tab.value(CARD_NAMES).index(ODD)}].click()")
  tab.wait_for("!$('before').hidden && !$('after').hidden")
  assert tab.value("[$('before').naturalWidth, $('after').naturalWidth]") == [203, 203]
  left, top, width = tab.value(
    "(({x, y, width}) => [x, y, width])($('stage').getBoundingClientRect())"
  )
  press = {"x": left + width / 4, "y": top + 9, "button": "left", "clickCount": 1}
  for step in ("mousePressed", "mouseReleased"):
    tab.call("Input.dispatchMouseEvent", type=step, **press)
  assert tab.value("getComputedStyle($('before')).clipPath") == "inset(0px 75% 0px 0px)"


@pytest.fixture
def doubted(out, tmp_path):
  """The record of a page that is done again by a method which leaves the right half's lines in."""

  class Careless(type(load_method("lth"))):
    def separate(self, page, **options):
      result = super().separate(page, **options)
      labels = result.labels.copy()
      labels[:, 100:][result.staff[:, 100:]] = SYMBOL
      return dataclasses.replace(result, labels=labels, _staves=tuple(result.staves))

  shutil.rmtree(out)
  run_archive(find_archive([tmp_path / "scans/upright.png"], out), Careless("lth"))
  assert remove(tmp_path / "scans/x<", out) == 0
  return records(out)[0]


def test_the_reason_for_a_doubt_and_its_place_are_recorded(out, doubted):
  assert doubted["doubt_reason"] == "line_left" and doubted["doubt_place"][2] > 100
  assert "doubt_reason" not in records(out)[1]


def test_the_reason_for_a_doubt_is_shown_with_its_place(out, doubted, tab):
  assert run(["report", str(out)]) == 0
  tab.open(out / "report.html")
  reasons = tab.value("[...document.querySelectorAll('.reason')].map((p) => p.textContent)")
  assert reasons == [REASONS["line_left"]]
  tab.value("document.querySelector('.card').click()")
  assert reasons[0] in tab.value("$('reason').textContent")
  boxes = "[$('before'), $('place').querySelector('rect')].map((e) => e.getBoundingClientRect())"
  tab.wait_for("!$('before').hidden")
  page, frame = np.array(tab.value(f"{boxes}.map((b) => [b.left, b.top, b.right, b.bottom])"))
  shown = (frame - np.tile(page[:2], 2)) * doubted["width"] / (page[2] - page[0])
  assert shown == pytest.approx(doubted["doubt_place"], abs=1)
  tab.value("$('forth').click()")
  assert tab.value("[$('reason').textContent, $('place').childElementCount]") == ["", 0]


@pytest.mark.slow
def test_ten_thousand_pages_are_paged_and_searched(out, tab):
  record = next(record for record in records(out) if record["name"] == "upright")
  sources = (record["source"] | {"path": str(out / f"folio {n}.png")} for n in range(10_000))
  lines = (
    json.dumps(record | {"name": f"folio {n}", "doubt": n / 1e4, "source": source})
    for n, source in enumerate(sources)
  )
  (out / "manifest.jsonl").write_text("\n".join(lines) + "\n")
  assert run(["report", str(out), "--previews=5"]) == 0
  tab.open(out / "report.html")
  tab.value("$('later').click()")
  assert tab.value("$('range').textContent") == "61–120 of 10,000"
  assert tab.value(CARD_NAMES) == [f"folio {9939 - n}" for n in range(60)]
  tab.value("$('search').focus()")
  tab.call("Input.insertText", text="Folio 4321")
  tab.wait_for("$('range').textContent == '1–1 of 1'")
  assert tab.value(CARD_NAMES) == ["folio 4321"]


def test_a_long_report_holds_its_first_pages_and_loads_the_rest(out, tab, monkeypatch):
  for name, value in {"_PAGES_AT_ONCE": 1, "_PAGES_A_PART": 1, "_FAILURES_AT_ONCE": 0}.items():
    monkeypatch.setattr(report, name, value)
  assert run(["report", str(out), "--previews=0"]) == 0
  assert "upright" not in (out / "report.html").read_text()
  tab.open(out / "report.html")
  tab.wait_for("document.querySelectorAll('.card').length == 4")
  assert sorted(tab.value(CARD_NAMES)) == [ODD, "sideways", "upright", "x</script>"]
  link = tab.value("document.querySelector('a').getAttribute('href')")
  assert "<b>empty.png: the file is empty" in (out / link).read_text()
  monkeypatch.undo()
  assert run(["report", str(out), "--previews=0"]) == 0
  assert not list(out.glob("report-parts/*"))


def test_a_report_is_made_without_the_inputs(out, tmp_path):
  shutil.rmtree(tmp_path / "scans")
  assert run(["report", str(out)]) == 0
  assert (out / "report.html").read_text().count('"before":null') == 4


def test_a_deleted_bad_file_leaves_the_report(out, tmp_path):
  (tmp_path / "scans/<b>empty.png").unlink()
  assert run(["report", str(out)]) == 0
  assert "0 failures" in (out / "report.html").read_text()


def test_a_folder_without_a_run_is_a_wrong_call(tmp_path, capsys):
  assert run(["report", str(tmp_path)]) == 2
  assert "no manifest" in capsys.readouterr().err
