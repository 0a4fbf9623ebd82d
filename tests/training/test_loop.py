import dataclasses
import json
import pathlib
import shutil
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.data.synthesis.dataset import write_labelled
from staffjax._src.pages.page import Page
from staffjax._src.training import feed
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.steps import learner_of
from staffjax._src.training.tasks.adversarial import pictures
from tests.samples import handwriting, write_dataset
from tests.training import runs


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(data, tmp_path):
  settings = {"steps": 120, "save_every": 20, "validation__every": 60}
  assert run(runs.flags("sae", data, tmp_path / "whole", **settings)) == 0
  broken = tmp_path / "broken"
  process = subprocess.Popen(
    [sys.executable, "-m", "staffjax", *runs.flags("sae", data, broken, **settings)]
  )
  try:
    while process.poll() is None and not any(p.name.isdigit() for p in broken.glob("state/*")):
      time.sleep(0.01)
  finally:
    process.kill()
    process.wait()
  assert 0 < read_metrics(broken)[-1]["step"] < 120
  assert run(runs.flags("sae", data, broken, **settings)) == 0
  assert runs.curves(broken) == runs.curves(tmp_path / "whole")
  assert runs.digest(broken) == runs.digest(tmp_path / "whole")
  assert any((broken / "tensorboard").iterdir())


@pytest.mark.slow
def test_a_workdir_of_format_1_resumes_and_runs(tmp_path):
  stored = pathlib.Path(__file__).with_name("format_1")
  shutil.unpack_archive(stored.with_suffix(".zip"), tmp_path)
  assert staffjax.load(tmp_path / "run")(handwriting().page.pixels).labels.any()
  before = runs.losses(tmp_path / "run")
  assert runs.train("gan", tmp_path / "data", tmp_path / "run", steps=4).step == 4
  np.testing.assert_array_equal(runs.losses(tmp_path / "run")[:-2], before)


@pytest.mark.slow
def test_another_run_cannot_take_over_a_workdir(data, tmp_path):
  runs.train("sae", data, tmp_path / "run", steps=1)
  with pytest.raises(staffjax.StaffjaxError, match="whose seed is 0, not 1"):
    runs.train("sae", data, tmp_path / "run", seed=1)
  with pytest.raises(staffjax.StaffjaxError, match="whose pages is 3, not 2"):
    runs.train("sae", write_dataset(tmp_path / "fewer", 2), tmp_path / "run")


@pytest.mark.slow
def test_a_loss_that_is_not_a_number_stops_the_run(data, tmp_path, capsys):
  assert run(runs.flags("sae", data, tmp_path, optimiser__rate=1e30)) == 1
  assert "the loss turned NaN" in capsys.readouterr().err
  assert not (tmp_path / "model").exists()


@pytest.mark.slow
def test_a_run_that_learns_nothing_says_so_and_stops_early(data, tmp_path, capsys):
  changes = {"reading__threshold": "0.999,0.999", "validation__every": 1, "validation__patience": 2}
  progress = runs.train("sae", data, tmp_path, **changes)
  assert (progress.step, progress.best_step) == (3, 1)
  assert "never predicts the class 'symbol'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
  ("name", "size"), [("sae", 32), ("unet", 64), ("gan", 64), ("pixel_cnn", 41)]
)
def test_the_published_sizes_learn(name, size, data, tmp_path):
  changes = {"patches.size": str(size), "batch": "2", "steps": "8", "loss.pretrain": "0"}
  recipe = named_recipe(name, changes)
  batch = feed.local_batches(runs.gather(recipe, Sources(data=(str(data),)), tmp_path), recipe, 0)[
    0
  ]
  learner = learner_of(recipe)
  state, step = (
    jax.jit(learner.initial_state)(),
    jax.jit(learner.step, static_argnums=2, donate_argnums=0),
  )
  history = []
  for number in range(5):
    state, metrics = step(state, batch, learner.is_adversarial(number))
    history.append(float(metrics.get("l2", metrics["loss"])))
  assert history[-1] < 0.9 * history[0]
  assert set(state) == ({"network", "discriminator"} if name == "gan" else {"network"})


def test_the_l2_term_is_the_norm_of_each_patch():
  labels = np.zeros((2, 4, 4), np.uint8)
  labels[0, :2, :2] = 2
  batch, nothing = {"labels": labels, "bilevel": np.ones(2, bool)}, np.full((2, 4, 4, 1), -99.0)
  l2 = pictures(nothing, batch, named_recipe("gan").loss)[2]
  assert l2 == pytest.approx((np.sqrt(4 * 2**2) + 0) / 2, abs=1e-3)


def test_patches_keep_their_labels_in_place(data, tmp_path):
  for augment in ("true", "false"):
    changes = {"patches.generated": "0", "patches.written": "0", "patches.size": "64"}
    changes["patches.augment"] = augment
    recipe = named_recipe(
      "cascade",
      changes | {"validation.generated": "0", "patches.bilevel_share": "1", "patches.coarse": "0"},
    )
    corpus = runs.gather(recipe, Sources(data=(str(data),), val=(str(data),)), tmp_path)
    batch = feed.local_batches(corpus, dataclasses.replace(recipe, batch=64), 0)[0]
    ink, labels = batch["pixels"][..., 0] == 0, batch["labels"]
    assert ink.mean() > 0.05
    assert (ink != (labels > 0))[labels != 255].mean() <= (0 if augment == "true" else 0.03)


def test_ink_with_no_label_stays_in_a_patch_that_is_scanned_anew(tmp_path):
  truth = handwriting()
  labels = np.where(truth.labels >= 2, 255, truth.labels).astype(np.uint8)
  pages = (staffjax.Example.of("lines alone", truth.page.pixels, labels),)
  changes = {"steps": "1", "patches.augment": "true", "patches.bilevel_share": "1"}
  recipe = named_recipe("sae", changes)
  corpus = runs.gather(recipe, Sources(data_pages=pages, val_pages=pages), tmp_path)
  batch = feed.local_batches(corpus, recipe, 0)[0]
  assert (batch["pixels"][batch["labels"] == 255] == 0).mean() > 0.8


def test_the_pixel_classifier_draws_its_three_classes_evenly(tmp_path):
  truth = handwriting(0, "colour")
  labels = truth.labels.copy()
  labels[:150][labels[:150] == 2] = 3
  pages = (staffjax.Example.of("with text", truth.page.pixels, labels),)
  recipe = named_recipe("pixel_cnn", {"batch": "900"})
  corpus = runs.gather(recipe, Sources(data_pages=pages, val_pages=pages), tmp_path)
  centres = feed.local_batches(corpus, recipe, 0)[0]["labels"][:, 20, 20]
  np.testing.assert_allclose(np.bincount(centres), [300, 300, 300], atol=40)


@pytest.mark.slow
def test_finetuning_learns_a_new_layer_from_part_of_one_page(tmp_path, capsys):
  truth = handwriting(4, "colour", (500, 600))
  pixels, labels = truth.page.pixels.copy(), truth.labels.copy()
  ys, xs = np.indices(labels.shape)
  gold = (ys % 50 < 14) & (xs % 60 < 14)
  pixels[gold], labels[gold] = (20, 160, 40), 4
  painted = dataclasses.replace(
    truth, page=Page.of(pixels), labels=np.where(xs < 420, labels, 255).astype("u1")
  )
  write_labelled(painted, tmp_path / "data", "page")
  names = "--config.classes=paper,lines,notes,words,leaf"
  short = [
    "--config.steps=120",
    "--config.patches.size=64",
    "--config.batch=7",
    "--config.optimiser.rate=0.005",
  ]
  assert (
    run(
      [
        "train",
        "--recipe=finetune",
        f"--data={tmp_path / 'data'}",
        f"--workdir={tmp_path / 'run'}",
        names,
        *short,
      ]
    )
    == 0
  )
  assert "F1 before" in capsys.readouterr().out
  leaf = next(
    r
    for r in json.loads((tmp_path / "run" / "layers.json").read_text())["layers"]
    if r["layer"] == "leaf"
  )
  assert leaf["F1 before"] == 0 and leaf["F1 after"] > 70
  assert (tmp_path / "run" / "preview.png").is_file()
  result = staffjax.remove_staff(pixels, method=tmp_path / "run")
  assert result.classes == ("paper", "lines", "notes", "words", "leaf")
  assert (result.labels[gold & (xs >= 420)] == 4).mean() > 0.7
