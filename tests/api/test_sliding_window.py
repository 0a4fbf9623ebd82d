import jax
import numpy as np
import pytest
from flax import nnx
from hypothesis import given
from hypothesis import strategies as st

import staffjax


def corners(x):
  """Sees two pixels around, and loses them at the edge."""
  return (x[:, :-4, :-4] - 2 * x[:, 4:, 4:])[..., :2]


@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from([(7, 2), (32, 5)]))
def test_tiles_give_what_the_whole_page_gives(height, width, geometry):
  page = np.random.default_rng(0).random((height, width, 5), np.float32)
  whole = corners(np.pad(page, ((2, 2), (2, 2), (0, 0)), "edge")[None])[0]
  np.testing.assert_allclose(staffjax.sliding_window(corners, page, *geometry), whole, atol=1e-6)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float64])
def test_any_type_of_page_comes_through(dtype):
  page = np.random.default_rng(0).integers(0, 2, (20, 9, 1)).astype(dtype)
  np.testing.assert_array_equal(staffjax.sliding_window(lambda x: x, page, tile=8), page)


def test_one_function_is_traced_once_for_pages_of_all_sizes():
  traces = []

  def double(x):
    traces.append(x.shape)
    return 2 * x

  for side in (5, 40, 90):
    assert (staffjax.sliding_window(double, np.ones((side, side, 1)), tile=16) == 2).all()
  assert traces == [(1, 32, 32, 1)]


def test_a_change_to_a_modules_weights_is_seen():
  module, page = nnx.Linear(1, 1, rngs=nnx.Rngs(0)), np.zeros((9, 9, 1))
  assert not staffjax.sliding_window(module, page, tile=8).any()
  module.bias[...] = jax.numpy.ones(1)
  assert staffjax.sliding_window(module, page, tile=8).all()


@pytest.mark.parametrize(
  ("function", "shape", "message"),
  [(abs, (9, 9), "height, width, channels"), (lambda x: x[..., 0], (9, 9, 1), "fn turns")],
)
def test_a_wrong_shape_is_named(function, shape, message):
  with pytest.raises(staffjax.StaffjaxError, match=message):
    staffjax.sliding_window(function, np.zeros(shape))
