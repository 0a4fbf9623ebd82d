import io
import json
import pathlib
import pickle

import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.pages.io.outputs import EXTENSIONS
from tests.io.drawn import ink, score

LTH = staffjax.load("lth")
PAGE = ink(score())


def test_a_result_knows_its_name_and_resolution(tmp_path):
  Image.fromarray(PAGE).save(tmp_path / "op. 2.tif", dpi=(200, 200))
  result = LTH(tmp_path / "op. 2.tif")
  assert (result.name, result.dpi, LTH(PAGE).dpi) == ("op. 2", (200, 200), None)
  assert result.save(tmp_path, "page") == {"page": [f"{tmp_path}/op. 2.page.xml"]}


def test_a_result_does_not_follow_the_callers_array():
  array = PAGE.copy()
  result = LTH(array)
  array[:] = 0
  np.testing.assert_array_equal(result.clean(), LTH(PAGE).clean())


def test_every_kind_can_be_saved(tmp_path):
  result = LTH(PAGE, probabilities=True)
  saved = result.save(tmp_path, write="all", name="box/one")
  assert saved.keys() == EXTENSIONS.keys()
  assert {pathlib.Path(p) for paths in saved.values() for p in paths} == {*tmp_path.glob("box/*")}
  assert f"{tmp_path}/box/one.page.png" in saved["page"]  # An array is no file to refer to.
  boxes = json.loads((tmp_path / "box/one.boxes.json").read_text())["boxes"]
  assert [tuple(box["box"]) for box in boxes] == [box.box for box in result.boxes] != []
  assert EXTENSIONS.keys() - LTH(PAGE).save(tmp_path, "all").keys() == {"probabilities"}


def test_padded_strips_sort_in_order_and_leave_none_behind(tmp_path):
  paths = LTH(np.tile(PAGE, (12, 1))).save(tmp_path, "strips", strip_digits=2, strip_height=48)
  assert paths["strips"] == sorted(map(str, tmp_path.iterdir())) and len(paths["strips"]) == 12
  assert {Image.open(path).height for path in paths["strips"]} == {48}
  LTH(PAGE).save(tmp_path, "strips", strip_digits=2)
  assert [path.name for path in tmp_path.iterdir()] == ["page.strips.00.png"]


def test_a_notebook_gets_a_small_picture():
  picture = Image.open(io.BytesIO(LTH(np.tile(PAGE, (1, 10)))._repr_png_()))
  assert (picture.format, picture.mode, picture.width) == ("PNG", "RGB", 1000)


def test_a_used_result_pickles():
  result = LTH(PAGE, probabilities=True)
  strip, boxes, doubt = result.strips()[0], result.boxes, result.doubt
  copy = pickle.loads(pickle.dumps(result))
  np.testing.assert_array_equal(copy.probabilities, result.probabilities)
  np.testing.assert_array_equal(copy.strips()[0].symbols, strip.symbols)
  assert (copy.boxes, copy.doubt, copy.name) == (boxes, doubt, "page")


def test_a_classical_method_says_that_it_has_no_page_function():
  with pytest.raises(staffjax.StaffjaxError, match="lth is no JAX program"):
    LTH.page_function(PAGE)
  assert not hasattr(LTH, "page_function")


NEVER_RIGHT = [object(), {"a": 1}, b"\xff\x00", -1, float("nan"), [None], np.zeros(3)]
STRIPS = ["strip_per", "strip_spacing", "strip_margin", "strip_height", "strip_digits"]
READING = ["pages", "dpi", "workers", "page_timeout", "requests_per_second"]
CALLS = {
  "load": (
    lambda method="lth", **more: staffjax.load(method, **more),
    ["method", "network", "tile", "batch", "device", "binarize", "staff_lines"],
  ),
  "remove_staff": (
    lambda image=PAGE, method="lth", **more: staffjax.remove_staff(image, method=method, **more),
    ["image", "method", "page"],
  ),
  "call": (lambda **more: LTH(PAGE, **more), ["page", "dpi", "page_timeout"]),
  "count_pages": (staffjax.count_pages, ["source"]),
  "map": (
    lambda inputs=PAGE, **more: list(LTH.map(inputs, **more)),
    ["inputs", "on_error", *READING],
  ),
  "run": (
    lambda inputs="a.png", out="out", **more: LTH.run(inputs, out, **more),
    ["inputs", "out", "write", "shard", "scheduler", "stop", *READING, *STRIPS],
  ),
  "save": (
    lambda out="out", **more: LTH(PAGE).save(out, **more),
    ["out", "write", "name", *STRIPS],
  ),
  "strips": (lambda **more: LTH(PAGE).strips(**more), ["per", "spacing", "margin", "height"]),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_wrong_argument_gets_one_readable_line(name, tmp_path, monkeypatch):
  monkeypatch.chdir(tmp_path)
  call, keys = CALLS[name]
  for key in keys:
    for value in NEVER_RIGHT:
      if (name, key) == ("run", "inputs") and isinstance(value, dict):
        continue  # Its keys are paths.
      with pytest.raises(staffjax.StaffjaxError) as raised:
        call(**{key: value})
      assert str(raised.value).isprintable() and len(str(raised.value)) < 400, (key, value)
  assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
  "wrong", [{"name": "../up"}, {"name": "/top"}, {"write": "probabilities"}, {"strip_lines": "no"}]
)
def test_save_refuses_what_it_cannot_do(wrong, tmp_path):
  with pytest.raises(staffjax.StaffjaxError):
    LTH(PAGE).save(tmp_path / "out", **wrong)
  assert not list(tmp_path.iterdir())


def test_save_names_a_folder_that_cannot_be_written(tmp_path):
  (tmp_path / "file").touch()
  with pytest.raises(staffjax.StaffjaxError, match="file/page: it cannot be written"):
    LTH(PAGE).save(tmp_path / "file")
