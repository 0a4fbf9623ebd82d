import dataclasses

import numpy as np
import pytest

from staffjax._src.data.patches.targets import Target
from staffjax._src.data.synthesis.dataset import write_labelled
from staffjax._src.pages.page import Page
from staffjax._src.training.corpus import Sources
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.tasks.line_ink.patches import example
from tests.samples import handwriting, write_dataset
from tests.training.runs import gather

RECIPE = named_recipe("line_ink", {"patches.generated": "0", "patches.size": "96"})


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
  assert (pages.census()["labelled"], pages.census()["masks"]) == (2, 7)
  assert not any(entry.staves() for entry in pages.ink["masks"][0])


def test_a_patch_depends_on_its_number_alone_and_each_echo_differs(pages):
  forwards = [example(pages, RECIPE, number) for number in range(12)]
  anew = dataclasses.replace(pages)
  for number in (11, 3):
    np.testing.assert_equal(example(anew, RECIPE, number), forwards[number])
  assert len({patch["bands"].tobytes() for patch in forwards}) == 12
  assert any((patch["band_targets"] == Target.STAFF).any() for patch in forwards)
