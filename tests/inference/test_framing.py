import functools

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.networks.folder import Reading
from staffjax._src.pipeline.framing import Framing
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.pipeline.scale import Geometry, estimate_geometry
from tests.samples import handwriting
from tests.staves.pages import draw, staff


@functools.cache
def engine():
  return NetworkMethod(load_model("open")).engine


def measured(gray):
  return estimate_geometry(gray, engine().votes)


def centre_of(picture):
  moments = cv2.moments(picture)
  return np.array([(moments["m10"], moments["m01"])]) / moments["m00"]


@given(st.floats(6, 100), st.floats(-90, 90), st.integers(60, 140), st.integers(60, 140))
def test_a_point_comes_back_where_it_was(spacing, angle, height, width):
  framing = Framing.of((height, width), Geometry(spacing=spacing, angle=angle), Reading())
  ys, xs = np.indices((height, width))
  spot = (255 * np.exp(-((ys - 25) ** 2 + (xs - 35) ** 2) / 60)).astype(np.uint8)
  back = framing.back(framing.forward(spot, 0))
  assert back.shape == spot.shape
  np.testing.assert_allclose(centre_of(back), [(35, 25)], atol=0.3)
  np.testing.assert_allclose(
    framing.to_page(centre_of(framing.forward(spot, 0))), [(35, 25)], atol=0.3
  )
  assert 11 <= spacing * framing.zoom <= 36


def test_a_page_in_range_is_left_alone():
  assert Framing.of((99, 99), Geometry(spacing=20, angle=2), Reading()).is_identity


@pytest.mark.parametrize(
  ("spacing", "degrees"), [(6, 0), (13, -40), (29, 12), (29, 89), (60, 0), (100, 3)]
)
def test_spacing_and_angle_are_measured_and_undone(spacing, degrees):
  gray = handwriting(1, shape=(1000, 1000), spacing=20).page.gray
  gray = cv2.resize(gray, None, fx=spacing / 20, fy=spacing / 20, interpolation=cv2.INTER_AREA)
  turn = cv2.getRotationMatrix2D((len(gray) / 2,) * 2, -degrees, 1)
  gray = cv2.warpAffine(gray, turn, gray.shape, borderValue=255)
  found = measured(gray)
  assert found.spacing == pytest.approx(spacing, rel=0.08)
  assert found.angle == pytest.approx(degrees, abs=1.5)
  assert abs(measured(Framing.of(gray.shape, found, Reading()).forward(gray)).angle) < 4


def test_rows_of_heavy_text_are_not_taken_for_the_lines_of_faint_staves():
  tops = range(30, 2100, 84)
  lines = draw([staff(y, 30, 1570, lines=4, thickness=1) for y in tops], (2200, 1600), notes=False)
  gray = np.where(lines, 215, 240).astype(np.uint8)
  for y in tops:
    cv2.putText(gray, "dominus in nomine " * 9, (30, y + 72), cv2.FONT_HERSHEY_COMPLEX, 1, 40, 4)
  grainy = (gray + np.random.default_rng(0).normal(0, 4, gray.shape)).clip(0, 255).astype(np.uint8)
  assert measured(grainy).spacing == pytest.approx(14, rel=0.08)


def test_bare_paper_has_no_spacing():
  assert measured(np.full((300, 200), 230, np.uint8)).spacing == 0
