import concurrent.futures
import functools

import numpy as np
import pytest

import staffjax
from staffjax._src.pages.page import Page
from staffjax._src.pipeline import caches, engine
from staffjax._src.pipeline.method import NetworkMethod
from tests.samples import TINY, handwriting, untrained

PAGES = [handwriting(0, look).page for look in ("bilevel", "gray", "colour")]


@functools.cache
def method(kind, **settings):
  return NetworkMethod(untrained(kind), **({"tile": 128, "precision": "float32"} | settings))


def assert_agree(first, second):
  """Random weights leave a rare pixel so near a tie that rounding decides it."""
  for page in PAGES:
    ours, theirs = first.separate(page).labels, second.separate(page).labels
    assert len(np.unique(ours)) > 1
    assert (ours != theirs).mean() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", TINY)
def test_tile_batch_and_device_count_change_nothing(kind):
  assert_agree(method(kind), method(kind, tile=200, batch=2, device_count=1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["junctions", "cascade"])
def test_the_accelerators_form_with_its_larger_capacity_changes_nothing(kind):
  assert_agree(method(kind), method(kind, wide=True, batch=3))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["compact", "cascade", "line_ink"])
def test_a_page_in_parts_equals_the_page_in_one(kind, monkeypatch):
  page = Page.of(np.tile(handwriting(0, "gray", (420, 1300)).page.pixels, (3, 1)))
  whole = method(kind).separate(page)
  monkeypatch.setattr(engine, "LARGEST_SIDE", 1152)
  parts = method(kind).separate(page)
  assert (whole.labels != parts.labels).mean() < 1e-4
  assert [len(s.lines) for s in parts.staves] == [len(s.lines) for s in whole.staves] != []


@pytest.mark.slow
def test_the_line_networks_fixed_form_compiles_once_for_many_sizes_and_changes_nothing():
  wide = method("line_ink", wide=True, batch=3)
  for page in (PAGES[1], Page.of(PAGES[1].pixels[:250, :333])):
    assert (wide.separate(page).labels != method("line_ink").separate(page).labels).mean() < 1e-4
  assert len(wide.engine._ready) == len({"scale", "page"})


@pytest.mark.slow
def test_the_line_networks_page_function_has_the_engines_labels():
  for page in PAGES[:2]:
    wanted = method("line_ink").separate(page).labels
    found = np.asarray(method("line_ink").page_function(page.pixels))
    assert (wanted == 1).any() and (found != wanted).sum() < 0.001 * (wanted > 0).sum()


@pytest.mark.parametrize("kind", TINY)
def test_labels_divide_a_bilevel_pages_ink(kind):
  np.testing.assert_array_equal(method(kind).separate(PAGES[0]).labels > 0, PAGES[0].gray == 0)


@pytest.mark.parametrize("kind", ["compact", "sae", "line_ink"])
def test_probabilities_sum_to_one_and_leave_the_labels_alone(kind):
  for page in PAGES:
    result = method(kind).separate(page, probabilities=True)
    assert result.probabilities.shape == (*page.shape, 3)
    assert np.abs(result.probabilities.sum(-1, int) - 255).max() <= 2
    np.testing.assert_array_equal(result.labels, method(kind).separate(page).labels)


def test_pages_that_run_together_come_out_as_they_do_alone():
  alone = [method("compact").separate(page).labels for page in PAGES]
  with concurrent.futures.ThreadPoolExecutor(6) as pool:
    together = list(pool.map(method("compact").separate, PAGES * 4))
  for result, wanted in zip(together, alone * 4, strict=True):
    np.testing.assert_array_equal(result.labels, wanted)


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (129, 3)])
def test_any_size_works(shape):
  page = Page.of(np.random.default_rng(0).integers(0, 256, shape, np.uint8))
  assert method("cascade").separate(page).labels.shape == shape


def test_a_page_on_which_no_staff_is_decoded_loses_no_ink(monkeypatch):
  remover = staffjax.load("open")
  assert remover(PAGES[0].pixels).staff.any()
  monkeypatch.setattr("staffjax._src.pipeline.method.propose_staves", lambda *_: ([], []))
  result = remover(PAGES[0].pixels, probabilities=True)
  np.testing.assert_array_equal(result.symbols, PAGES[0].gray == 0)
  np.testing.assert_array_equal(result.probabilities.argmax(axis=-1), result.labels)


def test_a_damaged_program_cache_is_rebuilt():
  wanted = method("sae").separate(PAGES[0]).labels
  programs = list((caches.root() / "programs").iterdir())
  assert programs
  for path in programs:
    path.write_bytes(path.read_bytes()[:-20])
  found = NetworkMethod(untrained("sae"), tile=128, precision="float32").separate(PAGES[0]).labels
  np.testing.assert_array_equal(found, wanted)
