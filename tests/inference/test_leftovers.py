"""Line that a compact network leaves behind."""

import cv2
import numpy as np
import pytest

import staffjax
from staffjax._src.legacy import program
from staffjax._src.legacy.leftovers import take_leftovers
from staffjax._src.pages import labels as label
from tests.staves.pages import draw, rotate, staff

STAVES = [staff(90), staff(270)]
PAGE = draw(STAVES, (440, 800))


def taken(labels, staves=STAVES, planes=()):
  labels = labels.copy()
  take_leftovers(labels, planes, staves)
  return labels


def with_a_line_left(row):
  found = PAGE.copy()
  band = found[row - 2 : row + 3]
  band[band == label.STAFF] = label.SYMBOL
  return found


@pytest.mark.parametrize("angle", [0, 3, 30, 90, -70])
@pytest.mark.parametrize("row", [90, 298])
def test_a_line_that_was_left_goes(row, angle):
  (truth, staves), (found, _) = (rotate(x, STAVES, angle) for x in (PAGE, with_a_line_left(row)))
  assert (taken(found, staves) != truth).sum() < 0.1 * (found != truth).sum()


@pytest.mark.parametrize("thickness", [5, 7])
def test_beams_along_most_of_a_line_stay(thickness):
  truth = PAGE.copy()
  truth[101 : 101 + thickness, 40:760][:, np.arange(720) % 120 < 104] = label.SYMBOL
  np.testing.assert_array_equal(taken(truth), truth)


def test_a_scrap_of_line_goes_but_a_tie_along_it_stays():
  truth, tie = PAGE.copy(), np.array([(160, 97), (172, 90), (190, 90), (202, 97)], np.int32)
  for shift in (0, 1):
    cv2.polylines(truth, [tie + np.int32([0, shift])], False, label.SYMBOL)
  found = truth.copy()
  found[270:272, 180:200] = label.SYMBOL
  np.testing.assert_array_equal(taken(found), truth)


def test_probabilities_follow_the_labels():
  found = with_a_line_left(90)
  planes = cv2.split((15 + 210 * np.eye(3, dtype=np.uint8))[found])
  labels = taken(found, planes=planes)
  assert (labels != found).any()
  np.testing.assert_array_equal(np.argmax(planes, axis=0), labels)
  assert (np.sum(planes, axis=0) == 255).all()


@pytest.mark.parametrize(("name", "helped"), [("compact_open", True), ("cascade_open", False)])
def test_only_compact_networks_are_helped(name, helped, monkeypatch):
  thick = draw([staff(118, lines=1, thickness=5)], PAGE.shape, notes=False)
  page = (np.maximum(PAGE, thick) == 0) * np.uint8(255)
  after = staffjax.remove_staff(page, method=name).symbols.sum()
  monkeypatch.setattr(program, "take_leftovers", lambda *_: None)
  assert (after < staffjax.remove_staff(page, method=name).symbols.sum()) == helped
