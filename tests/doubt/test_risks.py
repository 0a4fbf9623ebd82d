import dataclasses

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.pages.doubt.places import Place
from staffjax._src.pages.doubt.risks import doubt_from_risks
from tests.staves.pages import staff

SHAPE, STAVES = (400, 800), [staff(60), staff(240)]


def doubt(risks, staves=STAVES, to_page=lambda points: points):
  return doubt_from_risks(risks, 16, to_page, staves, SHAPE)


def risks_with(*blocks):
  risks = np.zeros((25, 50, 3), np.uint8)
  for row, column, kind, risk in blocks:
    risks[row, column, kind] = risk
  return risks


def test_places_come_worst_first_with_their_own_reasons():
  found = doubt(risks_with((4, 10, 0, 90), (4, 11, 0, 60), (16, 3, 2, 200), (20, 20, 1, 3)))
  assert found.places == (
    Place(box=(48, 256, 64, 272), reason="unclear_ink"),
    Place(box=(160, 64, 192, 80), reason="symbols_lost"),
  )
  assert found.score > doubt(risks_with((4, 10, 0, 90))).score > doubt(risks_with()).score == 0


def test_places_of_a_scaled_page_lie_on_the_page_itself():
  (place,) = doubt(risks_with((4, 10, 0, 90)), to_page=lambda p: (p + 0.5) / 2 - 0.5).places
  assert place.box == (80, 32, 88, 40)


@given(st.integers(0, 99), st.floats(0.01, 1))
def test_places_never_cover_much_of_a_page(seed, share):
  rng = np.random.default_rng(seed)
  risks = rng.integers(256, size=(25, 50, 3)) * (rng.random((25, 50, 1)) < share)
  boxes = np.array([place.box for place in doubt(risks.astype(np.uint8)).places])
  assert 0 < np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum() <= 0.03 * 400 * 800


def test_a_staff_that_the_finder_is_unsure_of_comes_first():
  unsure = [STAVES[0], dataclasses.replace(STAVES[1], confidence=0.5)]
  found = doubt(risks_with((4, 10, 0, 90)), unsure)
  assert found.reason == found.places[0].reason == "odd_staff"
  assert found.places[0].box[1] < 240 < 296 < found.places[0].box[3]


def assessed(labels, risks):
  return doubt_from_risks(risks, 16, lambda points: points, STAVES, SHAPE, labels)


def test_an_open_head_in_a_risky_block_is_a_place_and_a_closed_one_is_not():
  spacing, labels = round(STAVES[0].spacing), np.zeros(SHAPE, np.uint8)
  for x in (200, 400):
    cv2.ellipse(labels, (x, 88), (spacing // 2, spacing // 2 - 1), 0, 0, 360, 2, 2)
  labels[70:88, 400:402] = 0
  risks = np.zeros((25, 50, 3), np.uint8)
  risks[4:7, 10:28] = 40, 40, 20
  [(left, top, right, bottom)] = [place.box for place in assessed(labels, risks).places]
  assert left < 400 < right < left + 2 * spacing and top < 82 < bottom
  assert not assessed(labels, 0 * risks).places


def test_unclear_ink_counts_where_nothing_was_kept_and_not_along_strokes():
  labels, risks = np.zeros(SHAPE, np.uint8), np.zeros((25, 50, 3), np.uint8)
  risks[4:6, 10:30, 2] = 60
  lost = assessed(labels, risks)
  labels[60:100, 160:480:8] = 2
  [passage] = lost.places
  assert passage.reason == "unclear_ink" and passage.box[0] <= 160 < 480 <= passage.box[2]
  assert lost.score > 0.3 and assessed(labels, risks).score == 0


def test_a_page_has_twenty_places_at_most():
  assert (
    len(doubt(risks_with(*((5 * r, 3 * c, 0, 99) for r in range(5) for c in range(9)))).places)
    == 20
  )


def test_on_a_worn_page_a_hairline_gap_in_any_head_is_a_place_and_a_risky_junction_is_not():
  spacing, labels = round(STAVES[0].spacing), np.zeros(SHAPE, np.uint8)
  for x, y in ((200, 88), (400, 88), (400, 180)):
    cv2.ellipse(labels, (x, y), (spacing // 2, spacing // 2 - 1), 0, 0, 360, 2, 2)
  labels[70:88, 400] = labels[160:180, 400] = 0
  risks = risks_with((16, 20, 0, 99))
  assert [place.box for place in assessed(labels, risks).places] == [(320, 256, 336, 272)]
  risks[19:, :, 2] = 10
  [(left, top, right, bottom)] = [place.box for place in assessed(labels, risks).places]
  assert left < 400 < right < left + 2 * spacing and top < 82 < bottom
