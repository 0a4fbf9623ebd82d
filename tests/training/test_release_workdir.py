"""The archives are workdirs that releases left after two steps, without their caches."""

import json
import pathlib
import shutil

import numpy as np
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from tests.samples import handwriting
from tests.training import runs


@pytest.mark.slow
def test_a_workdir_of_0_2_0_runs_and_resumes_by_its_own_command(tmp_path):
  shutil.unpack_archive(pathlib.Path(__file__).with_name("format_2_open.zip"), tmp_path)
  card = json.loads((tmp_path / "model" / "card.json").read_text())
  command = [word for word in card["command"].split()[1:] if not word.startswith("--workdir")]
  before = runs.losses(tmp_path)
  assert staffjax.load(tmp_path)(handwriting().page.pixels).labels.any()
  assert run([*command, "--config.steps=3", f"--workdir={tmp_path}"]) == 0
  np.testing.assert_array_equal(runs.losses(tmp_path)[:-1], before)


@pytest.mark.slow
def test_a_workdir_of_0_3_0_takes_the_step_that_0_3_0_took(tmp_path, monkeypatch):
  """Its command has positional shares, and a measure that then changed the patches."""
  shutil.unpack_archive(pathlib.Path(__file__).with_name("format_3_default.zip"), tmp_path)
  monkeypatch.chdir(tmp_path)
  card = json.loads((tmp_path / "run" / "model" / "card.json").read_text())
  assert staffjax.load("run")(handwriting().page.pixels).labels.any()
  assert run([*card["command"].split()[1:], "--config.steps=3"]) == 0
  np.testing.assert_allclose(runs.losses(tmp_path / "run"), [[0.34999], [0.13141]], rtol=0.02)
