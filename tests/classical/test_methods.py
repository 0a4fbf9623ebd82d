import dataclasses

import cv2
import numpy as np
import pytest
from PIL import Image

from staffjax._src.classical.binarize import BINARIZERS, binarize
from staffjax._src.classical.method import ClassicalMethod
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.matching import match_lines
from staffjax._src.system.errors import UsageError
from staffjax._src.training.evaluation.metrics import score
from tests.staves.pages import draw, page_of, rotate, staff

every_method = pytest.mark.parametrize("name", ["stave_dp", "lth", "alth"])
STAVES = [staff(60, wave=8), staff(240, wave=8)]


def error_rate(result, truth):
  return score(result.labels, truth)["error_rate"]


def photograph(labels, shade=0):
  """Gray ink on grainy paper that darkens by `shade` toward the right."""
  paper = 225 - np.linspace(0, shade, labels.shape[1])
  grain = np.random.default_rng(0).normal(0, 2, labels.shape)
  return (paper * np.array([1, 0.4, 0.2])[labels] + grain).astype(np.uint8)


@every_method
@pytest.mark.parametrize("lines", [1, 4, 5, 6])
def test_removes_curved_lines_and_divides_the_ink_exactly(name, lines):
  staves = [staff(top, lines=lines, wave=8) for top in (60, 240)]
  truth = draw(staves)
  result = ClassicalMethod(name, staff_lines=lines).separate(page_of(truth), probabilities=True)
  np.testing.assert_array_equal(result.labels > 0, truth > 0)
  np.testing.assert_array_equal(result.probabilities.argmax(axis=-1), result.labels)
  assert error_rate(result, truth) < 2
  assert match_lines(result.staves, staves) == (2 * lines,) * 3


@every_method
def test_keeps_two_columns_apart(name):
  staves = [staff(y, x, x + 340) for x in (30, 430) for y in (60, 240)]
  found = ClassicalMethod(name).separate(page_of(draw(staves))).staves
  np.testing.assert_allclose([s.ends for s in found], [s.ends for s in staves], atol=8)


@pytest.mark.parametrize("name", ["lth", "alth"])
def test_paths_across_a_gutter_or_along_text_join_no_staves(name):
  staves = [staff(y, x, x + 350) for x in (30, 415) for y in (30, 150, 270)]
  truth = draw(staves)
  for y in (110, 135, 230, 255):
    truth[y : y + 2, 100:300] = label.SYMBOL
  assert match_lines(ClassicalMethod(name).separate(page_of(truth)).staves, staves) == (30, 30, 30)


@every_method
def test_follows_interrupted_lines(name):
  truth = draw(STAVES)
  holes = cv2.resize(np.random.default_rng(1).random((50, 50)), (800, 400)) < 0.4
  truth[holes & (truth == label.STAFF)] = label.BACKGROUND
  result = ClassicalMethod(name).separate(page_of(truth))
  assert match_lines(result.staves, STAVES) == (10, 10, 10)
  assert error_rate(result, truth) < 3


def test_stave_dp_keeps_a_badly_broken_stave():
  truth = draw([staff(60, spacing=24), staff(240, spacing=24)], notes=False)
  truth[220:][np.random.default_rng(0).random((45, 200)).repeat(4, 0).repeat(4, 1) < 0.44] = 0
  assert error_rate(ClassicalMethod("stave_dp").separate(page_of(truth)), truth) < 3


def test_stave_dp_follows_a_wavy_stave():
  x = np.arange(30, 771, 5.0)
  lines = tuple(np.c_[x, 150 + 24 * k + 20 * np.sin(x / 45)] for k in range(5))
  truth = draw([dataclasses.replace(staff(150, spacing=24), lines=lines)], notes=False)
  assert error_rate(ClassicalMethod("stave_dp").separate(page_of(truth)), truth) < 3


@pytest.mark.parametrize(
  ("name", "angle"), [("stave_dp", 90), ("stave_dp", 80), ("stave_dp", -10), ("alth", 10)]
)
def test_reads_a_turned_page(name, angle):
  truth, staves = rotate(draw(STAVES), STAVES, angle)
  result = ClassicalMethod(name).separate(page_of(truth))
  assert match_lines(result.staves, staves) == (10, 10, 10)
  assert error_rate(result, truth) < 4


def test_only_the_adaptive_form_removes_a_line_thicker_than_the_rest():
  truth = draw([staff(60, spacing=20), staff(240, spacing=20)])
  band = truth[98:104, 30:771]
  band[band == label.BACKGROUND] = label.STAFF
  plain, adaptive = (ClassicalMethod(name).separate(page_of(truth)) for name in ("lth", "alth"))
  assert error_rate(adaptive, truth) < 3 < 10 < error_rate(plain, truth)


def test_the_adaptive_form_begins_with_the_plain_one():
  truth = draw([staff(60, spacing=20)])
  # Twice the line's height: the plain form takes it, though it is a symbol.
  truth[59:63, 300:310] = label.SYMBOL
  plain, adaptive = (ClassicalMethod(name).separate(page_of(truth)) for name in ("lth", "alth"))
  assert plain.staff[59:63, 300:310].any(axis=0).sum() >= 8
  assert adaptive.staff[plain.staff].all()


def test_stave_dp_takes_every_segment_of_a_ragged_line():
  truth = draw([staff(top, spacing=24) for top in (60, 240)])
  lines = truth == label.STAFF
  rim = cv2.dilate(lines.view(np.uint8), np.ones((3, 1), np.uint8)) > truth
  noise = np.random.default_rng(0).random(truth.shape)
  truth[rim & (noise < 0.45)] = label.STAFF
  truth[lines & (noise < 0.2)] = label.BACKGROUND
  assert error_rate(ClassicalMethod("stave_dp").separate(page_of(truth)), truth) < 3


@every_method
def test_beams_on_a_line_do_not_pass_for_its_ragged_edge(name):
  truth = draw([staff(60, spacing=24, thickness=3)], notes=False)
  for left in range(60, 700, 100):
    truth[57:65, left : left + 35] = truth[105:113, left : left + 35] = label.SYMBOL
  assert error_rate(ClassicalMethod(name).separate(page_of(truth)), truth) < 1


def test_stave_dp_needs_its_accurate_lines_where_the_spacing_is_uneven():
  even = staff(60, spacing=24, thickness=4)
  lines = tuple(line + (0, shift) for line, shift in zip(even.lines, (0, 5, 0, -5, 0), strict=True))
  truth = draw([dataclasses.replace(even, lines=lines), staff(240, spacing=24, thickness=4)])
  full, ablated = (
    error_rate(ClassicalMethod("stave_dp", accurate_lines=on).separate(page_of(truth)), truth)
    for on in (True, False)
  )
  assert full < 2 < 10 < ablated


@every_method
def test_a_gray_page_loses_its_shadow_and_black_edge_and_keeps_its_title(name):
  truth = draw([staff(150), staff(280)])
  title = cv2.putText(np.zeros_like(truth), "Sonata", (330, 60), 0, 1, 255, 2) > 127
  truth[title] = label.SYMBOL
  gray = photograph(truth, shade=130)
  gray[:20], gray[:, -12:] = 5, 5
  result, by_otsu = (
    ClassicalMethod(name, binarize=way).separate(Page.of(gray)) for way in (None, "otsu")
  )
  assert (
    score(by_otsu.labels, truth)["symbol_f"] < 50 < 97 < score(result.labels, truth)["symbol_f"]
  )
  assert result.symbols[title].all() and len(result.staves) == 2


@every_method
def test_faint_lines_are_found_and_stains_as_dark_stay_paper(name):
  truth = draw(STAVES)
  gray = np.array([230, 190, 20], np.uint8)[truth]
  gray[160:180, 100:700:2] = np.minimum(gray[160:180, 100:700:2], 190)
  result = ClassicalMethod(name).separate(Page.of(gray))
  assert error_rate(result, truth) < 2


def test_stave_dp_finds_the_threshold_for_lines_that_otsu_loses():
  truth = draw(STAVES)
  truth[330:390, 50:750] = label.SYMBOL
  gray = np.array([230, 185, 20], np.uint8)[truth]
  assert not ClassicalMethod("stave_dp", binarize="otsu").separate(Page.of(gray)).staves
  assert error_rate(ClassicalMethod("stave_dp").separate(Page.of(gray)), truth) < 2


@pytest.mark.parametrize("binarizer", BINARIZERS)
def test_every_binarisation_leads_to_the_staves(binarizer):
  truth = draw(STAVES)
  result = ClassicalMethod("alth", binarize=binarizer).separate(Page.of(photograph(truth)))
  assert score(result.labels, truth)["symbol_f"] > 97


@pytest.mark.parametrize("binarizer", ["sauvola", "wolf", "blist"])
def test_local_binarisations_see_through_a_shadow(binarizer):
  truth = draw(STAVES)
  gray = photograph(truth, shade=130)
  wrong = {name: np.mean(binarize(gray, name) != (truth > 0)) for name in (binarizer, "otsu")}
  assert wrong[binarizer] < 0.01 < 0.1 < wrong["otsu"]


@every_method
def test_masking_drops_only_the_ink_far_from_the_staves(name):
  truth = draw([staff(60)])
  truth[330:350, 100:120] = label.SYMBOL
  kept, masked = (
    ClassicalMethod(name, mask_background=mask).separate(page_of(truth)) for mask in (False, True)
  )
  assert kept.symbols[330:].any() and not masked.labels[330:].any()
  np.testing.assert_array_equal(masked.labels[:330], kept.labels[:330])


@every_method
def test_text_is_no_staff(name):
  labels = np.zeros((200, 600), np.uint8)
  for y in range(30, 200, 24):
    cv2.putText(labels, "Gloria in excelsis deo et in terra pax hominibus", (9, y), 0, 0.7, 255)
  labels = (labels > 127) * np.uint8(label.SYMBOL)
  result = ClassicalMethod(name).separate(page_of(labels))
  assert result.staves == []
  np.testing.assert_array_equal(result.labels, labels)


@every_method
@pytest.mark.parametrize("binarizer", [None, *BINARIZERS])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 3), (40, 50)])
def test_tiny_blank_and_noisy_pages_give_a_result(name, binarizer, shape):
  noise = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
  for pixels in (noise, np.full(shape, 255, np.uint8)):
    result = ClassicalMethod(name, binarize=binarizer).separate(Page.of(pixels))
    assert result.labels.shape == shape
  assert result.staves == [] and not result.labels.any()


@pytest.mark.parametrize(
  ("name", "settings", "message"),
  [
    ("hough", {}, "Choose from stave_dp"),
    ("lth", {"binarize": "niblack"}, "Choose from otsu"),
    ("lth", {"staff_lines": 7}, "from 1 to 6"),
    ("stave_dp", {"staff_lines": 4.5}, "whole number"),
  ],
)
def test_a_wrong_setting_is_told_the_choices(name, settings, message):
  with pytest.raises(UsageError, match=message):
    ClassicalMethod(name, **settings)


def test_every_setting_changes_the_fingerprint():
  settings = [{}, {"binarize": "wolf"}, {"staff_lines": 4}, {"mask_background": True}]
  assert len({ClassicalMethod("lth", **some).fingerprint for some in settings}) == len(settings)


def test_error_rates_on_real_handwriting(real_data):
  file = real_data / "handwritten/val/labels/CVC-MUSCIMA_W-46_N-07_D-ideal.png"
  truth = np.array(Image.open(file))
  rates = {
    name: error_rate(ClassicalMethod(name).separate(page_of(truth)), truth)
    for name in ("stave_dp", "lth", "alth")
  }
  assert rates["stave_dp"] < 1.5
  # On even lines the second pass has nothing to do.
  assert rates["alth"] == rates["lth"] < 1.5
