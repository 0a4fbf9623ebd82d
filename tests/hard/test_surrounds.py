"""The dark surround of a photographed page is background, and solid ink on the page is not."""

import cv2
import numpy as np
import pytest

import staffjax
from tests.samples import handwriting

pytestmark = pytest.mark.slow
MARGIN = 60
TRUTH = np.pad(handwriting(shape=(340, 680)).labels, MARGIN)


def area(places):
  dark = np.zeros(TRUTH.shape, bool)
  for place in places:
    dark[place] = True
  return dark


def photographed(dark, paper):
  """The page in gray, with areas as dark as its ink."""
  grain = np.random.default_rng(0).normal(0, 3, dark.shape)
  pixels = cv2.GaussianBlur(np.where(dark | (TRUTH > 0), 12.0, paper), None, 0.6) + grain
  return np.uint8(pixels.clip(0, 255))


@pytest.mark.parametrize("paper", [90, 210])
@pytest.mark.parametrize(
  "places",
  [[np.s_[:40]], [np.s_[-50:, 500:]], [np.s_[:40], np.s_[:, -26:], np.s_[-50:]]],
  ids=["above", "a corner", "three sides"],
)
def test_a_dark_surround_is_background(places, paper):
  dark = area(places)
  labels = staffjax.remove_staff(photographed(dark, paper)).labels
  assert (labels[dark] > 0).mean() < 0.02  # Its rim may stay.
  assert (labels[TRUTH == 2] == 2).mean() > 0.95 and (labels[TRUTH == 1] == 2).mean() < 0.05


@pytest.mark.parametrize(
  "place",
  [np.s_[:40, :40], np.s_[:, -9:], np.s_[:40, 200:600], np.s_[180:240, 100:700]],
  ids=["a block in the corner", "a barline at the edge", "beams at the edge", "a bar inside"],
)
def test_solid_ink_on_a_bilevel_page_is_no_surround(place):
  dark = area([place])
  labels = staffjax.remove_staff(~dark & (TRUTH == 0)).labels
  assert (labels[dark] == 2).mean() > 0.95
