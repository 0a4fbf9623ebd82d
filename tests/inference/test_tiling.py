import functools

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.pipeline.tiling import Tiler, placed

SIDES, MOST = st.integers(1, 90), (90, 90)
TILERS = [
  Tiler(size=(8, 24)),
  Tiler(size=(32, 16), halo=(5, 20), batch=3),
  Tiler(size=(100, 7), halo=(3, 0), batch=2),
]


@functools.partial(jax.jit, static_argnums=0)
def far_corners(tiler, canvas, size):
  """For each pixel, the sum of the two that lie furthest from it in a tile; and the tiles run."""
  (height, width), (down, across) = tiler.size, tiler.halo

  def step(state, tiles, corners):
    sums = tiles[:, :height, :width] + tiles[:, 2 * down :, 2 * across :]
    return placed(state[0], sums, corners), state[1] + len(tiles)

  return tiler.scan(step, (jnp.zeros(tiler.covered(MOST), int), 0), canvas, size)


@given(SIDES, SIDES, st.sampled_from(TILERS))
def test_one_program_puts_a_page_of_any_size_back_together(height, width, tiler):
  padded = np.pad(np.random.default_rng(0).integers(99, size=MOST), tiler.margins(MOST))
  sums, count = far_corners(tiler, padded, np.array([height, width]))
  wanted = (
    padded[:height, :width] + padded[2 * tiler.halo[0] :, 2 * tiler.halo[1] :][:height, :width]
  )
  np.testing.assert_array_equal(sums[:height, :width], wanted)
  assert count == tiler.count((height, width))
