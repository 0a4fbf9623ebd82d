import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.pages.page import Page
from tests.samples import handwriting


def assert_ink_is_ink(pixels):
  plain, inverted = Page.of(pixels), Page.of(~pixels)
  assert (plain.negative, inverted.negative) == (False, True)
  assert np.abs(plain.gray.astype(int) - inverted.gray).max() <= 1


@pytest.mark.parametrize("look", ["bilevel", "gray", "colour"])
def test_a_page_and_its_negative_read_alike(look):
  assert_ink_is_ink(handwriting(0, look).page.pixels)


@given(spacing=st.integers(30, 110), note=st.floats(0.5, 0.95), seed=st.integers(0, 99))
def test_large_solid_notes_in_a_tight_crop_are_ink(spacing, note, seed):
  rng = np.random.default_rng(seed)
  pixels = np.full((5 * spacing, 14 * spacing), 225, np.uint8)
  for line in range(1, 5):
    pixels[line * spacing : line * spacing + 4] = 150
  side = round(note * spacing)
  for left in range(spacing, 13 * spacing, round(1.4 * spacing)):
    top = rng.integers(1, 8) * spacing // 2
    pixels[top : top + side, left : left + side] = 25
  assert_ink_is_ink(pixels)


def test_a_dark_desk_larger_than_the_page_has_no_say():
  assert_ink_is_ink(np.pad(handwriting().page.gray, 400, constant_values=15))
