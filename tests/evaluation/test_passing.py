"""The measures of hard pages, of pages labelled in part, and of pages with no staff."""

import json

import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.data.datasets.example import Expectation
from staffjax._src.pages.result import MethodResult
from staffjax._src.training.evaluation import passing
from tests.samples import handwriting, write_dataset

TRUTH = handwriting()
LINES = tuple(len(staff.lines) for staff in TRUTH.staves)
DOT = np.s_[1:4, 1:4]


def faults(labels, staves=TRUTH.staves):
  truth, keep = TRUTH.labels.copy(), np.zeros(labels.shape, bool)
  truth[DOT], keep[DOT] = 2, True
  result = MethodResult(labels=labels, method="", _page=TRUTH.page, _staves=staves)
  return passing.faults(result, truth, Expectation(lines=LINES, keep=keep))


@pytest.mark.parametrize(
  ("where", "value", "said"),
  [
    (TRUTH.labels == 1, 2, "of the staff left"),
    (TRUTH.labels >= 2, 1, "of the symbols lost"),
    (TRUTH.labels == 0, 2, "paper kept"),
    (DOT, 0, "100% of the ink that must stay"),
  ],
)
def test_each_fault_fails_a_page_alone(where, value, said):
  labels = TRUTH.labels.copy()
  labels[DOT] = 2
  assert faults(labels) == ()
  assert "staves of []" in faults(labels, ())[0]
  labels[where] = value
  (fault,) = faults(labels)
  assert said in fault


def test_expected_json_makes_pages_pass_or_fail(tmp_path):
  write_dataset(tmp_path, 2)
  (tmp_path / "keep").mkdir()
  Image.fromarray(TRUTH.labels == 1).save(tmp_path / "keep/page0.png")
  (tmp_path / "expected.json").write_text(json.dumps({"page0": {"lines": [3], "note": ""}}))
  listed, other = staffjax.evaluate("lth", tmp_path).pages
  assert (listed.passed, other.passed) == (0, None)
  assert "not [3]" in listed.faults[0] and "must stay" in listed.faults[-1]
  (tmp_path / "expected.json").write_text(json.dumps({"page0": {"lines": 5}}))
  with pytest.raises(staffjax.StaffjaxError, match=r"expected\.json: Expected `array`"):
    staffjax.open_dataset(tmp_path)


def test_measures_of_a_page_labelled_in_part_worked_by_hand():
  found = staffjax.score([[2, 1, 1, 0, 1, 2, 2, 2]], [[1, 1, 1, 1, 2, 2, 0, 255]])
  assert (found.bare_line_left, found.clear_symbols_taken) == (25, 50)
  assert found.ink_f == pytest.approx(100 * 10 / 12)
  assert staffjax.score([[2, 1]], [[1, 2]]).bare_line_left is None


def test_staves_are_false_only_where_the_truth_has_none():
  truths = {"staves": TRUTH.labels, "none": 2 * (TRUTH.labels > 0).view(np.uint8)}
  pages = [staffjax.Example.of(name, TRUTH.page.pixels, truth) for name, truth in truths.items()]
  assert [row.false_staves for row in staffjax.evaluate("lth", pages).pages] == [None, len(LINES)]
