"""Geometry's say, on labels with the faults that networks make."""

import concurrent.futures
import contextlib
import dataclasses
import os
import signal
import time

import cv2
import numpy as np
import pytest

from staffjax._src.inference.correction import correct
from staffjax._src.inference.correction.correct import corrected
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.system import pool
from tests.staves.pages import draw, result_of, rotate, staff

PAGE = draw([staff(90), staff(270)], (440, 800))


def strokes(*polylines):
  ink = np.zeros(PAGE.shape, np.uint8)
  for points in polylines:
    cv2.polylines(ink, [np.array(points, np.int32)], False, 1)
  return cv2.dilate(ink, np.ones((2, 1), np.uint8)) > 0


def grid(left, top, step, columns, rows):
  right, bottom = left + step[0] * (columns - 1), top + step[1] * (rows - 1)
  level = strokes(*[[(left, y), (right, y)] for y in range(top, bottom + 1, step[1])])
  upright = strokes(*[[(x, top), (x, bottom)] for x in range(left, right + 1, step[0])])
  return level, upright


def marked(taken, kept=False):
  """The truth with more symbols on it, and the same with `taken` labelled staff."""
  truth = PAGE.copy()
  truth[taken | kept] = label.SYMBOL
  found = truth.copy()
  found[taken > (kept | (PAGE > 0))] = label.STAFF
  return truth, found


def ledger_lines(pitch):
  places = [(x, y) for x in range(100, 740, pitch) for y in (160, 174, 188, 202)]
  stems = strokes(*[[(x + 18, 130), (x + 18, y + 6)] for x, y in places])
  return strokes(*[[(x, y), (x + 24, y)] for x, y in places]), stems


LOOKALIKES = {
  "hairpin": (strokes([(700, 158), (100, 165), (700, 172)]),),
  "volta bracket": (strokes([(300, 68), (640, 68)]), strokes([(300, 68), (300, 84)])),
  "lyric extender": (strokes([(200, 185), (420, 185)]),),
  "stray line": (strokes([(30, 347), (770, 347)]),),
  "rule": (strokes([(30, 400), (770, 400)]),),
  "tie in a space": (strokes([(160, 112), (170, 110), (190, 110), (200, 112)]),),
  "ledger lines": ledger_lines(34),
  "ledger lines that touch": ledger_lines(25),
  "small chord grid": grid(200, 20, (9, 11), 6, 5),
  "large chord grid": grid(400, 170, (17, 18), 6, 5),
}


def assert_mended(found, truth, lines, angle=0, left=0.1):
  wrong = np.count_nonzero(found != truth)
  result = corrected(result_of(found, angle))
  assert [len(s.lines) for s in result.staves] == lines
  assert np.count_nonzero(result.labels != truth) < left * wrong


@pytest.mark.parametrize("name", LOOKALIKES)
def test_strokes_on_no_staff_are_given_back(name):
  truth, found = marked(*LOOKALIKES[name])
  assert_mended(found, truth, [5, 5], left=0.02)


@pytest.mark.parametrize("angle", [0, 3, 30, 90, -70])
def test_works_at_any_angle(angle):
  truth, found = marked(*LOOKALIKES["hairpin"])
  found[268:273][found[268:273] == label.STAFF] = label.SYMBOL
  truth, found = (rotate(labels, [], angle)[0] for labels in (truth, found))
  assert_mended(found, truth, [5, 5], angle)


@pytest.mark.parametrize("line", range(5))
def test_a_thick_line_that_was_left_goes(line):
  thick = draw([staff(90 + 14 * line, lines=1, thickness=4)], PAGE.shape, notes=False)
  assert_mended(np.maximum(PAGE, thick * label.SYMBOL), np.maximum(PAGE, thick), [5, 5])


@pytest.mark.parametrize("thickness", [5, 7])
def test_beams_along_most_of_a_line_stay(thickness):
  truth = PAGE.copy()
  truth[101 : 101 + thickness, 40:760][:, np.arange(720) % 120 < 104] = label.SYMBOL
  np.testing.assert_array_equal(corrected(result_of(truth.copy())).labels, truth)


def test_a_beam_little_thicker_than_its_line_stays():
  truth = draw([staff(60, spacing=22, thickness=8), staff(260, spacing=22, thickness=8)])
  truth[99:110, 100:500] = label.SYMBOL
  np.testing.assert_array_equal(corrected(result_of(truth.copy())).labels, truth)


def test_a_scrap_of_line_goes_but_a_tie_along_it_stays():
  tie = strokes([(160, 97), (172, 90), (190, 90), (202, 97)])
  truth, found = marked(np.zeros_like(tie), tie)
  found[270:272, 180:200] = label.SYMBOL
  np.testing.assert_array_equal(corrected(result_of(found)).labels, truth)


@pytest.mark.parametrize("among_others", [False, True])
def test_a_staff_of_one_line_that_was_left_goes_but_a_rule_stays(among_others):
  others = [staff(40)] if among_others else []
  truth = draw([*others, staff(190, lines=1), staff(300, lines=1)], PAGE.shape)
  truth[400:402, 30:770] = label.SYMBOL
  found = truth.copy()
  found[150:][found[150:] > 0] = label.SYMBOL
  assert_mended(found, truth, [5] * among_others + [1, 1])


@pytest.mark.parametrize("mistaken", [False, True])
def test_a_table_stays(mistaken):
  level, upright = grid(40, 40, (180, 110), 5, 4)
  truth = (level | upright) * np.uint8(label.SYMBOL)
  result = corrected(result_of(truth - (level > upright) * np.uint8(mistaken)))
  assert result.staves == []
  np.testing.assert_array_equal(result.labels, truth)


@pytest.mark.parametrize("beside_others", [False, True])
def test_a_staff_that_cannot_be_traced_keeps_its_labels(beside_others):
  labels = np.zeros((900, 800), np.uint8)
  labels[:440] = PAGE * beside_others
  for radius in range(140, 200, 14):
    cv2.circle(labels, (400, 670), radius, label.STAFF, 2)
  kept = corrected(result_of(labels.copy())).labels == labels
  assert kept[labels > 0].mean() > 0.995


def test_faint_strokes_from_overleaf_become_paper():
  truth, found = marked(*LOOKALIKES["rule"])
  shades = np.where(PAGE > 0, 30, np.where(truth > 0, 200, 230)).astype(np.uint8)
  result = corrected(dataclasses.replace(result_of(found), _page=Page.of(shades)))
  np.testing.assert_array_equal(result.labels, PAGE)


def test_a_page_with_no_staves_gets_back_the_rest_of_a_rule_but_no_stain_or_page_edge():
  truth, gray = np.zeros((400, 800), np.uint8), np.full((400, 800), 220, np.uint8)
  truth[100:120, 100:700] = truth[200:230, 300:306] = truth[390:, :400] = label.SYMBOL
  gray[truth > 0] = gray[210:290, 306:400] = gray[390:] = 40
  found = truth.copy()
  found[100:120, 300:550] = label.BACKGROUND
  result = corrected(dataclasses.replace(result_of(found), _page=Page.of(grainy(gray))))
  np.testing.assert_array_equal(result.labels[:390], truth[:390])
  assert not result.labels[390:, 400:].any()


def grainy(gray):
  return (gray + np.random.default_rng(0).normal(0, 3, gray.shape)).clip(0, 255).astype(np.uint8)


def test_probabilities_follow_the_labels():
  truth, found = marked(*LOOKALIKES["hairpin"])
  chances = (15 + 210 * np.eye(3, dtype=np.uint8))[found]
  result = corrected(dataclasses.replace(result_of(found), probabilities=chances))
  np.testing.assert_array_equal(result.probabilities.argmax(axis=-1), truth)
  assert (result.probabilities.sum(axis=-1) == 255).all()


def test_worker_processes_make_the_same_corrections(monkeypatch):
  truth, found = marked(*LOOKALIKES["hairpin"])
  chances = (15 + 210 * np.eye(3, dtype=np.uint8))[found]

  def mended(_=None):
    result = dataclasses.replace(result_of(found.copy()), probabilities=chances.copy())
    return corrected(result, pool.elsewhere)

  here, deadline = mended(), time.monotonic() + 60
  with contextlib.closing(pool.Pool(1, patience=0)) as workers:
    monkeypatch.setitem(pool._pools, os.getpid(), workers)
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
      while not workers.workers and time.monotonic() < deadline:
        list(threads.map(mended, range(4)))
        time.sleep(0.05)
    with monkeypatch.context() as patch:
      patch.delattr(correct, "trace")  # So only a worker can.
      there = mended()
    (worker,) = workers.workers
    monkeypatch.setattr(worker.process, "poll", lambda: None)  # It dies unnoticed.
    os.kill(worker.process.pid, signal.SIGKILL)
    after_a_kill = mended()

  for result in (there, after_a_kill):
    np.testing.assert_array_equal(result.labels, truth)
    np.testing.assert_array_equal(result.probabilities, here.probabilities)
    np.testing.assert_array_equal(result.staves[1].lines[2], here.staves[1].lines[2])


def photographed(dark, paper=210):
  """The page in gray with black areas, all of which a network took for symbols."""
  found = result_of(np.where(dark, label.SYMBOL, PAGE).astype(np.uint8))
  page = Page.of(grainy(np.where(dark | (PAGE > 0), 12, paper)))
  return corrected(dataclasses.replace(found, _page=page)).labels


def area(*places):
  inside = np.zeros(PAGE.shape, bool)
  for place in places:
    inside[place] = True
  return inside


@pytest.mark.parametrize("paper", [90, 210])
@pytest.mark.parametrize(
  "dark", [area(np.s_[:40]), area(np.s_[-50:, 500:]), area(np.s_[:40], np.s_[:, -26:], np.s_[400:])]
)
def test_a_dark_surround_is_background(dark, paper):
  np.testing.assert_array_equal(photographed(dark, paper), PAGE)


@pytest.mark.parametrize(
  "place",
  [np.s_[:40, :40], np.s_[:, -9:], np.s_[:40, 200:600], np.s_[180:240, 100:700]],
  ids=["a block in the corner", "a barline at the edge", "beams at the edge", "a bar inside"],
)
def test_solid_ink_is_no_surround(place):
  dark = area(place)
  assert (photographed(dark)[dark] == label.SYMBOL).all()
