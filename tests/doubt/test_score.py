import dataclasses

import cv2
import numpy as np
import pytest

from staffjax._src.pages.doubt.places import Doubt
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.from_points import staves_of_labels
from tests.io.drawn import ink, score
from tests.staves.pages import draw, result_of, staff

TRUTH = np.tile(score(width=600), (3, 1))


def judged(labels, angle=0.0, truth=None):
  """The finder sees the staves of `truth`, whatever the labels say."""
  staves = staves_of_labels(labels if truth is None else truth, angle)
  page = Page.of(ink(labels))
  return MethodResult(
    labels=labels, method="drawn", _page=page, _angle=angle, _staves=staves
  )._assessed


def relabelled(region, old, new):
  labels = TRUTH.copy()
  labels[region][labels[region] == old] = new
  return labels


FAULTS = {
  "a staff left in": relabelled(np.s_[:120], 1, 2),
  "every staff left in": relabelled(np.s_[:], 1, 2),
  "pieces of line left in": relabelled(np.s_[:, 250:330], 1, 2),
  "notes removed": relabelled(np.s_[:, 200:400], 2, 1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_raises_the_doubt_upright_and_sideways(fault):
  for turns in (0, 1):
    good, bad = (
      judged(np.rot90(labels, -turns), 90 * turns, np.rot90(TRUTH, -turns)).score
      for labels in (TRUTH, FAULTS[fault])
    )
    assert 2 * good < bad < 1
    assert good < 0.03


@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (500, 1), (90, 90)])
def test_a_blank_page_of_any_shape_is_not_doubted(shape):
  assert judged(np.zeros(shape, np.uint8)) == Doubt(score=0)


@pytest.mark.parametrize(("old", "new", "reason"), [(1, 2, "line_left"), (2, 1, "symbols_lost")])
def test_the_reason_and_the_place_are_those_of_the_fault(old, new, reason):
  labels = relabelled(np.s_[:120, 200:400], old, new)
  for turns in (0, 1):
    turned = np.rot90(labels, -turns)
    found = judged(turned, 90 * turns, np.rot90(TRUTH, -turns))
    left, top, right, bottom = found.places[0].box
    assert found.reason == reason
    assert (turned != np.rot90(TRUTH, -turns))[top:bottom, left:right].any()


def on_gray(labels, truth):
  shades = cv2.GaussianBlur(np.where(truth > 0, 40, 220).astype(np.uint8), (0, 0), 0.6)
  return dataclasses.replace(result_of(labels), _page=Page.of(shades))._assessed


def test_a_gray_page_whose_ink_was_dropped_is_doubted_more_than_a_sound_one():
  sound, lost = (on_gray(labels, TRUTH) for labels in (TRUTH, relabelled(np.s_[:], 2, 0)))
  assert lost.reason == "symbols_lost"
  assert lost.score > 5 * sound.score


def test_a_title_page_is_not_doubted():
  labels = np.zeros((400, 800), np.uint8)
  for top in range(100, 350, 60):
    cv2.putText(labels, "Sonata in three parts", (100, top), 3, 1.5, 255, 2)
  labels = (labels > 127) * np.uint8(2)
  for found in (judged(labels), on_gray(labels, labels)):
    assert found.reason is None
    assert found.score < 0.01


def test_a_staff_that_lacks_a_line_is_marked_but_tablature_is_not():
  def page(counts):
    return draw([staff(60 + 130 * row, lines=n) for row, n in enumerate(counts)], (600, 800))

  odd, tablature = judged(page([5, 5, 4, 5])), judged(page([5, 6, 5, 6]))
  assert (odd.reason, tablature.reason) == ("odd_staff", None)
  assert 290 < odd.places[0].box[1] < 320 < 362 < odd.places[0].box[3] < 400
