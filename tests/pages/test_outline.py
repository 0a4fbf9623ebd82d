"""From maps to outlines and halves, and the shipped network on plain cases."""

import cv2
import numpy as np
import pytest

import staffjax
from staffjax._src.data.synthesis.books import VIEWS, photograph_book
from staffjax._src.data.synthesis.drawing import HALF
from staffjax._src.pages import outline
from staffjax._src.pages.page import Cut, Page
from tests.pages.books import on_desk, printed
from tests.staves.pages import staff

SHAPE = 960, 1920
WHOLE = outline.whole_picture(SHAPE)


def maps_of(left=0, top=0, right=192, bottom=192, off=0.0, gutter=None):
  maps = np.zeros((192, 192, 2), np.float32)
  maps[..., 0] = off
  maps[top:bottom, left:right, 0] = 1
  if gutter:
    maps[top:bottom, gutter - 2 : gutter + 2, 1] = 1
  return maps


def test_the_outline_runs_just_inside_the_page_and_along_the_pictures_edge():
  found = outline.decode_outline(maps_of(left=20, bottom=180), SHAPE)
  (left, top), (right, bottom) = found.min(axis=0), found.max(axis=0)
  assert (top, right) == (0, 1919)
  assert 200 <= left < 220 and 885 < bottom <= 900
  assert cv2.contourArea(found.astype(np.int32), oriented=True) > 0


@pytest.mark.parametrize(
  "maps",
  [maps_of(), maps_of(left=20, off=0.2), maps_of(80, 80, 110, 110), 1 - maps_of(60, 60, 90, 90)],
)
def test_in_doubt_the_picture_is_left_whole(maps):
  np.testing.assert_array_equal(outline.decode_outline(maps, SHAPE), WHOLE)


def test_a_spread_is_halved_at_its_gutter_and_a_page_with_a_stub_is_not():
  left, right = outline.halves(WHOLE, maps_of(gutter=100), WHOLE, SHAPE)
  assert left[:, 0].min() == 0 and right[:, 0].max() == 1919
  np.testing.assert_array_equal(left[[1, 2]], right[[0, 3]])
  np.testing.assert_allclose(left[[1, 2], 0], 999.5, atol=2)
  assert len(outline.halves(WHOLE, maps_of(gutter=30), WHOLE, SHAPE)) == 1
  strip = outline.whole_picture((1920, 500))
  assert len(outline.halves(strip, maps_of(gutter=100), strip, (1920, 500))) == 1


def test_what_lies_off_the_page_is_background_but_for_the_pages_own_staves():
  page, shape = np.array([(200, 0), (799, 0), (799, 399), (200, 399)]), (400, 800)
  stub, cut, whole = staves = staff(30, 0, 150), staff(150, 150, 770), staff(290, 230, 770)
  on_page = outline.inside(outline.with_music(page, staves, shape), shape)
  labels = np.ones(shape, np.uint8)
  labels[5:15, 190:230] = labels[25:35, 100:210] = 2
  planes = [np.full_like(labels, value) for value in (5, 50, 200)]
  assert outline.clear_off_page(on_page, labels, planes, staves) == (cut, whole)
  assert labels[:, 200:].all() and labels[120:235, 152:].all()
  assert labels[5:15, 190:].all() and not labels[15:100, :199].any()
  assert [plane[0, 0] for plane in planes] == [255, 0, 0]
  wrong = outline.with_music(page + (400, 0), [stub, whole], shape)
  np.testing.assert_array_equal(wrong, outline.whole_picture(shape))


@pytest.mark.parametrize("negative", [False, True])
def test_a_cut_bilevel_page_has_paper_in_its_corners(negative):
  ink = printed() < 128
  picture = Page.of((ink == negative) * np.uint8(255))
  region = np.array([(100, 50), (500, 50), (100, 450)])
  page = outline.cut_out(picture, Cut(page=1, region=region, outline=region))
  assert page.origin == (100, 50) and page.shape == (401, 401)
  np.testing.assert_array_equal(page.gray[:200, :200] == 0, ink[50:250, 100:300])
  assert (page.gray[210:, 210:] == 255).all() and (page.pixels[210:, 210:] != 255 * negative).all()


@pytest.mark.parametrize("view", sorted(set(VIEWS)))
def test_a_photograph_knows_its_page(view):
  def write(height, width):
    return np.full((height, width, 4), 255, np.uint8)

  books = [photograph_book(np.random.default_rng(seed), write, 160, view) for seed in range(6)]
  for book in books:
    assert not book.planes[cv2.dilate(book.on_page, np.ones((3, 3))) == 0].any()
    assert book.gutter.any() == (view == "spread")
  whole = sum((book.on_page > HALF).all() for book in books)  # A crop may have a footer.
  assert (whole > 3) == (view in ("crop", "screen"))


def test_the_desk_is_no_symbol_and_a_bare_page_is_left_whole():
  remover, page = staffjax.load(), printed()
  picture = on_desk(page)
  cv2.putText(picture, "Mus. ms. 30", (200, 915), cv2.FONT_HERSHEY_SIMPLEX, 0.8, 235, 2)
  alone, result = remover(page), remover(picture)
  unmasked = staffjax.load(mask_background=False)(picture)
  np.testing.assert_array_equal(unmasked.outline, result.outline)
  assert unmasked.labels[880:].any()
  np.testing.assert_array_equal(alone.outline, outline.whole_picture(page.shape))
  corners = [result.outline.min(axis=0), result.outline.max(axis=0)]
  np.testing.assert_allclose(corners, [(70, 70), (669, 869)], atol=14)
  assert not result.labels[~outline.inside(result.outline, result.labels.shape)].any()
  assert result.symbols.sum() == pytest.approx(alone.symbols.sum(), rel=0.05)


@pytest.mark.parametrize(("beyond", "cut"), [(238, False), (200, True), (20, True)])
def test_a_rule_is_no_edge_of_the_page_unless_the_paper_changes_there(beyond, cut):
  maps = maps_of(left=20)
  small = np.full((*maps.shape[:2], 3), 240, np.uint8)
  small[:, :18], small[:, 18:20] = beyond, 30
  found = outline.decode_outline(outline.where_paper_changes(maps, small), SHAPE)
  assert (found[:, 0].min() > 0) == cut


def test_a_strip_is_left_whole_and_a_blank_page_loses_the_facing_stubs():
  strip = outline.decode_outline(maps_of(left=20), (300, 1920))
  np.testing.assert_array_equal(strip, outline.whole_picture((300, 1920)))
  page = np.array([(200, 0), (799, 0), (799, 899), (200, 899)])
  np.testing.assert_array_equal(outline.with_music(page, [staff(30, 0, 150)], (900, 800)), page)
