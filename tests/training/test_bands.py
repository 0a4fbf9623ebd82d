import cv2
import numpy as np
import pytest

from staffjax._src.data.patches import overlays
from staffjax._src.data.patches.bands import cut_bands
from staffjax._src.data.patches.scenes import Scene
from staffjax._src.data.patches.targets import Target, targets_of
from staffjax._src.data.synthesis.mishaps import with_mishaps
from staffjax._src.pages.staves.bands import MIDDLE, ROWS


def scene_of(labels, lines=(), spacing=20, bilevel=True):
  pixels, staves = (labels == 0) * np.uint8(255), [(lines, spacing)] if lines else []
  return Scene(
    pixels=pixels,
    labels=labels,
    whole=labels,
    staves=staves,
    spacing=spacing,
    bilevel=bilevel,
    exact=True,
  )


def ruled(spacing=20, slope=0.0):
  labels, xs = np.zeros((11 * spacing, 24 * spacing), np.uint8), np.arange(24 * spacing)
  lines = [np.stack([xs, spacing * n + slope * (xs - xs.mean())], axis=1) for n in range(3, 8)]
  for line in lines:
    labels[abs(np.arange(len(labels))[:, None] - line[:, 1]) <= 1] = 1
  return labels, lines


@pytest.mark.parametrize("seed", range(8))
def test_a_band_says_where_its_line_runs_at_any_spacing_and_slope(seed):
  rng = np.random.default_rng(seed)
  spacing = int(rng.integers(14, 36))
  labels, lines = ruled(spacing, rng.uniform(-0.08, 0.08))
  cut = cut_bands(rng, scene_of(labels, lines, spacing), 16, 96, false_share=0)
  dark = (255.0 - cut["bands"][..., MIDDLE]).reshape(16, 24, 4, -1).sum(axis=2)
  centres = (dark * ROWS[MIDDLE]).sum(axis=2) / dark.sum(axis=2).clip(1)
  misses = (centres - cut["centre"])[cut["on_line"]]
  assert cut["on_line"].mean() > 0.95 and abs(misses).mean() < 0.02
  assert abs(misses).mean() < abs(centres).mean()
  assert cut["bands"][..., MIDDLE][cut["band_targets"] == Target.STAFF].mean() < 80


def test_a_row_of_ledger_lines_is_proposed_and_is_no_staff_line():
  labels, lines = ruled()
  labels[39:42, np.arange(480) % 40 < 32] = 2
  cut = cut_bands(np.random.default_rng(0), scene_of(labels, lines), 64, 96, false_share=1)
  false = ~cut["on_line"].any(axis=1)
  assert 0 < false.sum() < 64
  assert Target.STAFF not in cut["band_targets"][false]
  assert (cut["band_targets"][false] >= Target.SYMBOL).any()


def test_the_hidden_top_of_a_white_note_counts_most_until_the_note_is_open():
  labels, lines = ruled()
  cv2.ellipse(labels, (200, 90), (14, 10), 0, 0, 360, 2, 2)
  assert Target.HIDDEN_RIM in targets_of(scene_of(labels, lines))[78:83, 198:203]
  labels[88:93, 208:220] = 0
  targets = targets_of(scene_of(labels, lines))
  assert Target.HIDDEN_RIM not in targets and Target.HIDDEN_SPINE in targets[78:83, 198:203]


@pytest.mark.parametrize("seed", range(4))
def test_drawn_staves_darken_the_paper_and_leave_the_ink_its_label(seed):
  labels = np.zeros((200, 200), np.uint8)
  labels[:, 90:96] = 2
  lined = overlays.with_drawn_staves(np.random.default_rng(seed), scene_of(labels, bilevel=False))
  np.testing.assert_array_equal(lined.labels == 2, labels == 2)
  assert lined.pixels[lined.labels == 1].mean() < lined.pixels[lined.labels == 0].mean() - 15


@pytest.mark.parametrize("shape", [(60, 80), (60, 80, 3)])
def test_after_any_mishap_solid_ink_is_still_darker_than_its_paper(shape):
  pixels = np.full(shape, 235, np.uint8)
  pixels[20:40] = 30
  results = [with_mishaps(np.random.default_rng(seed), pixels, 20) for seed in range(80)]
  assert 10 < sum(result is not pixels for result in results) < 40
  for result in results:
    assert result.shape == shape and result[26:34].mean() < 0.8 * result[8:14].mean()
