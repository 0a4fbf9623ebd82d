import dataclasses
import io
import json
import zipfile

import numpy as np
import pytest
import tensorstore
from hypothesis import given
from hypothesis.extra import numpy as arrays
from PIL import Image

from staffjax._src.pages.io import outputs, png
from staffjax._src.pages.labels import CLASSES
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.system.errors import InputError, UsageError
from tests.io.drawn import score

LABELS = score()
LABELS[100:108, 20:50] = 3
COLOURS = np.uint8([[240, 225, 190], [170, 40, 30], [20, 20, 25], [60, 40, 20]])
RESULT = MethodResult(
  labels=LABELS,
  method="drawn",
  classes=CLASSES,
  probabilities=(252 * np.eye(4, dtype=np.uint8) + 1)[LABELS],
  _page=Page.of(COLOURS[LABELS], dpi=(300, 150), name="page.png"),
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
  return outputs.write_outputs(RESULT, tmp_path_factory.mktemp("out") / "op. 1", outputs.EXTENSIONS)


def test_the_folder_holds_the_outputs_and_nothing_else(written):
  paths = [path for group in written.values() for path in group]
  assert set(paths[0].parent.iterdir()) == set(paths)
  for kind, extension in outputs.EXTENSIONS.items():
    number = ".0" if kind in outputs.NUMBERED else ""
    assert written[kind][0].name == f"op. 1.{kind}{number}.{extension}"


@pytest.mark.parametrize(
  ("kind", "mode"),
  [("symbols", "1"), ("staff", "1"), ("labels", "P"), ("clean", "RGB"), ("overlay", "RGB")],
)
def test_pictures_have_the_size_and_resolution_of_the_page(written, kind, mode):
  with Image.open(written[kind][0]) as image:
    assert (image.mode, image.size) == (mode, LABELS.shape[::-1])
    assert image.info["dpi"] == pytest.approx((300, 150), abs=0.02)


def test_pictures_hold_the_result(written):
  wanted = {"symbols": LABELS < 2, "staff": LABELS != 1, "labels": LABELS, "clean": RESULT.clean()}
  for kind, pixels in wanted.items():
    np.testing.assert_array_equal(Image.open(written[kind][0]), pixels)
  (staff,) = json.loads(written["staves"][0].read_text())["staves"]
  assert [line[0][1] for line in staff["lines"]] == pytest.approx(range(30, 80, 12), abs=1)


@given(arrays.arrays(bool, arrays.array_shapes(min_dims=2, max_dims=2, max_side=40)))
def test_pillow_reads_any_mask_back(mask):
  np.testing.assert_array_equal(Image.open(io.BytesIO(png.encode_mask(mask.T))), ~mask.T)


@pytest.mark.parametrize("shape", [(1, 1), (7, 1, 3), (1, 9, 4), (700, 800, 3)])
def test_pillow_reads_any_pixels_back(shape):
  pixels = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8).swapaxes(0, 1)
  np.testing.assert_array_equal(Image.open(io.BytesIO(png.encode_pixels(pixels))), pixels)


def test_the_overlay_tells_layers_apart_and_marks_staves_only_beyond_their_ends():
  picture = outputs.render_overlay(RESULT).astype(int)
  assert [picture[index == LABELS].mean(axis=0).argmax() for index in (1, 2, 3)] == [0, 2, 1]
  untraced = outputs.render_overlay(dataclasses.replace(RESULT, _staves=()))
  marks = (picture != untraced).any(axis=2)
  assert not marks[:, 10:195].any() and marks[30:80:12, 0].all()


def test_layers_divide_the_page_in_the_order_of_rodan(written):
  for path, index in zip(written["layers"], (0, 2, 1, 3), strict=True):
    wanted = np.where((index == LABELS)[..., None], [*COLOURS[index], 255], [255, 255, 255, 0])
    np.testing.assert_array_equal(Image.open(path), wanted)


def test_the_pixeljs_zip_holds_the_page_its_layers_and_the_region(written):
  layers = [f"rgba PNG - Layer {name}.png" for name in ("0 (Background)", 1, 2, 3)]
  region = "rgba PNG - Selected regions.png"
  with zipfile.ZipFile(written["pixeljs"][0]) as archive:
    assert archive.namelist() == ["Image.png", *layers, region]
    assert [archive.read(name) for name in layers] == [p.read_bytes() for p in written["layers"]]
    assert np.asarray(Image.open(archive.open(region)))[..., 3].min() == 255


def test_probabilities_replace_an_older_array(tmp_path):
  older = dataclasses.replace(RESULT, probabilities=np.ones((1100, 9, 4), np.uint8))
  for result in (older, RESULT):
    (path,) = outputs.write_outputs(result, tmp_path / "a", ["probabilities"])["probabilities"]
  array = tensorstore.open({"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path)}})
  np.testing.assert_array_equal(array.result().read().result(), RESULT.probabilities)
  assert json.loads((path / "zarr.json").read_text())["attributes"]["classes"] == list(CLASSES)
  assert not (path / "c" / "1").exists()


def test_a_kind_that_fails_leaves_no_file_of_any_kind(tmp_path):
  without = dataclasses.replace(RESULT, probabilities=None)
  with pytest.raises(ValueError, match="no probabilities"):
    outputs.write_outputs(without, tmp_path / "a", ["symbols", "probabilities"])
  assert not list(tmp_path.iterdir())


def test_an_input_is_never_replaced(tmp_path):
  precious = tmp_path / "a.symbols.png"
  precious.write_text("mine")
  with pytest.raises(InputError, match="it is an input"):
    outputs.write_outputs(RESULT, tmp_path / "a", ["symbols"], inputs=frozenset([str(precious)]))
  assert precious.read_text() == "mine"


def test_kinds_are_checked():
  assert outputs.check_kinds(["mei", "all"])[:2] == ("mei", "symbols")
  with pytest.raises(UsageError, match="unknown output kind 'symbol'"):
    outputs.check_kinds(["symbol"])
