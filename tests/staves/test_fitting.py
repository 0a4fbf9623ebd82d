"""Staves that are fitted together do not disturb one another."""

import cv2
import numpy as np
import pytest

from staffjax._src.pages import labels as label
from staffjax._src.staves.fitting import fit_staves
from staffjax._src.staves.grouping import group_lines
from staffjax._src.staves.strokes import find_strokes


@pytest.mark.parametrize("seed", range(4))
def test_a_staff_is_fitted_the_same_alone_as_among_longer_and_shorter_ones(seed):
  rng = np.random.default_rng(seed)
  labels = np.zeros((700, 1200), np.uint8)
  for top, count, right in ((60, 5, 1199), (260, 4, 400), (460, 5, 830)):
    for y in range(top, top + 16 * count, 16):
      cv2.line(labels, (0, y), (right, y + right // 100), label.STAFF, 2)
      hole = rng.integers(right)
      labels[y - 3 : y + 15, hole : hole + 70] = 0
  page = find_strokes(labels)
  groups = group_lines(page)
  assert sorted(map(len, groups)) == [4, 5, 5]
  for lines, staff in zip(groups, fit_staves(page, groups), strict=True):
    (alone,) = fit_staves(page, [lines])
    np.testing.assert_allclose(staff.lines, alone.lines)
    assert (staff.spacing, staff.thickness) == pytest.approx((alone.spacing, alone.thickness))
