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


def test_train(tmp_path):
  keys = ["recipe", "workdir", "data", "val", "init", "network", "root", "symbols", "scans"]
  keys += ["scores", "paper", "cache", "terms", *LAYOUT]
  assert_each_is_refused(staffjax.train, keys, recipe="sae", workdir=tmp_path)
  with pytest.raises(staffjax.StaffjaxError, match="config is 'steps=5'"):
    staffjax.train("sae", workdir=tmp_path, config="steps=5")
  assert not list(tmp_path.iterdir())


def test_benchmark():
  assert_each_is_refused(staffjax.benchmark, ["method", "size", "rounds", "seconds"], method="lth")


def test_deform(data):
  right = {"page": staffjax.open_dataset(data)[0], "deformation": "kanungo"}
  assert_each_is_refused(staffjax.deform, ["page", "deformation", "seed"], **right)


def test_sliding_window():
  right = {"fn": abs, "page": np.zeros((8, 8, 1))}
  assert_each_is_refused(staffjax.sliding_window, ["fn", "page", "tile", "halo", "batch"], **right)
