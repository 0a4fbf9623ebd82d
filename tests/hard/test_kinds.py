"""The shipped weights on each kind of hard page."""

import itertools

import pytest

import staffjax
from benchmarks.hard_kinds import KINDS, LOOKS, faults, hard_page


def assert_most_pass(kind, look, method="default"):
  """Two pages of three, since the generator also draws some that no reader could untangle."""
  failures = []
  for seed in range(3):
    truth = hard_page(kind, look, seed)
    if found := faults(staffjax.remove_staff(truth.page.pixels, method=method), truth):
      failures.append(found)
    elif seed - len(failures) == 1:
      break
  assert len(failures) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "look"), [*itertools.product(KINDS, LOOKS)])
def test_default_passes(kind, look):
  assert_most_pass(kind, look)


@pytest.mark.slow
@pytest.mark.parametrize(
  ("kind", "look"),
  [
    *(("neumes without staves", look) for look in LOOKS),
    *(("chant on one line", look) for look in LOOKS),
  ],
)
def test_manuscript_passes(kind, look):
  assert_most_pass(kind, look, "manuscript")
