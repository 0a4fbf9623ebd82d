import dataclasses

import cv2
import numpy as np
import pytest

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from tests.staves.pages import draw, result_of, staff

STAVES = [staff(60, spacing=24), staff(240, spacing=24)]
PAPER = np.array([225, 210, 180])


@pytest.mark.parametrize("turns", [0, 1])
@pytest.mark.parametrize("fault", ["halo", "unlabelled stretch"])
def test_clean_leaves_the_rows_of_a_line_like_the_paper(fault, turns):
  labels = draw(STAVES)
  lines = (labels == label.STAFF).astype(np.float32)
  if fault == "halo":
    ink = np.maximum(0.5 * lines, 0.5 * cv2.GaussianBlur(lines, (0, 0), 4))
  else:
    ink = 0.1 * lines
    stretch = labels[80:115, 250:550]
    stretch[stretch == label.STAFF] = label.BACKGROUND
  ink[labels == label.SYMBOL] = 0.9
  grain = np.random.default_rng(0).normal(0, 2, (*labels.shape, 1))
  pixels = np.rint(PAPER * (1 - ink[..., None]) + grain).astype(np.uint8)
  result = result_of(np.ascontiguousarray(np.rot90(labels, -turns)), 90 * turns)
  result = dataclasses.replace(result, _page=Page.of(np.rot90(pixels, -turns)))
  clean = np.rot90(result.clean(), turns)

  symbols = labels == label.SYMBOL
  np.testing.assert_array_equal(clean[symbols], pixels[symbols])
  bare = ~symbols[50:170].any(axis=0) & (np.abs(np.arange(800) - 400) < 70)
  rows = clean[48:169, bare].mean(axis=1)
  assert np.abs(rows - rows[::24].mean(axis=0)).max() < 2
