import functools

import cv2
import jax
import numpy as np
import pytest

import staffjax
from tests.samples import handwriting

pytestmark = pytest.mark.slow
SIDE = 420


@functools.cache
def remover(name="default"):
  return staffjax.load(name, precision="float32")


def page(look="bilevel", spacing=16, degrees=0):
  side = SIDE * 16 // spacing
  pixels = handwriting(2, look, (max(side, SIDE),) * 2).page.pixels[:side, :side]
  pixels = cv2.resize(pixels, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
  turn = cv2.getRotationMatrix2D(((SIDE - 1) / 2,) * 2, degrees, 1)
  return cv2.warpAffine(pixels, turn, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)


def differing(name, pixels):
  """The share of the ink on which the two disagree."""
  wanted, found = remover(name)(pixels), np.asarray(remover(name).page_function(pixels))
  assert found.dtype == np.uint8 and wanted.staff.any()
  return (found != wanted.labels).sum() / (wanted.labels > 0).sum()


@pytest.mark.parametrize("look", ["bilevel", "gray", "colour"])
@pytest.mark.parametrize("negative", [False, True])
def test_it_gives_the_removers_labels(look, negative):
  assert differing("default", ~page(look) if negative else page(look)) < 0.001


@pytest.mark.parametrize(("spacing", "degrees"), [(8, 0), (48, 0), (16, 90), (16, -20)])
def test_it_scales_and_turns_a_page_as_the_remover_does(spacing, degrees):
  assert differing("default", page("gray", spacing, degrees)) < 0.02


@pytest.mark.parametrize("look", ["bilevel", "gray"])
def test_a_network_with_one_output_has_one_too(look):
  # It needs this page enlarged, which OpenCV does in fixed point.
  assert differing("sae", page(look)) < 0.02


def test_it_works_under_jit_and_vmap():
  pages = np.stack([page(), page("gray"), page("gray", 8)])
  together = jax.jit(jax.vmap(remover().page_function))(pages)
  np.testing.assert_array_equal(together, [remover().page_function(one) for one in pages])


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_it_lowers_for_accelerators(platform):
  exported = jax.export.export(jax.jit(remover().page_function), platforms=[platform])(page())
  assert exported.out_avals[0].shape == (SIDE, SIDE)


@pytest.mark.parametrize("wrong", [np.zeros((9, 9)), np.zeros((2, 9, 9), np.uint8), "page.png"])
def test_what_is_no_page_is_named(wrong):
  with pytest.raises(staffjax.StaffjaxError, match="takes a uint8 array"):
    remover().page_function(wrong)
