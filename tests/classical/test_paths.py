import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.classical.evidence import Pattern, discover, stave_evidence
from staffjax._src.classical.paths import accumulate, stable_paths, trace_back
from staffjax._src.classical.removal import runs_in_band
from staffjax._src.classical.stable_lines import reference_lengths
from staffjax._src.classical.stave_paths import segment
from staffjax._src.pages.staves.runs import Runs
from tests.staves.pages import draw, page_of, staff


@given(seed=st.integers(0, 999), penalty=st.integers(0, 4))
def test_the_best_path_equals_an_exhaustive_search(seed, penalty):
  scores = np.random.default_rng(seed).integers(0, 10, (4, 6))

  def value(path):
    return scores[np.arange(4), path].sum() - penalty * np.abs(np.diff(path)).sum()

  paths = [p for p in itertools.product(range(6), repeat=4) if np.abs(np.diff(p)).max() <= 2]
  totals, moves = accumulate(scores, penalty)
  found = trace_back(moves, totals.argmax(keepdims=True))[:, 0]
  assert value(found) == totals.max() == max(map(value, paths))


def test_stable_paths_follow_each_ridge_strongest_first():
  scores = np.zeros((30, 60), int)
  rows = np.c_[40 + np.arange(30) // 6, np.full(30, 8)]
  scores[np.arange(30)[:, None], rows] = (6, 5)
  np.testing.assert_array_equal(stable_paths(scores, 2), rows)


@given(seed=st.integers(0, 999), reach=st.sampled_from([1, 1.5, 2, 4]))
def test_a_band_holds_exactly_the_runs_that_touch_it(seed, reach):
  rng = np.random.default_rng(seed)
  runs, centres = Runs.of(rng.random((12, 5)) < 0.5), rng.integers(0, 23, 5) / 2
  away = np.abs(runs.centre - centres[runs.column]) - (runs.length - 1) / 2
  found = runs_in_band(runs, np.arange(5), centres, reach)
  np.testing.assert_array_equal(found, np.flatnonzero(away <= reach))


def test_segments_ignore_short_gaps_and_short_staves():
  advantage = np.repeat([-1, 1, -1, 1, -1, 1, -1], [20, 30, 2, 30, 40, 4, 40])
  assert segment(advantage, period=4) == [(20, 82)]


def test_stave_evidence_is_full_on_a_top_line_and_half_on_paper():
  evidence = stave_evidence(draw([staff(60)], notes=False) > 0, Pattern(5, 2, 14))[:, 400]
  assert (evidence[60], evidence[74], evidence[300]) == (10, 9, 5)


@given(spacing=st.integers(9, 26), thickness=st.integers(1, 4))
def test_both_papers_measure_the_lines(spacing, thickness):
  labels = draw([staff(top, spacing=spacing, thickness=thickness) for top in (60, 240)])
  assert reference_lengths(Runs.of(labels > 0)) == (thickness, spacing - thickness)
  assert discover(page_of(labels).gray, [127], 5).pattern == Pattern(5, thickness, spacing)
