import base64
import io
import json
import shutil

import lxml.html
import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax import Difference, Scores
from staffjax._src.apps.cli.main import run
from staffjax._src.classical.method import ClassicalMethod
from staffjax._src.pages.result import MethodResult
from staffjax._src.training.evaluation import paired
from tests.samples import handwriting, write_dataset


class Painter:
  """Gives the sample pages' true labels, with the symbols wiped from every `gap`th row."""

  fingerprint = ""

  def __init__(self, name, gap=None):
    self.name, self.gap = str(name), gap

  def separate(self, page):
    truth = next(t for t in map(handwriting, range(8)) if np.array_equal(t.page.gray, page.gray))
    labels = truth.labels.copy()
    if self.gap:
      labels[:: self.gap] = np.minimum(labels[:: self.gap], 1)
    return MethodResult(labels=labels, method=self.name, _page=page, _staves=truth.staves)


def painter(name, gap=None):
  return staffjax.Remover(Painter(name, gap))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
  return write_dataset(tmp_path_factory.mktemp("data"), 6)


def means(values, measure="symbol_f"):
  return [Scores(page=str(n), **{measure: value}) for n, value in enumerate(values)]


def pooled(counts, measure="damaged"):
  return [Scores(page=str(n), counts={measure: pair}) for n, pair in enumerate(counts)]


def test_winning_ten_pages_of_ten_is_better_however_the_pages_vary():
  first = np.linspace(60, 95, 10)
  second = first + ([4] + [0.1] * 9)
  found = Difference.between(means(first), means(second))
  assert (found.verdict, found.pages_better, found.pages_worse) == ("better", 10, 0)
  assert (found.difference, found.wilcoxon_p) == pytest.approx((0.49, 2 / 2**10))
  assert Difference.between(means(second), means(first)).verdict == "worse"


def test_less_damage_is_better_and_pages_weigh_by_their_symbols():
  found = Difference.between(
    pooled([(9, 10), (9, 90)] * 4), pooled([(1, 10), (3, 90)] * 4), "damaged"
  )
  assert (found.baseline_value, found.value, found.verdict) == (18, 4, "better")


def test_false_staves_add_up_and_specks_are_no_percentage():
  few, many = (means([n, n + 1] * 4, "false_staves") for n in (0, 2))
  found = Difference.between(few, many, "false_staves")
  assert (found.baseline_value, found.value, found.verdict) == (4, 20, "worse")
  specks = pooled([(30, 10), (10, 10)], "specks")
  assert Difference.between(specks, specks, "specks").value == 2


@pytest.mark.parametrize(
  ("first", "second"),
  [([90.1, 91.7, 93.3] * 3,) * 2, ([90], [99]), ([90, 90], [91, 93]), ([90] * 3, [None] * 3)],
  ids=["equal", "one page", "two pages", "no figure"],
)
def test_too_little_evidence_shows_nothing(first, second):
  assert Difference.between(means(first), means(second)).verdict == "not shown"


@pytest.mark.parametrize("pages", [4, 8])
def test_equal_methods_get_a_verdict_about_once_in_twenty_times(pages):
  trials = np.random.default_rng(0).normal(size=(1000, pages, 2))
  low, high = np.array([paired.interval(parts, np.ones_like(parts)) for parts in trials]).T
  assert 0.03 <= np.mean((low > 0) | (high < 0)) <= 0.08


def test_scores_of_other_pages_are_refused():
  with pytest.raises(staffjax.StaffjaxError, match="different pages"):
    Difference.between(means([1, 2]), means([1, 2])[::-1])


def test_the_figures_are_those_of_evaluate(data):
  methods = [painter("a", 20), painter("b"), painter("a", 20)]
  found, alone = staffjax.compare(methods, data), staffjax.evaluate(methods[0], data).sets[0]
  rows = {(d.method, d.measure): d for d in found.differences}
  for measure in ("damaged", "symbol_f", "line_f1"):
    assert rows["b", measure].baseline_value == pytest.approx(getattr(alone, measure))
  assert rows["b", "damaged"].verdict == rows["b", "symbol_f"].verdict == "better"
  assert "a (2) against a: 0 better, 0 worse" in str(found)


@pytest.mark.parametrize("writer", [["evaluate", "--method=alth,lth"], ["compare", "alth", "lth"]])
def test_stored_scores_stand_for_their_last_method_on_the_same_pages(
  writer, tmp_path, capsys, monkeypatch
):
  data, stored = write_dataset(tmp_path / "data", 2), tmp_path / "lth.json"
  assert run([*writer, f"--data={data}", f"--json={stored}"]) == 0
  capsys.readouterr()
  moved = shutil.move(data, tmp_path / "moved")
  assert run(["compare", str(stored), "lth", f"--data={moved}", "--json=-"]) == 0
  rows = json.loads(capsys.readouterr().out)["differences"]
  assert len(rows) > 10 and {row["difference"] for row in rows} == {0}

  monkeypatch.delattr(ClassicalMethod, "separate")
  shutil.copy(moved / "labels/page0.png", moved / "labels/page1.png")
  assert run(["compare", "lth", str(stored), f"--data={moved}"]) == 2
  assert "lth.json: it has no scores for 1 page(s)" in capsys.readouterr().err


@pytest.mark.parametrize(
  ("words", "status", "said"),
  [
    (["lth"], 2, "two methods or more"),
    (["lth", "nothing"], 2, "unknown method 'nothing'"),
    (["lth", "alth", "--measures=speed"], 2, "some of passed"),
    (["lth", "alth", "--html={data}"], 2, "no file can be written"),
    (["lth", "{data}/staves/page0.json"], 2, "holds no scores"),
    (["lth", "alth", "--data={data},{data}/gone"], 1, "gone: no such file"),
    (["lth", "alth", "--scorecard=val"], 1, "engraved/val/bilevel: no such file"),
  ],
)
def test_a_wrong_call_is_named_before_any_page_is_run(
  words, status, said, data, capsys, monkeypatch
):
  monkeypatch.delattr(ClassicalMethod, "separate")
  assert run(["compare", f"--data={data}", *(word.format(data=data) for word in words)]) == status
  assert said in capsys.readouterr().err


def test_a_bad_page_is_named_and_counts_for_no_method(tmp_path):
  (write_dataset(tmp_path) / "images/page1.png").write_bytes(b"")
  found = staffjax.compare([painter("a"), painter("b")], tmp_path)
  assert [row.pages for row in found.sets] == [2, 2] and "page1.png" in found.failures[0]


def test_the_scorecard_takes_its_own_pages_and_measures_and_names_the_missing_sets(tmp_path):
  write_dataset(tmp_path / "one/handwritten/val", 2)
  write_dataset(tmp_path / "two/dibco/train", 8)
  roots = [tmp_path / "one", tmp_path / "two"]
  found = staffjax.compare([painter("a"), painter("b")], roots, scorecard="val")
  assert [(d.set, d.measure) for d in found.differences] == [
    ("handwritten/val", "damaged"),
    ("handwritten/val", "symbol_f"),
    ("dibco/train", "ink_f"),
  ]
  assert {row.page for row in found.pages if row.set == "dibco/train"} == {"page7"}
  assert len(found.failures) == 4


def test_the_html_has_settings_curves_and_the_worst_symbols_first(data, tmp_path):
  runs = [tmp_path / "<script>", tmp_path / "b"]
  for seed, folder in enumerate(runs):
    folder.mkdir()
    recipe = {"batch": 8, "optimiser": {"rate": 0.1 + seed}}
    (folder / "recipe.json").write_text(json.dumps({"recipe": recipe, "inputs": {}}))
    rows = [{"step": step, "loss": loss} for step, loss in enumerate([2, 1, seed, float("nan")])]
    (folder / "metrics.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
  methods = [painter(runs[0], 20), painter(runs[1], 60)]
  found = staffjax.compare(methods, data, html=tmp_path / "page.html")
  assert found.settings == {"optimiser.rate": {str(runs[0]): 0.1, str(runs[1]): 1.1}}
  page = lxml.html.parse(tmp_path / "page.html").getroot()
  assert not page.xpath("//script | //link") and "<script>" in page.text_content()
  assert page.xpath("//polyline/@points")[0].split() == ["0.0,0.0", "150.0,75.0", "300.0,150.0"]
  rows = page.xpath("//tr[td/img]")
  whole = [row.text_content().count("whole") for row in rows]
  assert whole == sorted(whole) and set(whole) == {0, 1}
  files = (base64.b64decode(source.split(",")[1]) for source in rows[0].xpath(".//img/@src"))
  red = [
    (np.asarray(Image.open(io.BytesIO(f)).convert("RGB")) == (220, 0, 0)).all(-1) for f in files
  ]
  assert [mask.any() for mask in red] == [False, False, True, True]
