"""Requests that were written when `default` was the cascade."""

import pytest

from staffjax._src.training import recipes
from staffjax._src.training.run import Request, as_meant, defaults_for, init_of


@pytest.mark.parametrize(
  ("given", "recipe", "init"),
  [
    ({"recipe": "default"}, "default", ""),
    ({"recipe": "default", "changes": {"steps": "5", "patches.size": "64"}}, "default", ""),
    ({"recipe": "default", "changes": {"patches.no_such": "1"}}, "default", ""),
    ({"recipe": "default", "init": "default"}, "default", "default"),
    ({"recipe": "default", "changes": {"patches.shares": "1,1,0,0"}}, "cascade", ""),
    ({"recipe": "default", "changes": {"network.hidden": "8,8"}}, "cascade", ""),
    ({"recipe": "default", "init": "manuscript"}, "cascade", "manuscript"),
    (
      {"recipe": "default", "init": "default", "changes": {"patches.mined": "0.4"}},
      "cascade",
      "cascade",
    ),
    ({"recipe": "adapt"}, "adapt", "default"),
    ({"recipe": "adapt", "changes": {"patches.mined": "0.4"}}, "adapt", "cascade"),
    ({"recipe": "open", "init": "default"}, "open", "cascade"),
    ({"recipe": "open", "init": "open"}, "open", "cascade_open"),
    ({"recipe": "adapt", "init": "open"}, "adapt", "open"),
    (
      {"recipe": "adapt", "init": "open", "changes": {"patches.mined": "0.4"}},
      "adapt",
      "cascade_open",
    ),
    ({"recipe": "sae", "init": "default"}, "sae", "default"),
  ],
)
def test_a_request_that_suits_only_the_cascade_gets_it(given, recipe, init):
  meant = as_meant(Request(**given))
  assert (meant.recipe, init_of(meant)) == (recipe, init)


def test_later_stages_and_swept_settings_count_too():
  request = Request(recipe="default")
  assert as_meant(request, None, "all").recipe == "default"
  assert as_meant(request, None, "2-3").recipe == "cascade"
  assert as_meant(request, None, "", {"patches.mined": "0.2"}).recipe == "cascade"


def test_finetuning_with_a_former_setting_starts_from_a_network_that_has_it():
  meant = as_meant(Request(recipe="finetune", changes={"patches.augment": "false"}))
  assert meant.starts == ("manuscript", "cascade")
  assert not recipes.changed(defaults_for(meant, None), meant.changes).patches.augment
