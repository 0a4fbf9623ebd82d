import dataclasses
import json
import pathlib
import pickle
import re

import cv2
import numpy as np
import pytest

from benchmarks.camera import Camera
from staffjax import StaffjaxError
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.straightening.strip import StripSettings
from tests.staves.pages import result_of, staff
from tests.straightening.scores import PIANO, dark_rows, engraved, photographed, with_staves


@pytest.fixture(scope="module")
def result():
  return photographed(Camera(roll=6, pitch=15, curl=40), engraved())[0]


@pytest.mark.parametrize(("spacing", "margin"), [(20, 4), (12, 2.5), (32, 2)])
def test_each_staff_has_the_spacing_and_margin_asked_for(result, spacing, margin):
  strips = result.strips(spacing=spacing, margin=margin)
  assert [strip.staves for strip in strips] == [(0,), (1,), (2,), (3,)]
  expected = spacing * (margin + np.arange(5))
  for strip in strips:
    assert len(strip.pixels) == spacing * (4 + 2 * margin)
    np.testing.assert_allclose(strip.levels[0], expected, atol=0.01)
    np.testing.assert_allclose(dark_rows(strip.pixels, 0.6), expected, atol=1)


def test_a_strip_for_each_system(result):
  strips = result.strips(per="system")
  assert [strip.staves for strip in strips] == [(0, 1), (2, 3)]
  for strip in strips:
    np.testing.assert_allclose(np.diff(strip.levels), 20, atol=0.02)
    np.testing.assert_allclose(dark_rows(strip.pixels), np.ravel(strip.levels), atol=1)
    top, bottom = round(strip.levels[0][0]), round(strip.levels[1][-1])
    assert len(dark_rows(strip.pixels[top:bottom].T, 0.95)) == 4  # The barlines.


def test_lines_are_taken_out_and_symbols_stay(result):
  for bare, lined in zip(result.strips(lines=False), result.strips(), strict=True):
    assert bare.pixels.shape == lined.pixels.shape
    assert not len(dark_rows(bare.pixels, 0.4))
    np.testing.assert_array_equal(bare.pixels[86:94], lined.pixels[86:94])


def test_one_line_tablature_and_a_small_staff_come_to_one_spacing():
  staves = [staff(40), staff(170, spacing=9), staff(310, lines=6, spacing=21), staff(520, lines=1)]
  staves.append(staff(620))
  strips = with_staves(engraved(staves, (), (760, 800)), staves).strips()
  assert [len(strip.pixels) for strip in strips] == [240, 240, 260, 240, 240]
  for strip, first, one in zip(strips, (80, 80, 80, 120, 80), staves, strict=True):
    expected = first + 20 * np.arange(len(one.lines))
    np.testing.assert_allclose(dark_rows(strip.pixels), expected, atol=1.6)
    assert np.diff(strip.from_page(one.ends)[:, 0]) == pytest.approx(
      740 * 20 / (one.spacing or 14), rel=0.01
    )


@pytest.mark.parametrize("height", [16, 65, 128])
@pytest.mark.parametrize("margin", [0.5, 4])
def test_a_fixed_height_holds_for_any_staff_or_system_and_keeps_proportions(height, margin):
  staves = [staff(40), staff(170, spacing=9), staff(310, lines=6, spacing=21), staff(520, lines=1)]
  result = with_staves(engraved(staves, [(0, 1)]), staves)
  for per in ("staff", "system"):
    for strip in result.strips(per=per, height=height, margin=margin):
      assert len(strip.pixels) == height and strip.symbols.shape == strip.pixels.shape
      across, down = np.hypot(*(strip.to_page(np.eye(2) * 10) - strip.to_page([0, 0])).T)
      assert across == pytest.approx(down, rel=0.02)


@pytest.mark.parametrize("settings", [{}, {"height": 64}, {"height": 128, "lines": False}])
def test_the_mask_has_every_symbol_in_one_piece_and_no_line(settings):
  labels = np.where(engraved(PIANO[:1], ()) == label.STAFF, label.STAFF, 0).astype(np.uint8)
  for x in range(100, 700, 41):
    cv2.circle(labels, (x, 102), 8, label.SYMBOL, 1)
    cv2.line(labels, (x + 8, 102), (x + 9, 50), label.SYMBOL, 1)
  (strip,) = with_staves(labels, PIANO[:1]).strips(**settings)
  assert cv2.connectedComponents(strip.symbols.view(np.uint8))[0] == 1 + 15
  assert cv2.connectedComponents((~strip.symbols).view(np.uint8), connectivity=4)[0] == 2 + 15
  assert strip.symbols.mean(axis=1).max() < 0.4
  assert (strip.pixels[strip.symbols] < 250).all()


def test_the_mask_keeps_the_width_of_thick_strokes():
  labels = np.zeros((200, 800), np.uint8)
  for x in range(100, 700, 41):
    cv2.line(labels, (x, 50), (x + 15, 120), label.SYMBOL, 5)
  (strip,) = with_staves(labels, PIANO[:1]).strips(spacing=8)
  assert strip.symbols.sum() == pytest.approx(np.count_nonzero(labels) * (8 / 14) ** 2, rel=0.04)


def test_a_pickled_strip_has_its_mask_without_the_whole_page(result):
  strip = result.strips(height=32)[0]
  content = pickle.dumps(strip)
  assert len(content) < result.labels.size / 10
  np.testing.assert_array_equal(pickle.loads(content).symbols, strip.symbols)


def test_a_strip_is_as_sure_as_its_least_sure_staff():
  sure = [0.9, 0.4, 1.0, 0.7]
  staves = [dataclasses.replace(s, confidence=c) for s, c in zip(PIANO, sure, strict=True)]
  result = with_staves(engraved(), staves)
  assert [strip.confidence for strip in result.strips()] == sure
  assert [strip.confidence for strip in result.strips(per="system")] == [0.4, 0.7]
  assert result.flat().confidence == 0.4
  assert [entry["confidence"] for entry in result._staves_file(StripSettings())["strips"]] == sure


def test_thin_lines_survive_a_great_reduction():
  staves = [staff(200, spacing=61, thickness=1)]
  (strip,) = with_staves(engraved(staves, ()), staves).strips(spacing=10, margin=2)
  darkness = 255 - np.median(strip.pixels, axis=1)
  for y in (20, 30, 40, 50, 60):
    assert darkness[y - 1 : y + 2].sum() == pytest.approx(255 / 6, rel=0.2)


@pytest.mark.parametrize("spacing", [6, 20])
@pytest.mark.parametrize("per", ["staff", "system"])
def test_a_dot_seen_in_a_strip_is_carried_to_its_place_on_the_page(result, per, spacing):
  for along in (1, 20, -2):
    place = np.rint(result.staves[0].lines[0][along] - [0, 25]).astype(int)
    pixels = np.full(result.labels.shape, 255, np.uint8)
    cv2.circle(pixels, place.tolist(), 4, 0, -1)
    strip = dataclasses.replace(result, _page=Page.of(pixels)).strips(per=per, spacing=spacing)[0]
    ink = cv2.moments(255 - strip.pixels)
    seen = np.array([ink["m10"], ink["m01"]]) / ink["m00"]
    assert np.hypot(*(strip.to_page(seen) - place)) < 0.4
    assert np.hypot(*(strip.from_page(place) - seen)) < 0.4


def test_points_beyond_a_strip_go_there_and_back(result):
  strip = result.strips()[1]
  points = np.random.default_rng(0).uniform(-300, 1200, (4, 50, 2))
  np.testing.assert_allclose(strip.to_page(strip.from_page(points)), points, atol=1e-3)
  assert strip.from_page([]).shape == (0, 2)


@pytest.mark.parametrize("settings", [StripSettings(), StripSettings(per="system", spacing=12.5)])
def test_the_reader_in_the_docs_maps_a_staves_file_as_the_strips_do(result, settings):
  manual = (pathlib.Path(__file__).parents[2] / "docs" / "straight.md").read_text()
  names = {}
  exec(next(b for b in re.findall(r"```python\n(.*?)```", manual, re.S) if "def " in b), names)
  content = json.loads(json.dumps(result._staves_file(settings)))
  assert content["systems"] == [{"staves": [0, 1]}, {"staves": [2, 3]}]
  strips = result.strips(**dataclasses.asdict(settings))
  for entry, strip in zip(content["strips"], strips, strict=True):
    assert (entry["height"], entry["width"]) == strip.pixels.shape
    assert (entry["staves"], entry["levels"]) == ([*strip.staves], [*map(list, strip.levels)])
    last = np.array(strip.pixels.shape[::-1]) - 1
    for point in [(0, 0), last, *np.random.default_rng(0).uniform(0, last, (20, 2))]:
      np.testing.assert_allclose(names["to_page"](entry, *point), strip.to_page(point), atol=1e-6)


@pytest.mark.parametrize(
  ("arguments", "message"),
  [
    ({"per": "page"}, "'staff' or per 'system', not per 'page'"),
    ({"spacing": 0}, "spacing must be from 2 to 100 pixels, not 0"),
    ({"spacing": float("nan")}, "not nan"),
    ({"height": 127.5}, "height must be a whole number from 16 to 2048, not 127.5"),
    ({"margin": "4"}, "margin must be from"),
  ],
)
def test_a_wrong_setting_is_named_even_on_an_empty_page(arguments, message):
  with pytest.raises(StaffjaxError, match=message):
    result_of(np.zeros((9, 9), np.uint8)).strips(**arguments)


def test_points_must_be_pairs(result):
  with pytest.raises(StaffjaxError, match=r"\(x, y\) pairs"):
    result.strips()[0].to_page([1, 2, 3])
