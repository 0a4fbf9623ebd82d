import json

import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.cli.main import run
from staffjax._src.training.evaluation import damage, scoring


def page():
  """A line through a stem, along the top of a ring and past a blot; and a blot that is clear."""
  labels = np.zeros((70, 130), np.uint8)
  labels[30:32] = 1
  labels[10:60, 10:13] = 2
  labels[30:50, 40:60] = 2
  labels[32:48, 42:58] = 0
  labels[26:36, 70:80] = 2
  labels[5:15, 100:110] = 2
  return labels


@pytest.mark.parametrize(
  ("place", "value", "wanted"),
  [
    (np.s_[0:0], 1, {}),
    (np.s_[30:32, 10:13], 1, {"damaged": 1, "cut": 1}),
    (np.s_[26:36, 70:80], 1, {"damaged": 1, "cut": 1}),
    (np.s_[30:32, 46:52], 1, {"damaged": 1, "opened": 1}),
    (np.s_[30:31, 46:52], 1, {}),
    (np.s_[30:32, 60:70], 2, {"damaged": 2, "joined": 2}),
    (np.s_[30:32, 60:66], 2, {}),
    (np.s_[5:15, 100:110], 1, {}),
  ],
)
def test_each_kind_of_damage_on_a_case_worked_by_hand(place, value, wanted):
  found = page()
  found[place] = value
  counts = damage.assess(found, page()).counts()
  assert {name: count for name, count in counts.items() if count} == {"touching": 3, **wanted}


def test_line_left_counts_only_what_is_clear_of_symbols():
  found = page()
  found[30:32, 80:92] = 2
  assert damage.line_left(found, page()) == pytest.approx(100 * 10 / (130 - 3 - 20 - 10))


def test_a_page_labelled_in_part_has_no_damaged_share():
  truth = page()
  truth[0, 0] = 255
  assert damage.assess(page(), truth) is None


def test_a_set_pools_its_symbols():
  pages = [
    scoring.PageScore(shares=shares)
    for shares in ({"damaged": (0, 9), "cut": (0, 9)}, {"damaged": (1, 1), "cut": (0, 1)}, {})
  ]
  row = scoring.row_of(pages)
  assert (row["damaged"], row["cut"]) == (10, 0)
  assert row["counts"] == {"damaged": (1, 10), "cut": (0, 10)}


def test_the_command_reports_damage_and_marks_it(tmp_path):
  data, scores = tmp_path / "data", tmp_path / "scores.json"
  engraved = ["--count=2", "--kinds=ties", "--looks=clean", "--spacing=16", "--size=700,500"]
  assert run(["synth", f"--out={data}", *engraved]) == 0
  flags = [f"--data={data}", "--method=lth", f"--json={scores}", f"--errors={tmp_path / 'errors'}"]
  assert run(["evaluate", *flags]) == 0
  content = json.loads(scores.read_text())
  assert 0 < content["sets"][0]["damaged"] < 100
  for row in content["pages"]:
    (path,) = tmp_path.glob(f"errors/*/*/{row['page']}.errors.png")
    marked = (np.asarray(Image.open(path).convert("RGB")) == (0, 150, 0)).all(-1).any()
    assert marked == (row["damaged"] > 0)
