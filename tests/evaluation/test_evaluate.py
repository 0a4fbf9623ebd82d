import json

import numpy as np
import pytest
from PIL import Image

from staffjax._src.cli.main import run
from staffjax._src.evaluation import metrics, scoring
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
    scoring.PageScore(method="m", set="s", subset=subset, page="p", scores={"f": f}, lines=lines)
    for subset, f, lines in (("TS1", 100.0, (9, 9, 9)), ("TS2", 50.0, (0, 1, 1)))
  ]
  found = [(r["set"], r["f"], r["line_f1"]) for r in scoring.summarise(pages)]
  assert found == [("s", 75, 90), ("s TS1", 100, 100), ("s TS2", 50, 0)]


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
