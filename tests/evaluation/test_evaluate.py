import json

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.cli.main import run
from staffjax._src.training.evaluation import metrics, scoring
from tests.samples import write_dataset


def row(*values):
  return np.array([values], np.uint8)


def test_measures_on_a_case_worked_by_hand():
  truth, found = row(0, 0, 1, 1, 1, 2, 2, 3, 3, 255), row(0, 2, 1, 1, 2, 2, 1, 2, 3, 2)
  assert metrics.score(found, truth) == pytest.approx(
    {
      "symbol_precision": 60,
      "symbol_recall": 75,
      "symbol_f": 600 / 9,
      "staff_precision": 200 / 3,
      "staff_recall": 200 / 3,
      "staff_f": 200 / 3,
      "error_rate": 300 / 7,
    }
  )
  counts = metrics.confusion(found, truth)
  assert metrics.class_f1(counts, 4) == pytest.approx([200 / 3, 200 / 3, 100 / 3, 200 / 3])
  assert metrics.class_f1(counts, 3)[2] == pytest.approx(600 / 9)


def test_counts_stay_exact_on_a_large_page():
  page = np.zeros((4099, 4099), np.uint8)
  assert metrics.confusion(page, page)[0, 0] == page.size


def test_a_set_averages_pages_but_pools_lines():
  pages = [
    scoring.PageScore(
      method="m", set="s", subset=subset, page="p", scores={"f": f}, shares={"line_f1": lines}
    )
    for subset, f, lines in (("TS1", 100.0, (18, 18)), ("TS2", 50.0, (0, 2)))
  ]
  found = [(r["set"], r["f"], r["line_f1"]) for r in scoring.summarise(pages)]
  assert found == [("s", 75, 90), ("s TS1", 100, 100), ("s TS2", 50, 0)]


def test_an_interval_is_over_pages_and_not_over_symbols():
  def interval(parts):
    pages = [scoring.PageScore(shares={"cut": (part, 1000)}) for part in parts]
    return scoring.row_of(pages)["intervals"].get("cut")

  assert interval([100] * 10) == pytest.approx((9.43, 10.60), abs=0.01)
  assert interval([1000] + [0] * 9) == (0, pytest.approx(30))
  assert interval([0] * 10) == (0, pytest.approx(0.038, abs=0.001))
  assert interval([100]) is None


def test_the_interval_of_a_mean_is_near_two_standard_errors():
  values = np.random.default_rng(0).normal(90, 2, 100)
  pages = [scoring.PageScore(scores={"f": value}) for value in values] + [scoring.PageScore()]
  expected = values.mean() + np.array([-1.96, 1.96]) * values.std() / 10
  assert scoring.row_of(pages)["intervals"]["f"] == pytest.approx(expected, abs=0.04)


def test_the_command_names_a_bad_page_and_scores_the_rest(tmp_path, capsys):
  data, scores = write_dataset(tmp_path / "data"), tmp_path / "scores.json"
  (data / "images" / "page1.png").write_bytes(b"")
  flags = [f"--data={data}", "--method=lth", f"--json={scores}", f"--errors={tmp_path / 'errors'}"]
  assert run(["evaluate", *flags]) == 1
  printed, content = capsys.readouterr(), json.loads(scores.read_text())
  assert "page1.png: the file is empty" in printed.err
  assert [page["page"] for page in content["pages"]] == ["page0", "page2"]
  assert content["sets"][0]["symbol_f"] > 85
  assert f"{content['sets'][0]['symbol_f']:.2f}" in printed.out
  assert [Image.open(p).size for p in tmp_path.glob("errors/*/*/*.png")] == [(420, 300)] * 2
