"""Labels that are inferred for a page are checked against its truth."""

import cv2
import numpy as np
import pytest

from staffjax._src.data.datasets.boxes import LabelledStaff, LabelledSymbol
from staffjax._src.data.labelling.box_labels import with_boxes
from staffjax._src.data.labelling.pseudo_labels import certain_labels
from staffjax._src.data.patches.relining import relined
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from tests.staves.pages import draw, staff

STAFF = staff(60, spacing=24, thickness=3)


@pytest.mark.parametrize("look", ["clean", "gray"])
def test_what_is_certain_on_a_scan_is_right(look):
  truth = damaged_page(Generator(kinds=["piano"], spacing=(20, 20), size=(600, 900)), 0, [look])
  inferred = certain_labels(truth.page, truth.labels > 0, truth.staves)
  known = inferred != label.UNLABELLED
  assert (inferred != np.minimum(truth.labels, 2))[known & (truth.labels > 0)].mean() < 0.005
  assert all((inferred[truth.labels == kind] == kind).mean() > 0.3 for kind in (0, 1, 2))


def test_a_box_makes_a_pale_outline_symbol_along_a_line_too_and_what_has_none_paper():
  lines, ring, ghost = draw([STAFF], (240, 800), notes=False), *np.zeros((2, 240, 800), np.uint8)
  cv2.ellipse(ring, (200, 96), (15, 12), 0, 0, 360, 1, 2)
  cv2.ellipse(ghost, (500, 96), (12, 6), 0, 0, 360, 1, 2)
  shades = np.where(lines > 0, 70, np.where(ring | ghost, 170, 230)).astype(np.uint8)
  page = Page.of(cv2.GaussianBlur(shades, (0, 0), 0.5))
  note = LabelledSymbol(box=(184, 83, 217, 110), kind="note.whole", position="S3", closed=True)
  boxes = [LabelledStaff(box=(20, 20, 780, 200), lines=5, symbols=(note,))]

  # As from a model that sees the lines and nothing else.
  before = certain_labels(page, lines > 0, [STAFF])
  after = with_boxes(before, page, lines, [STAFF], boxes)
  assert not (before == label.SYMBOL).any()
  kept = (after == label.SYMBOL).view(np.uint8)
  assert cv2.connectedComponents(1 - kept, connectivity=4)[0] - 1 == 2
  assert not (kept > cv2.dilate(ring, np.ones((5, 5)))).any()
  assert (before[ghost > 0] == label.UNLABELLED).all()
  assert (after[ghost > 0] == label.BACKGROUND).all()


@pytest.mark.parametrize("seed", range(4))
def test_moved_lines_take_their_labels_along_and_leave_the_symbols(seed):
  labels = draw([staff(100, spacing=24, thickness=3)], (320, 800))
  pixels = np.array([230, 90, 30], np.uint8)[labels]
  lines = staff(100, spacing=24).lines
  moved, truth, found = relined(np.random.default_rng(seed), pixels, labels, lines, 24)
  assert found[0][0, 1] != lines[0][0, 1]
  np.testing.assert_array_equal(truth == label.SYMBOL, labels == label.SYMBOL)
  rows = np.unique(np.nonzero(truth == label.STAFF)[0])
  assert rows.tolist() == [round(line[0, 1]) + by for line in found for by in (-1, 0, 1)]
  assert moved[truth == label.STAFF].max() < 100 < 220 < moved[truth == label.BACKGROUND].min()
