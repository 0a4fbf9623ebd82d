"""Hard-example mining, and growing a network between stages."""

import dataclasses

import numpy as np
import pytest

import staffjax
from staffjax._src.data.patches.cache import Content, cached
from staffjax._src.legacy.training.grafts import grafted
from staffjax._src.networks import assembly
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.task import task_of
from staffjax._src.training.tasks.mixture import Mixture, with_mined
from tests.staves.pages import draw, page_of, staff

STAVES = staff(60), staff(260)


def corpus_of(folder, labels, staves=STAVES):
  planes = np.dstack([page_of(labels).gray, labels])
  content = Content(planes=planes, labels=labels, kind="bilevel", spacing=14.0, staves=staves)
  return Mixture(pools={"bilevel": [[cached(folder, "page", lambda: content)]]}, validation=[])


def mined(corpus, start):
  return with_mined(corpus, named_recipe("cascade", {"patches.mined": "1"}), start)


def test_patches_go_where_the_starting_model_cuts_a_stroke(tmp_path):
  labels = draw(STAVES, notes=False)
  # No model can tell this stroke from the line that it hides.
  labels[280:296, 600:660] *= 2
  corpus = mined(corpus_of(tmp_path, labels), load_model("cascade"))
  (entry,) = corpus.entries()
  assert (np.abs(entry.mistakes - (630, 288)) <= (40, 10)).all()

  def share_shown(share):
    changes = {"patches.mined": share, "patches.augment": "false", "patches.size": "128"}
    recipe = named_recipe("finetune", changes | {"classes": "a,b,c"})
    return np.mean(
      [(task_of(recipe.network).example(corpus, recipe, n)["labels"] == 2).any() for n in range(20)]
    )

  assert share_shown("1") == 1 > share_shown("0")


@pytest.mark.parametrize("known", [1, 2])
def test_a_finder_errs_where_its_staves_are_not_the_true_ones(tmp_path, known):
  (entry,) = mined(
    corpus_of(tmp_path, draw(STAVES), STAVES[:known]), load_model("finder")
  ).entries()
  if known == 2:
    assert entry.mistakes is None
  else:
    assert 250 < entry.mistakes[:, 1].min() < entry.mistakes[:, 1].max() < 326


def test_mining_needs_a_model_to_start_from(tmp_path):
  with pytest.raises(staffjax.StaffjaxError, match="--init"):
    mined(corpus_of(tmp_path, draw(STAVES)), None)


@pytest.mark.slow
def test_a_widened_cascade_starts_with_the_same_answers():
  old = load_model("cascade")
  shape = dataclasses.replace(old.architecture, hidden=(72, 80), junction=(288, 256, 200))
  fresh = assembly.initial_weights(shape, 3)
  new = dataclasses.replace(old, architecture=shape, weights=grafted(old, fresh, 3))
  page = page_of(draw(STAVES))
  before, after = (
    NetworkMethod(model, precision="float32").separate(page, probabilities=True).probabilities
    for model in (old, new)
  )
  np.testing.assert_allclose(after, before.astype(int), atol=1)
  assert new.weights["junctions/sight/kernel"][..., -1].any()
