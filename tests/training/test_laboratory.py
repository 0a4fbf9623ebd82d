"""What a researcher sees of a run, sweeps, distillation, and settings that can be read."""

import dataclasses
import json
import time

import numpy as np
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.data.labelling.distillation import distilled, drawn_labels
from staffjax._src.data.labelling.pseudo_labels import pseudo_labelled
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.recipes import RECIPES, described, named_recipe
from staffjax._src.training.tasks import labeller
from tests.samples import write_dataset
from tests.training import runs


def card_of(workdir):
  return json.loads((workdir / "model" / "card.json").read_text())


@pytest.mark.slow
def test_a_run_explains_itself(data, tmp_path, capsys, monkeypatch):
  def starving(corpus, recipe, number, example=labeller.TASK.example):
    time.sleep(0.02 * (number >= 3 * recipe.batch))
    return example(corpus, recipe, number)

  monkeypatch.setattr(labeller, "TASK", dataclasses.replace(labeller.TASK, example=starving))
  workdir, changes = tmp_path / "run", {"optimiser__warmup": 3, "deterministic": True}
  flags = runs.flags("sae", data, workdir, **changes)
  assert run([*flags, "--config.steps=3"]) == 0
  assert run([*flags, f"--profile={tmp_path / 'trace'}"]) == 0
  # Two encoders, two decoders and the output, of 5×5.
  assert f"{25 * (4 + 3 * 16 + 4) + 17:,} parameters, " in capsys.readouterr().err
  assert any((tmp_path / "trace").rglob("*.xplane.pb"))

  rows = [row for row in read_metrics(workdir) if "loss" in row]
  assert [row["rate"] for row in rows] == [0.25, 0.5, 0.75, 1, 1, 1]
  assert all(np.diff([row["seconds"] for row in rows]) > 0)
  assert all(row["grad_norm"] > 0 and row["patches_per_second"] > 0 for row in rows)
  assert rows[3]["input_wait"] > 0 and rows[-1]["device_memory"] > 2**20
  assert "validation/damaged" in read_metrics(workdir)[-1]
  card = card_of(workdir)
  assert card["settings"]["optimiser"]["warmup"] == 3
  assert card["trained_on"]["precision"] == "float32"


@pytest.mark.slow
def test_the_shard_of_a_sweep_that_ends_last_compares_its_runs(data, tmp_path, capsys):
  flags = [
    *runs.flags("sae", data, tmp_path),
    "--sweep=seed=0,1",
    "--sweep=reading.threshold=[.4,.4]",
  ]
  first, second = (tmp_path / f"seed={seed}_reading.threshold=.4-.4" for seed in (0, 1))
  assert run([*flags, "--shard=1/2"]) == 0
  assert "has not ended" in capsys.readouterr().err and not first.exists()
  before = read_metrics(second)
  assert run([*flags, "--shard=0/2"]) == 0
  assert "not shown" in capsys.readouterr().out
  assert runs.digest(first) != runs.digest(second)
  assert sorted(path for path in tmp_path.iterdir() if path.name != ".cache") == [first, second]

  sweep = {"seed": [0, 1], "reading.threshold": ["[.4,.4]"]}
  done = staffjax.train(
    "sae", data=data, workdir=tmp_path, config=runs.SETTINGS["sae"], sweep=sweep
  )
  assert [each.model.parent for each in done.runs] == [first, second] and "seed" in done.comparison
  assert done.best_score == max(each.best_score for each in done.runs)
  assert read_metrics(second) == before


@pytest.mark.slow
def test_a_sweep_goes_on_after_a_run_that_diverges(data, tmp_path, capsys):
  assert run([*runs.flags("sae", data, tmp_path), "--sweep=optimiser.rate=1e30,1"]) == 1
  assert "rate=1e30: the loss turned NaN" in capsys.readouterr().err
  assert card_of(tmp_path / "optimiser.rate=1")["step"] == 6


@pytest.mark.parametrize(
  ("flags", "named"),
  [
    ("--sweep=seed", "KEY=V1,V2"),
    ("--sweep=seed=0,0", "twice"),
    ("--sweep=batch=8,0", "batch must be positive"),
    ("--sweep=seed=0,1 --config.seed=2", "--config.seed"),
    ("--sweep=validation.share=0.1,0.2", "--val"),
    ("--sweep=seed=0,1 --shard=2/3", "2 runs"),
    ("--shard=0/2", "--sweep"),
    ("--distil=open", "--scans"),
    ("--distil=finder --scans=s", "labels no pixels"),
    ("--distil=open --scans=s --recipe=finder", "--distil"),
    ("--config.optimiser.warmup=-1", "optimiser.warmup cannot be negative"),
    ("--config.patches.weights.scans=much", "patches.weights.scans takes"),
    ("--config.patches.shares=1,2", "4 to 6"),
  ],
)
def test_a_mistake_is_named_before_any_work(flags, named, tmp_path, capsys):
  assert run(["train", "--recipe=sae", "--data=d", f"--workdir={tmp_path}", *flags.split()]) == 2
  assert named in capsys.readouterr().err and not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", RECIPES)
def test_every_setting_that_is_shown_has_a_meaning(name):
  assert [key for key, _, meaning in described(named_recipe(name)) if not meaning] == []


def test_only_settings_with_an_effect_are_shown_and_a_flag_file_takes_them(tmp_path, capsys):
  def printed(*flags):
    assert run(["train", "--print_config", *flags]) == 0
    return capsys.readouterr().out

  unet = printed("--recipe=unet", "--config.batch=3")
  assert "# Patches in a step, over all devices and hosts.\n--config.batch=3\n" in unet
  assert "discriminator=" not in unet and "engravers" not in unet and "loss.cells" not in unet
  assert "discriminator=" in printed("--recipe=gan")
  (tmp_path / "flags").write_text(unet)
  assert printed("--recipe=unet", f"--flagfile={tmp_path / 'flags'}") == unet


def test_the_settings_of_earlier_releases_are_still_taken():
  old = {"patches.shares": "1,2,3,4,5", "adapt": "true", "loss.cells": "0.5"}
  recipe = named_recipe("sae", old)
  assert dataclasses.astuple(recipe.patches.weights) == (1, 2, 3, 4, 5, 0) and recipe.fit_to_data
  assert named_recipe("compact_open", old).loss.cells == 0.5


def test_drawn_labels_have_the_teachers_probabilities():
  odds = np.broadcast_to(np.uint8([51, 0, 153, 51]), (800, 800, 4))
  shares = np.bincount(drawn_labels(np.random.default_rng(0), odds).ravel()) / 800**2
  np.testing.assert_allclose(shares, [0.2, 0, 0.6, 0.2], atol=0.03)
  assert shares[1] == 0


@pytest.mark.slow
def test_a_student_learns_from_every_pixel_of_the_scans(data, tmp_path):
  scans, teacher = write_dataset(tmp_path / "scans", 1) / "images", load_model("open")
  (certain,), (whole,) = (label(str(scans), teacher) for label in (pseudo_labelled, distilled))
  junctions, taught = certain.load().labels == 255, whole.load()
  answer = NetworkMethod(teacher).separate(taught.page).labels
  assert junctions.any() and (taught.labels == answer)[junctions].mean() > 0.9
  np.testing.assert_array_equal(taught.labels > 0, taught.page.gray == 0)

  common = {"scans": scans, "val": data, "workdir": tmp_path / "run"}
  staffjax.train("sae", distil="open", config=runs.SETTINGS["sae"], **common)
  card = card_of(tmp_path / "run")
  assert (card["data"]["pages"], card["data"]["model_labelled_pages"]) == (0, 1)
  assert card["digests"] == {"teacher": teacher.digest()} and "--distil=open" in card["command"]
