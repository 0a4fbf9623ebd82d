import numpy as np
import pytest

from staffjax._src.apps.cli.main import run
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.deformations import DEFORMATIONS
from staffjax._src.data.synthesis.generator import KINDS, SCORE_KINDS, Generator
from tests.samples import write_dataset


def generator(kind, **settings):
  return Generator(seed=3, kinds=[kind], spacing=(14, 14), size=(600, 800), **settings)


def share_of_lines_on_ink(truth):
  """How many points of the centre lines have ink within a pixel and a half."""
  xs, ys = np.concatenate([line for s in truth.staves for line in s.lines]).round().astype(int).T
  padded = np.pad(truth.labels, 60)
  return np.any([padded[ys + 60 + step, xs + 60] > 0 for step in (-1, 0, 1)], axis=0).mean()


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind", sorted(set(KINDS) - {"no_staff", "staffless", "document", "letter", *SCORE_KINDS})
)
def test_every_kind_has_symbols_and_lines_where_it_says(kind, tmp_path):
  symbols = [str(write_dataset(tmp_path))] if kind == "borrowed" else ()
  truth = damaged_page(generator(kind, symbols=symbols), 0, ["clean"])
  assert {1, 2} <= set(np.unique(truth.labels))
  np.testing.assert_array_equal(truth.labels > 0, truth.page.gray == 0)
  assert share_of_lines_on_ink(truth) > 0.6


def test_flush_symbols_take_ink_from_the_lines_and_add_none():
  plain, flush = (
    np.stack([damaged_page(generator("piano", flush=f), n, ["clean"]).labels for n in range(3)])
    for f in (False, True)
  )
  changed = plain != flush
  assert (flush[changed] == 2).all()
  assert 0 < (plain[changed] == 1).sum() < 0.15 * (plain == 1).sum()
  np.testing.assert_array_equal(changed & (plain == 0), False)


@pytest.mark.parametrize("kind", ["no_staff", "staffless"])
def test_a_page_with_no_staff_has_ink_but_no_lines(kind):
  truth = damaged_page(generator(kind), 0, ["bilevel"])
  assert truth.staves == ()
  assert 1 not in truth.labels and truth.labels.any()


@pytest.mark.parametrize("name", sorted(set(DEFORMATIONS) - {"ideal"}))
def test_deformations_change_the_page_and_keep_the_truth(name):
  ideal, truth = (
    damaged_page(generator("handwriting"), 1, ["clean"], (), n) for n in ("ideal", name)
  )
  assert not np.array_equal(ideal.labels, truth.labels)
  np.testing.assert_array_equal(truth.labels > 0, truth.page.gray == 0)
  assert share_of_lines_on_ink(truth) > 0.5


def test_synth_writes_a_dataset_that_its_seed_fixes(tmp_path):
  def pages(name, seed):
    flags = ["--count=3", f"--seed={seed}", "--spacing=10", "--size=600,400"]
    assert run(["synth", f"--out={tmp_path / name}", *flags]) == 0
    return [example.load() for example in open_dataset(tmp_path / name)]

  first, again, other = pages("first", 1), pages("again", 1), pages("other", 2)
  assert [(p.page.bilevel, p.page.pixels.ndim) for p in first] == [
    (True, 2),
    (False, 2),
    (False, 3),
  ]
  for a, b, c in zip(first, again, other, strict=True):
    np.testing.assert_array_equal(a.page.pixels, b.page.pixels)
    assert not np.array_equal(a.page.pixels, c.page.pixels)
