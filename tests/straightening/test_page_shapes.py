"""Pages whose pixels are not square, and pages that are very wide."""

import dataclasses

import cv2
import numpy as np
import pytest

from benchmarks.straightening import panorama
from staffjax._src.pages.labels import SYMBOL
from staffjax._src.pages.straightening.aspect import square_dpi
from staffjax._src.pages.straightening.mesh import grid
from tests.staves.pages import page_of, rotate
from tests.straightening.scores import PIANO, dark_rows, engraved, with_staves


def faxed(labels, staves, dpi):
  """Half the pixels along the axis of the lower resolution."""
  step = np.where(np.array(dpi) < max(dpi), 2, 1)
  coarse = np.ascontiguousarray(labels[:: step[1], :: step[0]])
  lines = [tuple(line / step for line in one.lines) for one in staves]
  moved = [
    dataclasses.replace(s, lines=p, spacing=s.spacing / step[1])
    for s, p in zip(staves, lines, strict=True)
  ]
  return dataclasses.replace(with_staves(coarse, moved), _page=page_of(coarse, dpi=dpi))


@pytest.mark.parametrize("dpi", [(200, 100), (100, 200)])
@pytest.mark.parametrize("angle", [0, 8])
def test_a_circle_on_a_fax_comes_out_round(dpi, angle):
  labels = engraved()
  cv2.circle(labels, (400, 30), 20, SYMBOL, -1)
  labels, staves = rotate(labels, PIANO, angle)
  result, square = faxed(labels, staves, dpi), with_staves(labels, staves)
  assert result.systems == [(0, 1), (2, 3)]
  for found, wanted in ((result.flat(), square.flat()), (result.strips()[0], square.strips()[0])):
    assert found.pixels.shape == pytest.approx(wanted.pixels.shape, rel=0.01)
    stats = cv2.connectedComponentsWithStats(found.symbols.view(np.uint8))[2][1:]
    width, height = stats[stats[:, 1].argmin(), 2:4]
    assert width == pytest.approx(height, abs=3) and width > 38
    on_line = found.from_page(result.staves[0].lines[0])[:, 1]
    np.testing.assert_allclose(on_line, found.levels[0][0], atol=1.1)


@pytest.mark.parametrize(
  ("dpi", "shape"), [((204, 102), (80, 60)), ((300, 299.9), (40, 60)), ((300, 1), (40, 60))]
)
def test_a_page_with_no_staves_is_stretched_unless_the_ratio_is_rounding_or_a_mistake(dpi, shape):
  labels = np.eye(40, 60, dtype=np.uint8) * SYMBOL
  flat = dataclasses.replace(with_staves(labels, []), _page=page_of(labels, dpi=dpi)).flat()
  assert flat.pixels.shape == flat.symbols.shape == shape
  assert square_dpi(dpi) == ((204, 204) if shape[0] == 80 else dpi)


@pytest.mark.parametrize("angle", [-6, 3])
def test_a_very_wide_tilted_page_is_flattened_whole_on_a_canvas_of_its_own_size(angle):
  labels, staves = rotate(engraved(), PIANO, angle)
  wide = panorama(with_staves(labels, staves), 16)
  flat = wide.flat()
  assert flat.pixels.size < 1.6 * wide.labels.size
  assert wide.systems == [(n, n + 1) for n in range(0, 64, 2)]
  assert flat.symbols.sum() == pytest.approx(wide.symbols.sum(), rel=0.04)
  for index, levels in zip(flat.staves, flat.levels, strict=True):
    lines = flat.from_page(wide.staves[index].lines)
    assert np.abs(lines[..., 1] - np.array(levels)[:, None]).max() < 0.5
    (left, right), top = lines[0, [0, -1], 0].astype(int), round(levels[0]) - 5
    rows = top + dark_rows(flat.pixels[top : top + 66, left:right], 0.5)
    np.testing.assert_allclose(rows, levels, atol=1.1)
  height, width = wide.labels.shape
  points = grid(np.linspace(0, width - 1, 400), np.linspace(0, height - 1, 9))
  there = flat.from_page(points)
  assert (there > -2).all() and (there < np.array(flat.pixels.shape[::-1]) + 1).all()
  np.testing.assert_allclose(flat.to_page(there), points, atol=1e-3)


def test_a_very_wide_page_with_tilted_music_at_one_end_stays_small():
  labels, staves = rotate(engraved(), PIANO, 20)
  wide = with_staves(np.pad(labels, [(0, 0), (0, 20_000)]), staves)
  flat = wide.flat()
  assert flat.pixels.size < 3.2 * wide.labels.size
  assert wide.systems == [(0, 1), (2, 3)]
  assert np.ptp(flat.from_page(staves[0].lines[0])[:, 1]) < 0.5
