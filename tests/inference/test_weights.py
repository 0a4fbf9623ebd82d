"""Guards the shipped weights: worse ones fail here, with no outside data."""

import dataclasses
import functools

import numpy as np
import pytest

from staffjax._src.data.datasets.example import Example
from staffjax._src.data.synthesis.dataset import damaged_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pipeline.registry import load_model
from staffjax._src.training.validation import validate

pytestmark = pytest.mark.slow
# Kinds and looks. No recipe draws from this seed.
PAGES = {
  "print": (["piano", "ties"], ["clean", "bilevel"]),
  "pen": (["quill", "broad_nib"], ["gray", "colour"]),
  "chant": (["manuscript"], ["colour"]),
}
SEED = 77
# In percent, the damaged share and the line left, about a fifth above what the weights score, and
# what symbol F lacks of 100, a twentieth above. That counts pixels, so chance moves it less.
BOUNDS = {
  ("default", "print"): (6.0, 0.115, 0.78),
  ("default", "pen"): (6.8, 3.5, 10.6),
  ("cascade", "print"): (11.5, 0.29, 0.92),
  ("cascade", "pen"): (12.0, 4.0, 11.8),
  ("open", "print"): (5.8, 0.13, 0.7),
  ("open", "pen"): (8.9, 5.0, 10.9),
  ("cascade_open", "print"): (8.6, 0.59, 0.91),
  ("cascade_open", "pen"): (13.2, 5.9, 12.3),
  ("manuscript", "chant"): (44.0, 1.2, 19.8),
}


@functools.cache
def examples(name):
  kinds, looks = PAGES[name]
  generator = Generator(seed=SEED, kinds=kinds, spacing=(16, 24), size=(800, 1400))
  loads = (functools.cache(functools.partial(damaged_page, generator, n, looks)) for n in range(6))
  return [Example(name=name, files=(), load=load) for load in loads]


def harm(model, pages):
  scores = validate(model, examples(pages), wholeness=True).scores
  return scores["damaged"], scores["line_left"], 100 - scores["symbol_f"]


@pytest.mark.parametrize(("name", "pages"), BOUNDS)
def test_symbols_stay_whole_and_lines_go(name, pages):
  np.testing.assert_array_less(harm(load_model(name), pages), BOUNDS[name, pages])


def test_slightly_worse_weights_would_fail():
  model, rng = load_model("default"), np.random.default_rng(0)
  # A file's weights load in no fixed order.
  weights = sorted(model.weights.items())
  noisy = {k: w + rng.normal(0, 0.15 * w.std(), w.shape).astype("f") for k, w in weights}
  found = harm(dataclasses.replace(model, weights=noisy), "print")
  assert (np.array(found) > BOUNDS["default", "print"]).any()
