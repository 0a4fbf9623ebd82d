import dataclasses

import numpy as np
import pytest

from staffjax._src.data.patches.targets import Target
from staffjax._src.data.synthesis.dataset import write_labelled
from staffjax._src.data.synthesis.mishaps import with_show_through
from staffjax._src.pages.page import Page
from staffjax._src.training.corpus import Sources
from staffjax._src.training.recipes import changed, named_recipe
from staffjax._src.training.tasks.line_ink import patches
from staffjax._src.training.tasks.line_ink.patches import example
from tests.samples import handwriting, write_dataset
from tests.training.runs import gather

RECIPE = named_recipe("default", {"patches.generated": "0", "patches.size": "96"})


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
  folder = tmp_path_factory.mktemp("pages")
  lined = str(write_dataset(folder / "lined", 2))
  for seed in range(8):
    # Ruled like staves, which a finder would take them for, but masked as plain ink.
    truth = handwriting(seed % 2)
    gray = Page.of((truth.page.gray * 0.7 + 30 + np.arange(420) % 3).astype("u1"))
    masked = dataclasses.replace(truth, page=gray, labels=(truth.labels > 0) * np.uint8(2))
    write_labelled(dataclasses.replace(masked, staves=None), folder / "masks", f"page{seed}")
  return gather(
    RECIPE, Sources(data=(lined, str(folder / "masks")), val=(lined,)), folder / "cache"
  )


def test_masked_ink_is_a_source_of_its_own_with_every_eighth_page_aside(pages):
  assert (pages.census()["pages"], pages.census()["pages_of_masks"]) == (2, 7)
  assert not any(entry.staves() for entry in pages.ink["masks"][0])


@pytest.mark.parametrize(("bold_masks", "count"), [("true", 1), ("false", 2)])
def test_masks_of_pale_ink_can_be_passed_over(bold_masks, count, tmp_path):
  truth = handwriting()
  lined, ink = str(write_dataset(tmp_path / "lined", 1)), truth.labels > 0
  for shade in (40, 200):
    gray = np.where(ink, shade, 230 + np.arange(420) % 3).astype("u1")
    # With a blot, levelling cannot darken the ink.
    gray[100:130, 100:130] = 10
    masked = dataclasses.replace(truth, page=Page.of(gray), labels=ink * np.uint8(2), staves=None)
    write_labelled(masked, tmp_path / "masks", f"page{shade}")
  recipe = changed(RECIPE, {"patches.bold_masks": bold_masks})
  sources = Sources(data=(lined, str(tmp_path / "masks")), val=(lined,))
  assert gather(recipe, sources, tmp_path / "cache").census()["pages_of_masks"] == count


@pytest.mark.parametrize("seed", range(5))
def test_show_through_is_paler_than_the_ink_that_it_comes_from(seed):
  ink = handwriting().labels > 0
  pixels = np.where(ink, 20, 230).astype("u1")
  paper = with_show_through(np.random.default_rng(seed), pixels, ink)[~ink]
  assert 40 < paper.min() < 215 and paper.max() == 230


def test_a_patch_depends_on_its_number_alone_and_each_echo_differs(pages):
  forwards = [example(pages, RECIPE, number) for number in range(12)]
  anew = dataclasses.replace(pages)
  for number in (11, 3):
    np.testing.assert_equal(example(anew, RECIPE, number), forwards[number])
  assert len({patch["bands"].tobytes() for patch in forwards}) == 12
  assert any((patch["band_targets"] == Target.STAFF).any() for patch in forwards)


@pytest.mark.parametrize("workers", [7, 15])
def test_the_supply_counts_on_echoes_only_where_one_worker_has_them(pages, workers, monkeypatch):
  recipe = changed(RECIPE, {"batch": "16", "patches.echo": "8"})
  scene, asked = patches._drawn(pages, recipe.patches, 0, 3, 0), []
  monkeypatch.setattr(patches, "_drawn", lambda *given: asked.append(given[-1]) or scene)
  for number in range(1000):
    example(pages, recipe, number)
  drawn = {(scene, number // 16 % workers) for number, scene in enumerate(asked)}
  assert (len(drawn) == len(set(asked))) == (recipe.patches.supply(workers, 16) > workers)
