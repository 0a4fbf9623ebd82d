import cv2
import numpy as np
import pytest

from staffjax._src.pages.labels import SYMBOL
from staffjax._src.pages.straightening.components import symbol_boxes
from staffjax._src.pages.straightening.sheet import Sheet
from tests.staves.pages import draw, page_of, rotate, staff

STAVES = [staff(80, wave=9), staff(260, lines=4, spacing=18)]
STEPS = range(-3, 10)


def notes():
  """On each staff a clef, then a note at every step: white and black, stems up and down."""
  labels = draw(STAVES, (560, 800), notes=False)
  for one in STAVES:
    cv2.circle(labels, np.rint(one.ends[0] + [14, 0]).astype(int).tolist(), 16, SYMBOL, -1)
    for step in STEPS:
      x = 240 + 48 * step
      y = round(np.interp(x, *one.lines[-1].T) - step * one.spacing / 2)
      cv2.ellipse(labels, (x, y), (9, 6), 0, 0, 360, SYMBOL, 2 if step % 2 else -1)
      side = (step % 3) - 1
      cv2.line(labels, (x + 9 * side, y), (x + 9 * side, y - 42 * side), SYMBOL * abs(side), 2)
  labels[530:540, 400:420] = SYMBOL
  return labels


@pytest.mark.parametrize("angle", [0, 11, -30, 90, -90])
def test_each_note_has_its_staff_and_the_position_of_its_head(angle):
  labels, staves = rotate(notes(), STAVES, angle)
  if angle == 90:  # The staff finder cannot know which way up a page on its side is.
    staves = [type(s)(**vars(s) | {"lines": tuple(p[::-1] for p in s.lines[::-1])}) for s in staves]
  boxes = [box for box in Sheet(page_of(labels), labels, staves).boxes if box.area > 20]
  assert [box.staff for box in boxes] == [0] * 14 + [1] * 14 + [None]
  assert [box.position for box in boxes] == [4, *STEPS, 3, *STEPS, None]


def test_the_boxes_hold_all_the_ink():
  symbols = notes() == SYMBOL
  boxes = symbol_boxes(symbols, STAVES)
  assert sum(box.area for box in boxes) == symbols.sum()
  assert boxes[-1].to_json() == {
    "box": [400, 530, 420, 540], "area": 200, "staff": None, "position": None
  }  # fmt: skip


def test_one_line_takes_the_spacing_of_the_page_and_a_missing_line_keeps_its_number():
  staves = [staff(40, offsets=[0, 14, 42, 56]), staff(200, lines=1)]
  symbols = np.zeros((300, 800), bool)
  symbols[45:50, 100:110] = symbols[184:189, 100:110] = True
  assert [(b.staff, b.position) for b in symbol_boxes(symbols, staves)] == [(0, 7), (1, 2)]


def test_a_page_with_no_staves_or_no_ink():
  assert symbol_boxes(np.zeros((5, 5), bool), STAVES) == []
  (box,) = symbol_boxes(np.ones((5, 4), bool), [])
  assert (box.box, box.staff) == ((0, 0, 4, 5), None)
