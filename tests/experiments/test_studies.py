"""The studies' protocols, with a classical method standing in for every trained network."""

import json
import pathlib
import subprocess
import sys

import pytest

import staffjax
from tests.samples import write_dataset

ROOT = pathlib.Path(__file__).parents[2]
pytestmark = pytest.mark.slow

# In a process of its own, since the studies' flags are global.
SCRIPT = """
import json, runpy, sys, types, staffjax

def train(recipe, *, config, data, val, init, **rest):
  pages = {page.name: page.read()[1] for page in data}
  labelled = {name: float((labels != 255).mean()) for name, labels in pages.items()}
  call = {"config": config, "data": labelled, "val": [page.name for page in val], "init": init}
  print("CALL", json.dumps(call))
  return types.SimpleNamespace(model="lth")

staffjax.train = train
runpy.run_module("experiments." + sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
  return write_dataset(tmp_path_factory.mktemp("data"), 5)


def study(name, out, *flags):
  """The rows of its table, and its calls of `staffjax.train`."""
  command = [sys.executable, "-c", SCRIPT, name, "--setting=full", f"--out={out}", *flags]
  lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
  (written,) = out.glob("*/results.json")
  calls = [json.loads(line[5:]) for line in lines if line.startswith("CALL ")]
  return json.loads(written.read_text())["rows"], calls


def test_a_study_gives_the_difference_that_compare_gives(data, tmp_path):
  rows, _ = study("compare_methods", tmp_path, f"--test={data}", "--method=lth,stave_dp")
  (found,) = staffjax.compare(["lth", "stave_dp"], data, measures="symbol_f").differences
  said = "{:+.2f} [{:+.2f}, {:+.2f}], {}".format(found.difference, *found.interval, found.verdict)
  assert (rows[1]["symbol F: difference"], rows[1]["symbol F: p"]) == (said, found.wilcoxon_p)


def test_every_counted_page_trains_and_others_validate(data, tmp_path):
  rows, calls = study("sae_training_size", tmp_path, f"--train={data}", f"--test={data}")
  assert [row["pages"] for row in rows] == [len(call["data"]) for call in calls] == [1, 4]
  assert all(len(call["val"]) == 1 and call["val"][0] not in call["data"] for call in calls)


def test_pre_training_sees_no_page_that_is_scored(data, tmp_path):
  _, calls = study("sae_pretraining", tmp_path, f"--book={data}", "--seeds=1")
  assert [(list(call["data"]), call["init"]) for call in calls] == [
    (["page0"], None),
    (["page0, noisy", "page2, noisy", "page4, noisy"], None),
    (["page0"], "lth"),
  ]


def test_retraining_keeps_the_labels_of_the_wrong_pixels(data, tmp_path):
  flags = f"--train={data}", f"--test={data}", "--seeds=1"
  _, calls = study("pixel_cnn_retraining", tmp_path, *flags)
  image, truth = staffjax.open_dataset(data)[0].read()
  wrong = (staffjax.remove_staff(image, method="lth").labels != truth.clip(max=2)).mean()
  shares = [next(iter(call["data"].values())) for call in calls if call["init"]]
  assert wrong > 0 and shares == [1, wrong, pytest.approx(2 * wrong, rel=0.2)]
