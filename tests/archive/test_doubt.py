import numpy as np
import pytest

from staffjax._src.archive.doubt import Doubt, doubt
from staffjax._src.pages.page import Page
from staffjax._src.result import Result
from tests.io.drawn import ink, score

TRUTH = np.tile(score(width=600), (3, 1))


def judged(labels, angle=0.0):
  return doubt(Result(labels=labels, method="drawn", _page=Page.of(ink(labels)), _angle=angle))


def relabelled(region, old, new):
  labels = TRUTH.copy()
  labels[region][labels[region] == old] = new
  return labels


FAULTS = {
  "a staff left in": relabelled(np.s_[:120], 1, 2),
  "every staff left in": relabelled(np.s_[:], 1, 2),
  "pieces of line left in": relabelled(np.s_[:, 250:330], 1, 2),
  "notes removed": relabelled(np.s_[:, 200:400], 2, 1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_raises_the_doubt_upright_and_sideways(fault):
  for turns in (0, 1):
    good, bad = (
      judged(np.rot90(labels, -turns), 90 * turns).score for labels in (TRUTH, FAULTS[fault])
    )
    assert 2 * good < bad < 1
    assert good < 0.03


@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (500, 1), (90, 90)])
def test_a_blank_page_of_any_shape_is_not_doubted(shape):
  assert judged(np.zeros(shape, np.uint8)) == Doubt(score=0)


@pytest.mark.parametrize(("old", "new", "reason"), [(1, 2, "line_left"), (2, 1, "symbols_lost")])
def test_the_reason_and_the_place_are_those_of_the_fault(old, new, reason):
  labels = relabelled(np.s_[:120, 200:400], old, new)
  for turns in (0, 1):
    turned = np.rot90(labels, -turns)
    found = judged(turned, 90 * turns)
    left, top, right, bottom = found.place
    assert found.reason == reason
    assert (turned != np.rot90(TRUTH, -turns))[top:bottom, left:right].any()
