"""`ink` and `min_speck`, and the line network along given staves."""

import dataclasses

import cv2
import numpy as np
import pytest

import staffjax
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.specks import find_specks
from staffjax._src.pipeline.method import NetworkMethod
from tests.samples import handwriting, untrained
from tests.staves.pages import draw, staff

GRAY, BILEVEL = handwriting(0, "gray"), handwriting()


@pytest.mark.parametrize("name", ["default", "sae", "lth"])
def test_ink_keeps_more_or_less_of_a_gray_page_and_leaves_a_bilevel_one(name):
  removers = [staffjax.load(name, ink=ink) for ink in (-1, 0, 1.5)]
  less, usual, more = (remover(GRAY.page.pixels).symbols.sum() for remover in removers)
  assert less < usual < more
  first, *others = (remover(BILEVEL.page.pixels).labels for remover in removers)
  assert all((labels == first).all() for labels in others)
  assert len({remover._method.fingerprint for remover in removers}) == 3


def test_specks_go_but_dots_and_larger_marks_stay():
  staves = [dataclasses.replace(staff(90), spacing=20)]
  kept, specks = np.zeros((2, 200, 400), np.uint8)
  cv2.ellipse(kept, (50, 100), (12, 9), 0, 0, 360, label.SYMBOL, -1)
  kept[90:94, 72:76] = label.SYMBOL  # A small dot after its note.
  cv2.circle(kept, (300, 30), 4, label.SYMBOL, -1)  # A dot that stands alone.
  kept[150, 200:215] = label.TEXT
  specks[120:122, 60:62] = specks[170:174, 300:304] = specks[20, 100:108] = label.SYMBOL
  np.testing.assert_array_equal(find_specks(kept | specks, staves, 0.6), specks > 0)


@pytest.mark.parametrize("name", ["default", "lth"])
def test_a_bilevel_pages_specks_leave_its_symbols_but_stay_ink(name):
  page = (draw([staff(90)], (300, 800)) == 0) * np.uint8(255)
  page[250:252, 400:402] = 0
  plain, clean = staffjax.load(name), staffjax.load(name, min_speck=0.3)
  assert plain(page).symbols[250, 400] and clean(page).staff[250, 400]
  assert plain._method.fingerprint != clean._method.fingerprint


@pytest.mark.parametrize("wrong", [{"ink": "1"}, {"ink": np.nan}, {"min_speck": -1}])
def test_a_wrong_dial_is_named(wrong):
  with pytest.raises(staffjax.StaffjaxError, match=f"{next(iter(wrong))} is"):
    staffjax.load("lth", **wrong)


def labels_along(method, page, staves, known):
  labels = np.full(page.shape, label.UNLABELLED, np.uint8)
  for along in method.read_lines(page, staves):
    ink = np.where(along.symbol < 0, label.STAFF, label.SYMBOL)
    labels[along.pixels] = ink * (known[along.pixels] != label.BACKGROUND)
  return labels


def test_given_staves_are_read_alike_at_any_angle():
  method = NetworkMethod(untrained("line_ink"), precision="float32")
  level = labels_along(method, BILEVEL.page, BILEVEL.staves, BILEVEL.labels)
  near = level != label.UNLABELLED
  assert near[BILEVEL.labels == label.STAFF].mean() > 0.99 and near.mean() < 0.5
  np.testing.assert_array_equal(level[near] > 0, BILEVEL.labels[near] > 0)
  assert {label.STAFF, label.SYMBOL} < set(np.unique(level))

  last = BILEVEL.page.shape[0] - 1
  staves = [
    dataclasses.replace(each, lines=tuple(np.c_[last - xy[:, 1], xy[:, 0]] for xy in each.lines))
    for each in BILEVEL.staves
  ]
  pixels, known = (np.rot90(a, -1).copy() for a in (BILEVEL.page.pixels, BILEVEL.labels))
  upright = labels_along(method, Page.of(pixels), staves, known)
  assert (np.rot90(upright) != level).mean() < 1e-4
  along = method.read_lines(Page.of(pixels), staves)[0]
  assert along.on_line.shape == along.centre.shape == along.risk.shape == (len(along.points),)
  np.testing.assert_allclose(along.points[0], staves[0].lines[0][0], atol=3)
