import json
import pathlib
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from flax import nnx

import staffjax
from staffjax._src.apps.cli.main import run
from tests.samples import handwriting, write_dataset

ROOT = pathlib.Path(__file__).parents[2]


class Noisy(nnx.Module):
  halo, stride = 1, 1

  def __init__(self, *, rngs):
    self.conv = nnx.Conv(1, 3, (3, 3), rngs=rngs)
    self.norm = nnx.BatchNorm(3, rngs=rngs)
    self.drop = nnx.Dropout(0.2, rngs=rngs)

  def __call__(self, x):
    return self.drop(self.norm(self.conv(x)))


def test_importing_staffjax_loads_no_heavy_library():
  script = "import staffjax, sys; sys.exit(bool({'jax', 'numpy', 'cv2'} & set(sys.modules)))"
  assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_studies_and_examples_for_researchers_use_the_public_api_alone():
  files = [*ROOT.glob("experiments/*.py"), ROOT / "examples" / "own_network.py"]
  assert [path.name for path in files if re.search(r"staffjax\._src", path.read_text())] == []


@pytest.mark.slow
def test_the_example_trains_scores_and_times_its_own_network(tmp_path, capsys):
  data, workdir = str(write_dataset(tmp_path / "data")), tmp_path / "run"
  runpy.run_path(ROOT / "examples" / "own_network.py")["main"](data, data, str(workdir), "400")
  printed = capsys.readouterr().out
  assert float(re.search(r"run/model: symbol F ([\d.]+)", printed)[1]) > 85
  assert len(re.findall(r"\d MP/s", printed)) == 6
  assert run(["remove", f"{data}/images", f"--out={tmp_path / 'out'}", f"--method={workdir}"]) == 2
  assert "Dilated, is its maker's own" in capsys.readouterr().err


@pytest.mark.slow
def test_a_module_with_dropout_and_batch_norm_resumes_exactly(tmp_path):
  pages = [staffjax.Example.of("p", handwriting().page.pixels, handwriting().labels)]

  def train(name, steps):
    config = {"steps": steps, "patches.size": 16, "save_every": 1, "validation.every": 9}
    return staffjax.train(
      "sae", network=Noisy, data=pages, val=pages, workdir=tmp_path / name, config=config
    )

  train("parts", 2)
  whole, parts = train("whole", 4), train("parts", 4)
  losses = [[row["loss"] for row in r.history if "loss" in row] for r in (whole, parts)]
  assert len(losses[0]) == 4 and losses[0] == losses[1]
  assert staffjax.load(whole.model, network=Noisy)(pages[0].read()[0]).labels.any()
  with pytest.raises(staffjax.StaffjaxError, match="was given the network Noisy"):
    staffjax.train("sae", data=pages, workdir=tmp_path / "whole")


def test_a_module_of_the_wrong_shape_is_refused(tmp_path):
  with pytest.raises(staffjax.StaffjaxError, match=r"Linear turns .* into \(2, 160, 160, 7\)"):
    staffjax.train("sae", network=lambda rngs: nnx.Linear(1, 7, rngs=rngs), workdir=tmp_path)


def test_evaluate_gives_the_commands_figures_and_so_does_score(tmp_path, capsys):
  data = write_dataset(tmp_path, 2)
  assert run(["evaluate", f"--data={data}", "--method=lth", "--json=-"]) == 0
  printed, found = json.loads(capsys.readouterr().out), staffjax.evaluate("lth", data)
  image, labels = staffjax.open_dataset(data)[0].read()
  alone = staffjax.score(staffjax.remove_staff(image, method="lth").labels, labels)
  for name in ("damaged", "symbol_f", "macro_f1", "line_left"):
    assert getattr(found.sets[0], name) == printed["sets"][0][name]
    assert getattr(found.pages[0], name) == getattr(alone, name) == printed["pages"][0][name]


def test_wrong_input_to_the_measures_is_named(tmp_path):
  with pytest.raises(staffjax.StaffjaxError, match="no labelled pages here"):
    staffjax.evaluate("lth", tmp_path)
  with pytest.raises(staffjax.StaffjaxError, match="of one shape"):
    staffjax.score(np.zeros((2, 2), int), np.zeros((2, 3), int))


def test_the_api_reference_is_what_the_docstrings_say():
  script = runpy.run_path(ROOT / "docs" / "make_reference.py")
  assert script["TARGET"].read_text("utf-8") == script["reference"](), "Run docs/make_reference.py."
