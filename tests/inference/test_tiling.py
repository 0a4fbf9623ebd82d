import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.inference.tiling import Tiler

SIDES = st.integers(1, 90)


@given(SIDES, SIDES, st.integers(1, 6), st.integers(0, 20), st.booleans(), st.floats(0, 0.05))
def test_centres_put_the_page_back_together(height, width, blocks, halo, only_ink, density):
  page = np.where(np.random.default_rng(0).random((height, width)) < density, 0, 255).astype("u1")
  tiler = Tiler(size=8 * blocks, halo=halo, stride=8)
  side, rebuilt = tiler.size + 2 * halo, np.full_like(page, 255 if only_ink else 7)
  padded = np.pad(page, ((halo, side), (halo, side)), constant_values=255)
  for top, left in tiler.corners(page, only_ink=only_ink):
    tile = np.empty((side, side, 1), np.uint8)
    tiler.cut(page, (top, left), tile, white_beyond=True)
    assert top % 8 == left % 8 == 0
    np.testing.assert_array_equal(tile[..., 0], padded[top : top + side, left : left + side])
    tiler.place(rebuilt, (top, left), tile[halo : side - halo, halo : side - halo, 0])
  np.testing.assert_array_equal(rebuilt, page)


def test_bare_paper_needs_no_tile():
  paper = np.full((100, 100), 255, np.uint8)
  assert Tiler(size=32, halo=8, stride=8).corners(paper, only_ink=True) == []
