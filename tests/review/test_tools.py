import dataclasses

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.apps.review import gestures, messages
from staffjax._src.apps.review.tools import brush, second_best, staff_fitting
from staffjax._src.pages.corrections.patches import paint
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import distances, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline.method import NetworkMethod
from tests import samples
from tests.review import book

TRUTH = book.truth()
STAVES = [
  Staff(
    lines=tuple(
      np.array([[book.LEFT, y + 0.5], [book.RIGHT - 1, y + 0.5]])
      for y in range(top, top + 5 * book.SPACING, book.SPACING)
    ),
    spacing=book.SPACING,
    thickness=2,
  )
  for top in book.TOPS
]
BILEVEL = Page.of(np.where(TRUTH, 0, 255).astype(np.uint8))


def photographed(darkness):
  """Brown ink on grainy paper, under uneven light."""
  light = np.linspace(0.7, 1, darkness.shape[1]) * (1 - cv2.GaussianBlur(darkness, (0, 0), 0.6))
  grain = np.random.default_rng(0).normal(0, 2, darkness.shape)
  return Page.of(
    (light[..., None] * (235, 215, 175) + grain[..., None]).clip(0, 255).astype(np.uint8)
  )


PHOTO = photographed(np.where(TRUTH, 0.75, 0))
PAGES = pytest.mark.parametrize("page", [BILEVEL, PHOTO], ids=["bilevel", "photo"])


def painted(patch):
  labels = np.full(TRUTH.shape, 255, np.uint8)
  if patch:
    paint(labels, patch)
  return labels


@PAGES
def test_a_rough_stroke_over_a_note_takes_the_note_and_not_its_lines(page):
  path = np.array([[76.0, 20], [71, 45], [74, 60], [66, 67]])
  taken = painted(brush.brush(page, STAVES, path, 11, 2, follow=True)) == 2
  note = np.zeros_like(taken)
  note[:, 55:80] = TRUTH[:, 55:80] == 2
  note[120:] = False
  assert (taken & note).sum() >= 0.97 * note.sum()
  assert not (taken & ~cv2.dilate(note.view(np.uint8), np.ones((3, 3))).view(bool)).any()


@PAGES
def test_a_stroke_along_a_line_means_that_stretch_of_it(page):
  path = np.array(book.dash_stroke()["points"], float)
  rows, columns = np.nonzero(painted(brush.brush(page, STAVES, path, 5, 2, follow=True)) == 2)
  assert set(rows) == {64, 65}
  assert abs(columns.min() - 500) <= 1 and abs(columns.max() - 529) <= 1


@PAGES
def test_a_box_of_line_spares_the_symbols_in_it(page):
  labels = painted(brush.box(page, STAVES, np.array([[0.0, 0], [639, 125]]), 1, follow=True))[:125]
  assert (labels[TRUTH[:125] == 2] == 255).all()
  assert (labels[TRUTH[:125] == 1] == 1).mean() > 0.95


@PAGES
def test_paper_clears_a_speck_but_not_a_stem_that_it_grazes(page):
  stem = np.s_[150:168, 308:310]
  assert (TRUTH[stem] == 2).all()
  path = np.array([[302.0, 137], [301, 150]])
  labels = painted(brush.brush(page, STAVES, path, 10, 0, follow=True))
  assert (labels[book.SPECK] == 0).all() and (labels[stem] == 255).all()


def test_a_stroke_finds_a_hairline_that_is_hardly_darker_than_the_paper_but_no_grain():
  hairline = cv2.line(np.zeros(TRUTH.shape, np.float32), (480, 130), (540, 145), 0.1, 1)
  page = photographed(np.maximum(np.where(TRUTH, 0.75, 0), hairline))
  path = np.array([[478.0, 131], [510, 135], [542, 147]])
  taken = painted(brush.brush(page, STAVES, path, 6, 2, follow=True)) == 2
  assert taken[hairline > 0].mean() > 0.9 and taken.sum() < 4 * np.count_nonzero(hairline)
  assert brush.brush(PHOTO, STAVES, path, 6, 2, follow=True) is None


def test_paper_over_a_blot_leaves_the_line_under_it_and_no_crumb_beside_it():
  shown = TRUTH.copy()
  shown[58:72, 520:534] = shown[57:59, 526:528] = shown[53:55, 530:532] = 2
  page = photographed(np.where(shown, 0.75, 0))
  patch = brush.box(page, STAVES, np.array([[517.0, 58], [537, 75]]), 0, follow=True)
  paint(shown, brush.with_crumbs(patch, shown, book.SPACING))
  assert not (shown[56:75, 515:540] == 2).any() and (shown[53:55, 530:532] == 2).all()
  assert (shown[64:66, 515:540] == 1).any(axis=0).all() and not shown[68:72, 515:540].any()


def test_a_box_closes_a_ring_that_lies_between_lines_and_finds_its_hairline():
  ring, hairline = np.zeros((2, *TRUTH.shape), np.float32)
  cv2.ellipse(ring, (520, 71), (9, 7), 0, 0, 360, 0.75, 2)
  cv2.line(hairline, (529, 71), (534, 20), 0.35, 1)
  ghost = cv2.GaussianBlur(cv2.circle(np.zeros_like(ring), (510, 30), 6, 0.3, -1), (0, 0), 3)
  page = photographed(np.maximum.reduce([np.where(TRUTH, 0.75, 0), ring, hairline, ghost]))
  taken = painted(brush.box(page, STAVES, np.array([[500.0, 10], [535, 90]]), 2, follow=True)) == 2
  _, paper = cv2.connectedComponents((~taken).view(np.uint8), connectivity=4)
  assert paper[71, 520] not in (0, paper[0, 0])
  assert taken[hairline > 0].mean() > 0.8
  assert not taken[20:40, 500:520].any() and not taken[:, :508].any()


@given(
  points=st.lists(
    st.tuples(st.integers(-900, 900), st.integers(-900, 900)), min_size=1, max_size=4
  ),
  radius=st.sampled_from([0.5, 4, 60]),
  value=st.sampled_from([1, 2]),
  follow=st.booleans(),
  staves=st.sampled_from([[], STAVES]),
)
def test_no_gesture_makes_ink_of_the_paper_of_a_bilevel_page(points, radius, value, follow, staves):
  path = np.array(points, float)
  for patch in (
    brush.brush(BILEVEL, staves, path, radius, value, follow=follow),
    brush.box(BILEVEL, staves, path[[0, -1]], value, follow=follow),
  ):
    labels = painted(patch)
    assert np.isin(labels[TRUTH == 0], (0, 255)).all() and (labels[TRUTH > 0] != 0).all()


def off_by(staff, wanted):
  assert len(staff.lines) == len(wanted.lines)
  pairs = zip(staff.lines, wanted.lines, strict=True)
  return max(distances(resample(line, 20)[1:-1], true).max() for line, true in pairs)


@PAGES
@pytest.mark.parametrize("others", [[], STAVES[:1]], ids=["alone", "among others"])
def test_a_rough_drag_finds_the_staff_under_it(page, others):
  staff = staff_fitting.new_staff(page, others, np.array([605.0, 190]), np.array([33.0, 207]))
  assert off_by(staff, STAVES[1]) < 1 and staff.spacing == pytest.approx(14, abs=0.3)
  assert (
    staff_fitting.new_staff(Page.of(page.pixels[360:]), [], *np.array([[9.0, 9], [600, 9]])) is None
  )


def test_a_new_staff_follows_a_curve_and_counts_its_own_lines():
  xs, pixels = np.arange(20, 620), np.full((300, 640), 255, np.uint8)
  lines = tuple(np.c_[xs, 100 + 16 * k + 9 * np.sin(xs / 150)] for k in range(4))
  cv2.polylines(pixels, [np.rint(line * 16).astype(np.int32) for line in lines], False, 0, 2, 8, 4)
  staff = staff_fitting.new_staff(
    Page.of(pixels), STAVES, np.array([20.0, 125]), np.array([619.0, 120])
  )
  assert off_by(staff, Staff(lines=lines, spacing=16, thickness=2)) < 1.5


@pytest.mark.parametrize("kept", [np.s_[1:], np.s_[:-1], np.s_[2:3]])
def test_more_lines_go_where_the_ink_is_and_fewer_drop_the_false_ones(kept):
  short = Staff(lines=STAVES[1].lines[kept], spacing=14, thickness=2)
  assert off_by(staff_fitting.with_line_count(PHOTO, short, 5), STAVES[1]) < 1
  seven = staff_fitting.with_line_count(PHOTO, short, 7)
  assert off_by(staff_fitting.with_line_count(PHOTO, seven, 5), STAVES[1]) < 1


def test_a_moved_line_lands_on_the_ink_and_an_end_where_it_is_put():
  astray = staff_fitting.moved(PHOTO, STAVES[1], 0, -8, snap=False)
  assert off_by(astray, STAVES[1]) == pytest.approx(8)
  assert off_by(staff_fitting.moved(PHOTO, astray, 0, 5, snap=True), STAVES[1]) < 1
  cut = staff_fitting.with_end(PHOTO, STAVES[1], 0, np.array([300.0, 0]))
  whole = staff_fitting.with_end(PHOTO, cut, 0, np.array([30.0, 0]))
  assert (cut.ends[0, 0], whole.ends[0, 0]) == pytest.approx((300, 30))
  assert off_by(whole, STAVES[1]) < 1
  assert staff_fitting.with_end(PHOTO, cut, 1, np.array([100.0, 0])) is None


@pytest.mark.parametrize("look", [lambda ink: Page.of(np.uint8(~ink * 255)), photographed])
def test_a_row_of_ledger_lines_goes_before_a_line_that_beams_hide(look):
  ink = np.zeros(TRUTH.shape, bool)
  ink[170:228:14, 30:610] = ink[171:228:14, 30:610] = True
  ink[156:158, 120:610] = np.arange(490) % 28 < 23
  ink[222:232, 120:600] = True
  page = look(ink * 0.75 if look is photographed else ink)
  lines = (STAVES[1].lines[0] - (0, 14), *STAVES[1].lines)
  six = Staff(lines=lines, spacing=14, thickness=2)
  assert off_by(staff_fitting.with_line_count(page, six, 5), STAVES[1]) < 1
  four = Staff(lines=lines[1:5], spacing=14, thickness=2)
  assert off_by(staff_fitting.with_line_count(page, four, 5), STAVES[1]) < 5


def test_a_click_takes_a_speck_or_a_scrap_of_line_but_no_note():
  shown = TRUTH.copy()
  shown[book.DASH] = 2
  for point, part, value in (((307, 137), book.SPECK, 0), ((515, 64), book.DASH, 1)):
    labels = painted(brush.speck(BILEVEL, STAVES, shown, np.array(point), 3))
    assert (labels[part] == value).all() and (labels != 255).sum() == labels[part].size
  for point in ((66, 63), (320, 137), (-900, 5000)):
    assert brush.speck(BILEVEL, STAVES, shown, np.array(point), 3) is None


def test_a_deleted_staff_gets_back_the_ink_that_a_line_gesture_took(out, client):
  along = {"kind": "brush", "points": [[100, 304], [400, 305]], "radius": 5, "label": 1}
  form = client.edit("p1", along)["staves"][2]
  client.edit("p1", {"kind": "delete_staff", "staff": form})
  assert "no longer there" in client.edit("p1", {"kind": "delete_staff", "staff": form})["said"]
  client.written()
  np.testing.assert_array_equal(book.symbols(out, "p1")[book.FORM], TRUTH[book.FORM] > 0)


def shown_as(labels, staves=STAVES):
  page = Page.of(np.where(labels, 0, 255).astype(np.uint8))
  return MethodResult(labels=labels, method="drawn", _page=page, _staves=tuple(staves))


def test_a_long_line_stroke_takes_scraps_and_opens_no_notehead():
  labels = TRUTH.copy()
  cv2.rectangle(labels, (480, 55), (491, 65), 2, 1)
  labels[64:66, 480:492] = labels[61:68, 520:527] = labels[64:66, 540:570] = 2
  labels[55:64, [481, 490]] = 2
  stroke = messages.Brush(points=[(460, 65), (600, 64)], radius=5, label=1)
  paint(after := labels.copy(), gestures.paint(shown_as(labels), stroke, "").patch)
  assert (after[64:66, 480:492] == 2).all() and not (after[55:70, 500:600] == 2).any()


def test_a_staff_that_is_added_again_gets_the_methods_labels_back():
  labels = TRUTH.copy()
  labels[book.DASH] = 2
  start, drag = shown_as(labels), messages.AddStaff(start=(30, 78), end=(609, 78))
  entry = gestures.restaff(start, shown_as(labels, STAVES[1:]), drag, "", None)
  np.testing.assert_array_equal(painted(entry.patch)[:125] == 1, labels[:125] == 1)


def test_the_line_network_decides_along_a_stroke_and_a_new_staff():
  method = NetworkMethod(samples.untrained("line_ink"), precision="float32")
  missed = shown_as(np.where(TRUTH, 2, 0).astype(np.uint8), STAVES[1:])

  def reader(page, staves):
    """An untrained network has no opinion, so it is made to take the left half."""
    found = method.read_lines(page, staves)
    return [dataclasses.replace(a, symbol=np.where(a.pixels[1] < 300, -9, 9)) for a in found]

  drag = messages.AddStaff(start=(30, 78), end=(609, 78))
  added = painted(gestures.restaff(missed, missed, drag, "", reader).patch) == 1
  stroke = messages.Brush(points=[(200, 171), (400, 170)], radius=4, label=1)
  stroked = painted(gestures.paint(missed, stroke, "", reader).patch) == 1
  assert added[50:108:14, 40:300].all() and not added[:, 300:].any() and not added[125:].any()
  assert stroked[170, 270:300].all() and not stroked[:, 300:].any() and not stroked[:, :190].any()


@pytest.mark.parametrize("gap", [1, 4])
def test_the_second_best_answer_closes_an_open_head_and_leaves_its_hole(gap):
  ring = cv2.ellipse(np.zeros_like(TRUTH), (520, 137), (9, 7), 0, 0, 360, 2, 2)
  labels = np.maximum(TRUTH, ring)
  labels[125:135, 518 : 518 + gap] = 0
  result = dataclasses.replace(shown_as(labels), _page=PHOTO)
  for chances in (None, np.where(ring, 60, 0).astype(np.uint8)):
    paint(after := labels.copy(), second_best.joined(result, chances, (519, 133)))
    _, paper = cv2.connectedComponents((after < 2).view(np.uint8), connectivity=4)
    assert paper[137, 520] not in (0, paper[0, 0]) and (after != labels).sum() < 30
  assert second_best.joined(shown_as(labels), None, (519, 133)) is None  # Bilevel paper stays.
  assert second_best.joined(result, None, (-99, 5000)) is None
