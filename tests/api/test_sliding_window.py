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


def whole(page):
  return corners(jax.numpy.pad(page, ((2, 2), (2, 2), (0, 0)), "edge")[None])[0]


@pytest.mark.parametrize("batch", [1, 4])
def test_it_works_under_jit_vmap_and_grad(batch):
  def tiled(page):
    return staffjax.sliding_window(corners, page, 7, 2, batch=batch)

  pages = np.random.default_rng(0).random((3, 20, 17, 5), np.float32)
  np.testing.assert_allclose(jax.jit(jax.vmap(tiled))(pages), jax.vmap(whole)(pages), atol=1e-6)
  ours, theirs = (jax.grad(lambda x, f=f: (f(x) ** 2).sum())(pages[0]) for f in (tiled, whole))
  np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_modules_weights_get_their_gradient_from_a_plain_page():
  module, page = nnx.Linear(1, 1, rngs=nnx.Rngs(0)), np.full((9, 11, 1), 2, np.float32)
  slopes = nnx.grad(lambda m: staffjax.sliding_window(m, page, tile=4, batch=4).sum())(module)
  assert (slopes.bias[...].item(), slopes.kernel[...].item()) == (99, 198)


def test_a_plain_call_gives_numpy_even_for_a_jax_array():
  assert type(staffjax.sliding_window(abs, jax.numpy.ones((5, 5, 1)), tile=4)) is np.ndarray
