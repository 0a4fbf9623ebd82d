"""The research functions. `test_result.py` has the same for removers and results."""

import numpy as np
import pytest

import staffjax
from tests.io.drawn import ink, score
from tests.samples import write_dataset

NEVER_RIGHT = [object(), {1: 1}, b"\xff\x00\x01", float("nan"), [None], np.zeros(3)]
LAYOUT = ["layers", "colours"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
  return write_dataset(tmp_path_factory.mktemp("pages"), 1)


def assert_each_is_refused(function, keys, **right):
  for key in keys:
    for value in NEVER_RIGHT:
      with pytest.raises(staffjax.StaffjaxError, match=key) as raised:
        function(**right | {key: value})
      assert str(raised.value).isprintable(), (key, value)


def test_evaluate(data):
  keys = ["method", "data", "alter", "errors", *LAYOUT]
  assert_each_is_refused(staffjax.evaluate, keys, method="lth", data=data)
  assert len(staffjax.evaluate("lth", iter(staffjax.open_dataset(data)), alter="none").pages) == 1


def test_open_dataset(data):
  assert_each_is_refused(staffjax.open_dataset, ["path", "split", "pages", *LAYOUT], path=data)


def test_pretrained():
  assert_each_is_refused(lambda method: staffjax.nn.pretrained(method), ["method"])


def test_a_strips_points():
  strip = staffjax.remove_staff(ink(score()), method="lth").strips()[0]
  assert_each_is_refused(strip.to_page, ["points"])
  assert_each_is_refused(strip.from_page, ["points"])
