import json
import pathlib
import shutil

import numpy as np
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.pipeline.registry import load_model
from staffjax._src.training import feed, plans
from staffjax._src.training.corpus import Sources
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.recipes import plans as all_plans
from staffjax._src.training.tasks import published
from tests.samples import handwriting
from tests.training import runs


@pytest.mark.parametrize("name", all_plans())
def test_every_stage_of_a_shipped_model_is_a_valid_recipe(name, capsys):
  assert run(["train", f"--recipe={name}", "--stages=all", "--print_config"]) == 0
  assert capsys.readouterr().out.count("# Stage") == len(all_plans()[name].stages)


@pytest.mark.slow
def test_a_stage_from_committed_weights_equals_one_after_the_first(data, tmp_path, monkeypatch):
  stages = tuple(plans.Stage(runs.SETTINGS["sae"] | {"seed": seed}) for seed in "01")
  plan = plans.Plan(model="m", sources=Sources(data=(data.name,)), terms="Free.", stages=stages)
  monkeypatch.setitem(published.PLANS, "sae", plan)
  common = {"root": data.parent, "config": {"steps": 2}}
  staffjax.train("sae", stages="all", workdir=tmp_path / "all", **common)
  with pytest.raises(staffjax.StaffjaxError, match="Run that stage first"):
    staffjax.train("sae", stages=2, workdir=tmp_path / "second", **common)
  first = tmp_path / "all" / "stage-1"
  staffjax.train("sae", stages=2, workdir=tmp_path / "second", init=first / "model", **common)
  assert runs.digest(tmp_path / "second") == runs.digest(tmp_path / "all") != runs.digest(first)
  card = json.loads((tmp_path / "all" / "model" / "card.json").read_text())
  assert card["terms"] == "Free." and "--stages=1" in card["init"]["command"]


@pytest.mark.slow
def test_the_last_stage_is_blended_with_the_one_before(data, tmp_path, monkeypatch):
  stages = tuple(plans.Stage(runs.SETTINGS["sae"] | {"seed": seed}) for seed in "01")
  sources = Sources(data=(data.name,))
  plan = plans.Plan(
    model="m", sources=sources, terms="Free.", stages=stages, finish=all_plans()["cascade"].finish
  )
  monkeypatch.setitem(published.PLANS, "sae", plan)
  staffjax.train("sae", stages="all", workdir=tmp_path, root=data.parent, config={"steps": 2})
  first, last, final = (load_model(str(tmp_path / n)) for n in ("stage-1", "stage-2", "model"))
  assert len({model.digest() for model in (first, last, final)}) == 3
  for key, found in final.weights.items():
    np.testing.assert_allclose(found, (first.weights[key] + last.weights[key]) / 2, atol=1e-6)


@pytest.mark.slow
def test_a_workdir_of_the_release_resumes_though_its_recipe_has_changed(tmp_path):
  shutil.unpack_archive(pathlib.Path(__file__).with_name("format_1_open.zip"), tmp_path)
  card = json.loads((tmp_path / "model" / "card.json").read_text())
  command = [word for word in card["command"].split()[1:] if not word.startswith("--workdir")]
  before = runs.losses(tmp_path)
  assert staffjax.load(tmp_path, tile=128)(handwriting().page.pixels).labels.any()
  assert run([*command, "--config.steps=3", f"--workdir={tmp_path}"]) == 0
  np.testing.assert_array_equal(runs.losses(tmp_path)[:-1], before)
  assert json.loads((tmp_path / "recipe.json").read_text())["recipe"]["batch"] == 8


@pytest.mark.slow
def test_worker_processes_make_the_same_batches_from_any_step(data, tmp_path):
  recipe = named_recipe("sae", runs.SETTINGS["sae"])
  corpus = runs.gather(recipe, Sources(data=(str(data),)), tmp_path)
  wanted = [batch["pixels"] for batch in feed.local_batches(corpus, recipe, 0)]
  with feed.prefetched(feed.local_batches(corpus, recipe, 1), workers=2) as batches:
    np.testing.assert_array_equal([np.array(batch["pixels"]) for batch in batches], wanted[1:])
