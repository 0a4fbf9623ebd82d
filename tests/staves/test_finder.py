"""The shipped staff finder, on drawn layouts."""

import functools
import json

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import staffjax
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.geometry import distances
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.staves.matching import match_lines
from tests.staves.pages import draw, rotate, staff


@functools.cache
def remover():
  return staffjax.load(precision="float32")


def staves_of(labels):
  return remover()((labels == 0) * np.uint8(255)).staves


def assert_found(labels, truth, within=1.5):
  """The same staves and lines in the same order, each line close to the true one."""
  found = staves_of(labels)
  assert [len(s.lines) for s in found] == [len(s.lines) for s in truth]
  total = sum(len(s.lines) for s in truth)
  assert match_lines(found, truth) == (total, total, total)
  for ours, theirs in zip(found, truth, strict=True):
    for line, true_line in zip(ours.lines, theirs.lines, strict=True):
      assert np.median(distances(line, true_line)) < within
  return found


@given(
  lines=st.sampled_from([4, 5, 6]),
  spacing=st.integers(7, 24),
  thickness=st.integers(1, 3),
  wave=st.floats(0, 15),
)
def test_measures_curved_staves_of_any_size(lines, spacing, thickness, wave):
  truth = [
    staff(top, lines=lines, spacing=spacing, thickness=thickness, wave=wave) for top in (40, 240)
  ]
  for ours, theirs in zip(assert_found(draw(truth), truth), truth, strict=True):
    assert ours.spacing == pytest.approx(spacing, abs=0.3)
    assert ours.thickness == pytest.approx(thickness, abs=0.3)
    np.testing.assert_allclose(ours.ends, theirs.ends, atol=2.5)


@given(angle=st.floats(-87, 87))
def test_follows_any_rotation(angle):
  level = [staff(60), staff(240)]
  labels, truth = rotate(draw(level), level, angle)
  found = assert_found(labels, truth)
  assert found[0].angle == pytest.approx(angle, abs=0.3)


@pytest.mark.parametrize("angle", [-90, 90])
def test_upright_staves_are_found_whichever_side_is_up(angle):
  level = [staff(60), staff(240)]
  labels, truth = rotate(draw(level), level, angle)
  assert match_lines(staves_of(labels), truth) == (10, 10, 10)


@pytest.mark.parametrize("seed", range(40))
def test_bridges_broken_lines_among_specks(seed):
  rng = np.random.default_rng(seed)
  truth = [staff(top, lines=4, wave=5) for top in (40, 130, 220, 310)]
  labels = draw(truth)
  holes = cv2.resize(rng.random((100, 40)), (800, 400), interpolation=cv2.INTER_NEAREST) < 0.4
  labels[holes & (labels == label.STAFF)] = label.BACKGROUND
  for y, x in rng.integers((400, 800), size=(200, 2)):
    labels[y : y + 2, x : x + rng.integers(2, 12)] = label.STAFF
  assert_found(labels, truth)


LAYOUTS = {
  "mixed counts": [
    staff(30),
    staff(150, lines=1),
    staff(220, lines=4),
    staff(330, lines=6, spacing=20),
  ],
  "one line each": [staff(top, lines=1) for top in (60, 180, 300, 420)],
  "small beside large": [staff(30, 300, spacing=9), staff(110, spacing=16), staff(300, spacing=16)],
  "indented": [staff(30, 200), staff(150), staff(300, right=300)],
  "uneven gaps": [staff(top, offsets=[0, 12, 28, 41, 57]) for top in (30, 150, 350)],
  "on one grid": [staff(30 + 84 * row, lines=4) for row in range(5)],
  "columns": [staff(y, x, x + 340) for x in (30, 430) for y in (30, 170, 310)],
  "staggered columns": [staff(y + x // 12, x, x + 340) for x in (30, 430) for y in (30, 170, 310)],
  "columns under a wide staff": [
    staff(30),
    *(staff(y + x // 30, x, x + 340) for x in (30, 430) for y in (170, 310)),
  ],
  "coda": [staff(30), staff(170, right=400), staff(170, 470), staff(310)],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_keeps_staves_apart_and_in_reading_order(name):
  assert_found(draw(LAYOUTS[name], (480, 800)), LAYOUTS[name])


@pytest.mark.parametrize("line", [1, 2])
@pytest.mark.parametrize("tops", [[160], [40, 160, 280]])
def test_restores_an_inner_line_that_has_faded(tops, line):
  truth = [staff(top) for top in tops]
  labels = draw(truth, notes=False)
  labels[156 + 14 * line : 164 + 14 * line] = label.BACKGROUND
  assert_found(labels, truth)


@pytest.mark.parametrize("notes", [True, False])
def test_faint_lines_are_a_staff_only_if_notes_stand_on_them(notes):
  clear, faint = [staff(40), staff(160)], [staff(290)]
  labels = draw(faint, notes=notes)
  labels[(labels == label.STAFF) & (np.arange(800) % 30 > 12)] = label.BACKGROUND
  assert_found(labels | draw(clear), clear + faint if notes else clear)


def test_a_line_through_the_text_does_not_link_two_staves():
  truth = [staff(30 + 70 * row, lines=4) for row in range(5)]
  labels = draw(truth)
  labels[156:158, 100:400] = label.STAFF
  assert_found(labels, truth)


@pytest.mark.parametrize("line", range(4))
def test_dense_neumes_on_a_line_do_not_make_it_the_ruling_of_a_text(line):
  truth = [staff(30 + 70 * row, right=770 if row == 2 else 730, lines=4) for row in range(5)]
  labels = draw(truth)
  row = 170 + 14 * line
  labels[row - 10 : row - 1, 40:760][:, np.arange(720) % 12 < 6] = label.SYMBOL
  assert_found(labels, truth)


def test_tablature_keeps_its_sixth_line_where_letters_hide_the_inner_ones():
  truth = [staff(30), staff(130, lines=6, spacing=18), staff(290)]
  labels = draw(truth)
  labels[140:210, np.arange(800) % 40 < 14] = label.SYMBOL
  assert_found(labels, truth)


@pytest.mark.parametrize("covered", [[0], [0, 1], [1, 3], [3, 4]])
def test_lines_under_beams_still_count(covered):
  truth = [staff(40), staff(200)]
  labels = draw(truth)
  for top in (40, 200):
    for line in covered:
      row = top + 14 * line
      labels[row - 3 : row + 5, 60:765][:, np.arange(705) % 120 < 110] = label.SYMBOL
  assert_found(labels, truth)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("gap", [60, 26])
def test_the_stubs_of_the_facing_page_are_no_staves(gap, mirrored):
  truth = [staff(top, 130, 770, lines=4) for top in (40, 160, 280)]
  stubs = [staff(top, 0, right, lines=4) for top, right in ((40, 90), (100, 80), (280, 130 - gap))]
  labels = draw(truth) | draw(stubs, notes=False)
  found = staves_of(labels[:, ::-1] if mirrored else labels)
  ends = [29, 669] if mirrored else [130, 770]
  np.testing.assert_allclose([s.ends[:, 0] for s in found], [ends] * 3, atol=4)


@pytest.mark.parametrize("distance", [1.3, 1.5, 1.7, 2, 2.5])
def test_a_long_rule_out_of_step_is_no_line(distance):
  truth = [staff(top, lines=4, spacing=20) for top in (30, 150, 270)]
  labels = draw([*truth, staff(330 + 20 * distance, lines=1)], notes=False) | draw(truth)
  assert_found(np.minimum(labels, label.SYMBOL), truth)


@pytest.mark.parametrize(("string", "fret"), [(9, 10), (9, 14), (14, 14), (18, 20)])
def test_a_row_of_chord_grids_is_no_staff(string, fret):
  truth = [staff(140), staff(260, lines=6, spacing=20)]
  labels = draw(truth)
  for left in range(50, 660, 5 * string + 30):
    for row in range(20, 21 + 4 * fret, fret):
      labels[row : row + 2, left : left + 5 * string] = label.STAFF
    for column in range(left, left + 5 * string + 1, string):
      labels[20 : 22 + 4 * fret, column : column + 2] = label.SYMBOL
  assert_found(labels, truth)


def test_a_grid_whose_strings_go_on_below_is_no_staff():
  truth = [staff(200), staff(300)]
  labels = draw(truth)
  labels[20:120, 100:202][np.arange(100) % 20 < 2] = label.STAFF
  labels[20:125, 100:202][:, np.arange(102) % 20 < 2] = label.SYMBOL
  assert_found(labels, truth)


def test_two_rules_below_a_staff_add_no_line_to_it():
  truth = [staff(top, lines=4, spacing=20) for top in (30, 150, 270)]
  labels = draw(truth, (420, 800))
  labels[360:362, 30:770] = labels[380:382, 30:400] = label.STAFF
  assert_found(labels, truth)


def test_a_large_initial_does_not_part_a_staff():
  truth = [staff(40), staff(200)]
  labels = draw(truth)
  labels[190:270, 350:420] = label.TEXT
  assert_found(labels, truth)


def test_a_rule_that_is_no_line_keeps_its_ink():
  truth = [staff(top, lines=4, spacing=20) for top in (30, 150, 270)]
  labels = draw([*truth, staff(356, lines=1)], notes=False) | draw(truth)
  assert remover()((labels == 0) * np.uint8(255)).symbols[356:358, 30:770].all()


def test_takes_no_hairpin_bracket_rule_or_ledger_line_for_a_line():
  truth = [staff(80), staff(240)]
  labels = draw(truth)
  hairpin = [(400, 170), (150, 180), (400, 190)]
  bracket = [(450, 62), (450, 52), (700, 52), (700, 62)]
  rule = [(30, 370), (770, 370)]
  ledgers = [[(x, 226), (x + 24, 226)] for x in range(100, 700, 60)]
  for points in (hairpin, bracket, rule, *ledgers):
    cv2.polylines(labels, [np.array(points, np.int32)], False, label.STAFF)
  assert_found(labels, truth)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (300, 1), (200, 300)])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_blank_noisy_and_solid_pages_have_no_staves(shape, share):
  labels = np.random.default_rng(0).random(shape) < share
  assert staves_of(labels.astype(np.uint8)) == []


def test_finds_every_line_of_real_handwriting(real_data):
  files = sorted((real_data / "handwritten/val/labels").iterdir())[::3]
  assert files
  for file in files:
    truth = json.loads((file.parents[1] / "staves" / f"{file.stem}.json").read_text())
    assert_found(np.array(Image.open(file)), staves_from_json(truth))
