"""The shipped weights, through the public API."""

import functools

import cv2
import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.names import NETWORKS
from staffjax._src.pipeline.registry import load_model
from staffjax._src.training.evaluation.alterations import ALTERATIONS
from staffjax._src.training.evaluation.metrics import score
from tests.samples import handwriting


@functools.cache
def printed(look="clean", kind="piano"):
  return damaged_page(
    Generator(seed=11, kinds=[kind], spacing=(20, 20), size=(700, 1000)), 0, [look]
  )


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_separates_a_page_and_says_where_it_came_from(name):
  truth = printed()
  result = staffjax.remove_staff(truth.page.pixels, method=name)
  # pixel_cnn learned from brush strokes on colour chant, and sees only 41 pixels.
  assert score(result.labels, truth.labels)["symbol_f"] > (85 if name == "pixel_cnn" else 93)
  assert {"command", "data", "terms", "scores"} <= set(load_model(name).about)


@pytest.mark.slow
@pytest.mark.parametrize("alteration", ALTERATIONS)
def test_size_angle_and_frame_matter_little(alteration):
  truth = ALTERATIONS[alteration](printed())
  result = staffjax.remove_staff(truth.page.pixels)
  plain = score(staffjax.remove_staff(printed().page.pixels).labels, printed().labels)["symbol_f"]
  assert plain > 97
  assert score(result.labels, truth.labels)["symbol_f"] > plain - 2
  np.testing.assert_array_equal(result.labels > 0, truth.page.gray == 0)


def test_white_on_black_gives_the_same_labels():
  pixels = printed().page.pixels
  np.testing.assert_array_equal(*(staffjax.remove_staff(p).labels for p in (pixels, ~pixels)))


def test_a_page_with_no_staff_keeps_its_ink():
  result = staffjax.remove_staff(printed(kind="no_staff").page.pixels)
  assert result.staff.sum() < 0.005 * result.symbols.sum()
  assert result.staves == []


@pytest.mark.slow
def test_bfloat16_changes_few_labels():
  halved = NetworkMethod(load_model("default"), precision="bfloat16", wide=True)
  full = NetworkMethod(load_model("default"), precision="float32")
  for page in (printed().page, printed("gray").page):
    exact = full.separate(page).labels
    assert score(halved.separate(page).labels, exact)["symbol_f"] > 99.7


def test_path_image_array_and_command_agree(tmp_path):
  pixels, path = printed("colour").page.pixels, tmp_path / "page.png"
  Image.fromarray(pixels).save(path)
  assert run(["remove", str(path), f"--out={tmp_path / 'out'}", "--write=labels"]) == 0
  written = np.asarray(Image.open(tmp_path / "out" / "page.labels.png"))
  for source in (path, str(path), Image.fromarray(pixels), pixels):
    np.testing.assert_array_equal(staffjax.remove_staff(source).labels, written)


def test_clean_leaves_no_ghost_and_touches_no_symbol():
  labels = handwriting(3, spacing=24).labels
  ink = cv2.GaussianBlur((labels > 0).astype(np.float32), (0, 0), 0.8)
  pixels = (np.array([230, 215, 180]) * (1 - 0.85 * ink[..., None])).astype(np.uint8)
  result = staffjax.remove_staff(pixels)
  clean = result.clean()
  np.testing.assert_array_equal(clean[result.symbols], pixels[result.symbols])
  away = cv2.dilate((labels == 2).view(np.uint8) | (labels == 3), np.ones((9, 9))) == 0
  assert np.quantile(np.abs(clean[away].astype(int) - (230, 215, 180)), 0.998) <= 3


@pytest.mark.slow
def test_default_reaches_its_score_on_real_handwriting(real_data):
  pages = [example.load() for example in open_dataset(real_data / "handwritten" / "val")]
  found = [score(staffjax.remove_staff(p.page.pixels).labels, p.labels)["symbol_f"] for p in pages]
  assert np.mean(found) > 99.4


def test_stems_do_not_turn_a_page_whose_lines_are_full_of_gaps(real_data):
  page = staffjax.open_dataset(real_data / "handwritten" / "test")[0]
  image, labels = staffjax.deform(page, "interrupted", seed=0).read()
  result = staffjax.remove_staff(image)
  assert [len(staff.lines) for staff in result.staves] == [5] * 6
  assert score(result.labels, labels)["error_rate"] < 1


@pytest.mark.slow
def test_the_ruling_under_a_text_is_not_the_top_line_of_the_next_staff(real_data):
  image, _ = staffjax.open_dataset(real_data / "chant-layers" / "CH-P_18" / "test")[0].read()
  staves = staffjax.load("manuscript")(image).staves
  assert [len(staff.lines) for staff in staves] == [4] * 10
  # One line higher would be 68 pixels less.
  np.testing.assert_allclose([staff.ends[0, 1] for staff in staves[-2:]], [3454, 3826], atol=20)
