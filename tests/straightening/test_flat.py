import dataclasses

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import staffjax
from benchmarks.camera import Camera
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.mesh import grid
from tests.staves.pages import result_of, staff
from tests.straightening.scores import PIANO, SHAPE, engraved, photographed, with_staves

CAMERAS = {
  "skew": Camera(roll=-17),
  "perspective": Camera(roll=3, pitch=22, yaw=-12),
  "binding": Camera(pitch=10, curl=45),
  "waves": Camera(pitch=-12, ripple=14),
  "clockwise": Camera(roll=88, pitch=8),
  "anticlockwise": Camera(roll=-92, pitch=8),
}


def assert_straight(flat, photograph, staves):
  """Judges by where the true lines went, and by the pixels there."""
  for one in staves:
    paper = np.array(one.lines)[:, 1:-1]
    lines = flat.from_page(photograph.from_paper(paper))
    assert np.ptp(lines[..., 1], axis=1).max() < 2
    gaps = np.diff(lines[..., 1].mean(axis=1))
    assert np.ptp(gaps) < 0.8 and gaps.mean() == pytest.approx(14, rel=0.15)
    assert np.abs(lines[0, :, 0] - lines[-1, :, 0]).max() < 56 * np.tan(np.radians(1))
    left, right = lines[0, [0, -1], 0].astype(int)
    for y in np.rint(lines[..., 1].mean(axis=1)).astype(int):
      assert (flat.pixels[y - 1 : y + 2, left:right] == 0).any(axis=0).mean() > 0.97


@pytest.mark.parametrize("pose", CAMERAS)
def test_lines_come_out_level_and_even_and_barlines_upright(pose):
  result, photograph = photographed(CAMERAS[pose], engraved())
  flat = result.flat()
  assert_straight(flat, photograph, PIANO)
  first = result.staves[flat.staves[0]].ends.mean(axis=0)
  assert photograph.to_paper(first)[1] == pytest.approx(88, abs=12)
  assert np.ptp(np.diff(flat.levels)) < 0.03


def test_the_two_pages_of_an_opening_are_each_flattened_and_read_in_turn():
  staves = [staff(y, 40, 470) for y in (60, 190, 370, 500)]
  staves += [staff(y, 530, 960) for y in (100, 230, 440)]
  systems = [(0, 1), (2, 3), (4, 5), (6,)]
  camera = Camera(roll=2, pitch=14, spine=0, curl=45, curl_width=0.07)
  result, photograph = photographed(camera, engraved(staves, systems, (640, 1000)), staves)
  assert_straight(result.flat(), photograph, staves)
  tops = [photograph.to_paper(strip.to_page([200, 80]))[1] for strip in result.strips()]
  np.testing.assert_allclose(tops, [one.lines[0][0, 1] for one in staves], atol=2)


def test_text_between_and_beyond_the_staves_is_straightened_with_them():
  result, photograph = photographed(CAMERAS["binding"], engraved())
  rows = result.flat().from_page(
    photograph.from_paper(grid(np.linspace(50, 750, 30), np.array([10.0, 310, 620])))
  )
  assert np.ptp(rows[..., 1], axis=1).max() < 3


@pytest.mark.parametrize("pose", CAMERAS)
def test_all_of_the_page_is_kept_and_points_go_there_and_back(pose):
  result, _ = photographed(CAMERAS[pose], engraved())
  height, width = result.labels.shape
  points = grid(np.linspace(0, width - 1, 21), np.linspace(0, height - 1, 21))
  flat = result.flat()
  there = flat.from_page(points)
  assert (there > -2).all() and (there < np.array(flat.pixels.shape[::-1]) + 1).all()
  np.testing.assert_allclose(flat.to_page(there), points, atol=1e-3)


@pytest.mark.parametrize(
  ("ink", "paper", "bilevel"),
  [(0, 255, True), (255, 0, True), ((90, 0, 0), (250, 240, 200), True), (40, 200, False)],
)
def test_the_page_keeps_its_own_colours(ink, paper, bilevel):
  result, _ = photographed(CAMERAS["skew"], engraved())
  pixels = np.array([paper, ink], np.uint8)[np.sign(result.labels)]
  if not bilevel:
    pixels = cv2.blur(pixels, (2, 2))
  flat = dataclasses.replace(result, _page=Page.of(pixels)).flat().pixels
  np.testing.assert_array_equal(flat[0, 0], paper)
  assert (flat.min(), flat.max(), flat.ndim) == (pixels.min(), pixels.max(), pixels.ndim)
  assert Page.of(flat).bilevel == bilevel


@pytest.mark.parametrize("labels", [np.zeros((1, 1), np.uint8), np.eye(90, dtype=np.uint8) * 2])
def test_a_page_with_no_staves_is_unchanged_and_has_no_strips(labels):
  result = result_of(labels)
  np.testing.assert_array_equal(result.flat(), result._page.pixels)
  np.testing.assert_allclose(result.flat().from_page([5, 7]), [5, 7])
  assert result.strips() == result.strips(per="system", lines=False) == result.systems == []


def test_a_page_that_is_straight_already_is_not_resampled():
  result = result_of(engraved())
  flat = result.flat()
  np.testing.assert_array_equal(flat, result._page.pixels)
  np.testing.assert_array_equal(flat.symbols, result.symbols)
  np.testing.assert_allclose(flat.levels[1], 190.5 + 14 * np.arange(5), atol=0.3)


def test_a_line_that_the_tracer_missed_keeps_its_room():
  gappy = dataclasses.replace(PIANO[1], lines=PIANO[1].lines[:2] + PIANO[1].lines[3:], spacing=18.7)
  strip = with_staves(engraved(), [PIANO[0], gappy]).strips()[1]
  np.testing.assert_allclose(strip.levels[0], [80, 100, 140, 160], atol=0.1)


def test_a_slanting_stub_of_the_facing_page_leaves_the_page_alone():
  lines = tuple(np.array([[765.0, y], [799, y - 12]]) for y in 250 + 14 * np.arange(5))
  result = with_staves(engraved(), [*PIANO, Staff(lines=lines, spacing=13, thickness=2)])
  points = grid(np.linspace(0, 700, 15), np.linspace(0, 639, 15))
  assert np.ptp(result.flat().from_page(points) - points, axis=(0, 1)).max() < 1.5


@st.composite
def any_staff(draw):
  x, y = draw(st.integers(-20, 320)), draw(st.integers(-20, 220))
  width, slope = draw(st.integers(0, 300)), draw(st.floats(-0.5, 0.5))
  offsets = np.cumsum(draw(st.lists(st.integers(0, 25), min_size=1, max_size=6)))
  lines = tuple(np.array([[x, y + d], [x + width, y + d + slope * width]]) for d in offsets)
  return Staff(lines=lines, spacing=np.ptp(offsets) / max(len(offsets) - 1, 1), thickness=1)


@pytest.mark.filterwarnings("error")
@given(st.lists(any_staff(), min_size=1, max_size=5))
def test_any_staves_give_pictures_of_a_sane_size(staves):
  result = with_staves(engraved()[:200, :300], staves)
  assert sorted(n for system in result.systems for n in system) == list(range(len(staves)))
  assert result.flat().pixels.size < 30 * result.labels.size
  for strip in result.strips(spacing=4) + result.strips(per="system", spacing=4):
    assert strip.symbols.shape == strip.pixels.shape
    assert strip.pixels.size and np.isfinite(strip.to_page([0, 0])).all()


def test_a_page_wider_than_opencv_can_remap():
  x = np.linspace(10, 33_990, 200)
  lines = tuple(np.c_[x, y + x / 2000] for y in (10, 20, 30, 40, 50))
  labels = np.zeros((90, 34_000), np.uint8)
  cv2.polylines(labels, np.rint(lines).astype(np.int32), False, label.STAFF, 3)
  flat = with_staves(labels, [Staff(lines=lines, spacing=10, thickness=3)]).flat()
  assert (flat.pixels[np.rint(flat.levels[0]).astype(int), 100:-100] == 0).all()


@pytest.mark.parametrize(
  "method", ["lth", "alth", "stave_dp", pytest.param("default", marks=pytest.mark.slow)]
)
def test_every_kind_of_method_gives_systems_and_straight_pictures(method):
  drawn, photograph = photographed(Camera(roll=1, pitch=4), engraved(shape=SHAPE))
  result = staffjax.remove_staff(drawn._page.pixels, method=method)
  assert result.systems == [(0, 1), (2, 3)]
  assert_straight(result.flat(), photograph, PIANO)
  assert [type(strip) for strip in result.strips()] == [staffjax.Strip] * 4
