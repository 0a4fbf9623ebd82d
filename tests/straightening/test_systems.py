import cv2
import numpy as np
import pytest

import staffjax
from benchmarks.camera import Camera
from staffjax._src.pages.labels import SYMBOL
from tests.staves.pages import draw, result_of, staff
from tests.straightening.scores import PIANO, engraved, photographed, with_staves

ALONE = [(0,), (1,), (2,), (3,)]


@pytest.mark.parametrize("systems", [ALONE, [(0, 1), (2, 3)], [(0,), (1, 2, 3)], [(0, 1, 2, 3)]])
@pytest.mark.parametrize("bars", [(0,), (0.5,), (1,)])
def test_a_barline_anywhere_joins_staves(systems, bars):
  assert result_of(engraved(systems=systems, bars=bars)).systems == systems


def test_a_brace_or_a_bracket_alone_joins_staves():
  labels = engraved(systems=ALONE)
  brace = [(44, 60), (33, 80), (37, 135), (24, 153), (37, 171), (33, 226), (44, 246)]
  cv2.polylines(labels, [np.array(brace)], False, SYMBOL, 3)
  cv2.polylines(labels, [np.array([(55, 355), (40, 365), (40, 561), (55, 571)])], False, SYMBOL, 6)
  assert result_of(labels).systems == [(0, 1), (2, 3)]


def test_a_scanners_line_that_begins_just_below_a_staff_joins_nothing():
  labels = engraved(systems=ALONE)
  labels[round(PIANO[0].lines[-1][0, 1]) + 20 : 610, 30:32] = SYMBOL
  assert with_staves(labels, PIANO).systems == ALONE


def test_a_broken_barline_still_joins():
  labels = engraved(bars=(0,))
  labels[140:148] = labels[460:468] = 0
  assert result_of(labels).systems == [(0, 1), (2, 3)]


def test_a_remnant_of_the_opening_line_joins_a_voice_to_its_piano_but_not_to_a_voice():
  labels = engraved(systems=[(0, 1), (2,), (3,)], bars=(0,))
  for top in range(250, 500, 16):
    labels[top : top + 8, 50:52] = SYMBOL
  labels[430:500, 48:54] = 0
  assert with_staves(labels, PIANO).systems == [(0, 1, 2), (3,)]
  labels[120:186, 48:54] = 0
  assert with_staves(labels, PIANO).systems == ALONE


@pytest.mark.parametrize("bars", [(0.31, 0.68), (0.4,)])
def test_a_voice_with_the_bars_of_its_piano_joins_it_unless_all_rows_have_them(bars):
  music = engraved(PIANO[:3], [(0,), (1, 2)], bars=bars)
  for last, systems in (((0.2, 0.55), [(0, 1, 2), (3,)]), (bars, [(0,), (1, 2), (3,)])):
    labels = np.maximum(music, engraved(PIANO[3:], [(0,)], bars=last))
    assert with_staves(labels, PIANO).systems == systems


def test_systems_are_found_in_perspective():
  result, _ = photographed(Camera(roll=-12, pitch=25, yaw=15), engraved(bars=(0,)))
  assert result.systems == [(0, 1), (2, 3)]


def test_a_frame_an_initial_and_long_stems_join_nothing():
  labels = engraved(systems=ALONE)
  cv2.rectangle(labels, (35, 10), (758, 620), SYMBOL, 3)
  labels[365:560, 300:380] = SYMBOL
  labels[70:150, 500:502] = labels[160:240, 520:522] = SYMBOL
  assert with_staves(labels, PIANO).systems == ALONE


def test_a_staff_that_was_traced_in_two_pieces_stays_in_its_system():
  labels = engraved(bars=(0,))
  pieces = [staff(60, 50, 380), staff(60, 420, 750)]
  assert with_staves(labels, pieces + PIANO[1:]).systems == [(0, 1, 2), (3, 4)]


def test_a_staff_that_was_missed_does_not_part_its_system():
  labels = engraved(systems=[(0, 1, 2), (3,)])
  assert with_staves(labels, [PIANO[0], *PIANO[2:]]).systems == [(0, 1), (2,)]


def test_staves_that_were_traced_from_after_their_clefs_are_joined():
  late = [staff(60, 95, 750), staff(190, 95, 750)]
  assert with_staves(engraved(bars=(0,)), late + PIANO[2:]).systems == [(0, 1), (2, 3)]


def test_a_staff_that_was_traced_into_the_next_column_does_not_join_the_columns():
  staves = [staff(y, x, x + 330) for x in (40, 430) for y in (60, 190, 320)]
  labels = engraved(staves, [(0, 1, 2), (3, 4, 5)])
  staves[2] = staff(320, 40, 470)
  assert with_staves(labels, staves).systems == [(0, 1, 2), (3, 4, 5)]


def woodcut(labels, left, top, right, bottom):
  """A hatched block with a blank letter in it."""
  block = labels[top:bottom, left:right]
  block[:] = SYMBOL * (np.arange(right - left) % 6 < 2)
  cv2.rectangle(block, (right - left - 60, 15), (right - left - 8, bottom - top - 15), 0, -1)
  cv2.rectangle(labels, (left, top), (right, bottom), SYMBOL, 3)


@pytest.mark.parametrize("start", [250, 130])
@pytest.mark.parametrize("systems", [ALONE, [(0, 1), (2, 3)]])
def test_an_initial_beside_two_staves_joins_nothing_even_if_they_were_traced_into_it(
  systems, start
):
  staves = [staff(60, 250, 750), staff(190, 250, 750), *PIANO[2:]]
  labels = engraved(staves, systems)
  woodcut(labels, 50, 50, 235, 260)
  traced = [staff(60, start, 750), staff(190, start, 750), *PIANO[2:]]
  assert with_staves(labels, traced).systems == systems


@pytest.mark.parametrize("systems", [ALONE, [(0, 1), (2, 3)]])
def test_an_ornamental_border_neither_joins_nor_parts(systems):
  staves = [staff(top, 120, 680) for top in (60, 190, 370, 500)]
  labels = engraved(staves, systems, bars=(0,))
  border = np.ones(labels.shape, bool)
  border[45:570, 100:700] = False
  labels[border & (np.arange(800) % 5 < 3)] = SYMBOL
  assert with_staves(labels, staves).systems == systems


def test_a_capital_in_the_text_between_close_staves_joins_nothing_but_a_barline_does():
  staves = [staff(top, 50, 750, lines=4) for top in (60, 150)]
  labels = draw(staves, notes=False)
  labels[116:138, 90:750] = SYMBOL * (np.arange(660) % 9 < 4)
  labels[60:84, 52:56] = labels[166:193, 52:56] = SYMBOL  # Clefs.
  cv2.ellipse(labels, (68, 126), (16, 24), 0, 60, 300, SYMBOL, 4)
  assert with_staves(labels, staves).systems == [(0,), (1,)]
  labels[60:193, 50:53] = SYMBOL
  assert with_staves(labels, staves).systems == [(0, 1)]


@pytest.mark.slow
def test_a_real_partbook_with_an_initial_has_a_system_for_each_staff(real_data):
  result = staffjax.remove_staff(real_data / "real/test/images/mensural-10.jpg")
  assert result.systems == [(n,) for n in range(7)]
