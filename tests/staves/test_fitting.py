"""Maps become staves again, and labels make those exact."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.pages.staves.decoder import decode_staves
from staffjax._src.pages.staves.fitting import fitted
from staffjax._src.pages.staves.from_points import staves_of_labels
from staffjax._src.pages.staves.geometry import distances
from staffjax._src.pages.staves.maps import staff_maps
from staffjax._src.pages.staves.staff import Staff
from tests.staves.pages import draw, rotate, staff


def maps_of(staves):
  return np.rint(255 * staff_maps(staves, 400, 100, 8)).astype(np.uint8)


def assert_close(found, truth, within):
  assert [len(s.lines) for s in found] == [len(s.lines) for s in truth]
  for ours, theirs in zip(found, truth, strict=True):
    for line, true_line in zip(ours.lines, theirs.lines, strict=True):
      assert np.quantile(distances(line, true_line), 0.9) < within


@given(st.integers(1, 7), st.floats(5, 10), st.floats(0, 12), st.floats(30, 60))
def test_the_decoder_undoes_the_maps(lines, spacing, wave, top):
  truth = [staff(y, lines=lines, spacing=spacing, wave=wave) for y in (top, top + 150)]
  found = decode_staves(maps_of(truth), 1, 8)
  assert_close(found, truth, 0.6)
  assert min(one.confidence for one in found) > 0.95


def test_a_line_that_is_missing_in_places_is_led_by_the_rest_and_lowers_the_confidence():
  truth = [staff(60, spacing=8, wave=10)]
  maps, line = maps_of(truth), maps_of([Staff(lines=truth[0].lines[1:2], spacing=0, thickness=1)])
  maps[:, 30:60, 0] -= line[:, 30:60, 0]
  found = decode_staves(maps, 1, 8)
  assert_close(found, truth, 0.7)
  assert 0.5 < found[0].confidence < 0.75


def worst_miss(found, truth):
  (ours,), (theirs,) = found, truth
  pairs = zip(ours.lines, theirs.lines, strict=True)
  return max(np.abs(a[:, 1] - np.interp(a[:, 0], *b.T))[1:-1].max() for a, b in pairs)


@pytest.mark.parametrize("wave", [0, 10])
def test_a_ledger_line_in_place_of_the_lowest_does_not_lift_the_staff(wave):
  truth = [staff(60, spacing=8, wave=wave)]
  maps = maps_of(truth)
  maps[:, 30:50] = maps_of([staff(52, spacing=8, wave=wave)])[:, 30:50]
  assert worst_miss(decode_staves(maps, 1, 8), truth) < 0.7


def test_a_line_that_is_pulled_aside_for_a_while_follows_the_rest():
  truth = [staff(60, spacing=8, wave=10)]
  maps, line = maps_of(truth), maps_of([Staff(lines=truth[0].lines[2:3], spacing=0, thickness=1)])
  maps[:, 40:46, 0] += np.roll(line[:, 40:46, 0], 2, axis=0) - line[:, 40:46, 0]
  assert worst_miss(decode_staves(maps, 1, 8), truth) < 0.7


def test_a_sloping_staff_keeps_its_slope_to_the_very_ends():
  lines = tuple(np.array([[32, y], [768, y + 147.2]]) for y in range(40, 80, 8))
  (found,) = decode_staves(maps_of([Staff(lines=lines, spacing=8, thickness=1)]), 1, 8)
  x, y = found.lines[0][[0, -1]].T
  np.testing.assert_allclose(y, 40 + 0.2 * (x - 32), atol=0.3)


@pytest.mark.parametrize(
  ("lines", "right", "strength", "kept"),
  [(1, 770, 0.9, 1), (1, 770, 0.7, 0), (2, 770, 0.7, 0), (2, 300, 1, 0), (3, 300, 0.7, 1)],
)
def test_one_or_two_lines_that_are_faint_or_short_are_rules(lines, right, strength, kept):
  maps = maps_of([staff(60, right=right, lines=lines, spacing=8)])
  maps[..., 0] = maps[..., 0] * strength
  assert len(decode_staves(maps, 1, 8)) == kept


@pytest.mark.parametrize(("columns", "kept"), [(14, 1), (100, 0)])
def test_a_short_doubtful_staff_counts_if_it_fills_a_small_crop(columns, kept):
  maps = maps_of([staff(60, 8, 104, spacing=8)])[:, :columns] // 4 * 3
  assert len(decode_staves(maps, 1, 8)) == kept


@given(st.integers(1, 3), st.floats(-2, 2), st.integers(-12, 12))
def test_labels_correct_the_height_thickness_and_ends(thickness, down, along):
  truth = staff(60, thickness=thickness, wave=4)
  rough = Staff(lines=tuple(p + (0, down) for p in truth.lines), spacing=14, thickness=1)
  for line in rough.lines:
    line[[0, -1], 0] += along
  (found,) = fitted([rough], draw([truth]))
  assert_close([found], [truth], 0.6)
  assert found.thickness == pytest.approx(thickness, abs=0.3)
  np.testing.assert_allclose(found.ends, truth.ends, atol=2)


@given(st.floats(-87, 87), st.sampled_from([4, 5, 6]))
def test_labels_alone_give_their_staves_at_any_angle(angle, lines):
  level = [staff(60, lines=lines), staff(240, lines=lines)]
  labels, truth = rotate(draw(level), level, angle)
  assert_close(staves_of_labels(labels, angle), truth, 1.5)
