import json
import subprocess
import sys
from dataclasses import replace

import pytest

from staffjax._src.apps.benchmark import agreement, host
from staffjax._src.apps.cli.main import COMMANDS, run
from staffjax._src.networks.folder import write_model
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.training.recipes import RECIPES
from tests.samples import untrained


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example_and_only_that_commands_flags(command, capsys):
  assert run([command, "--help"]) == 0
  text = capsys.readouterr().out
  assert f"\n  staffjax {command} " in text
  assert ("\n  --workdir" in text) == (command == "train")
  assert "--verbosity" not in text


@pytest.mark.parametrize(
  ("arguments", "status", "named"),
  [
    ("polish", 2, "polish"),
    ("evaluate --data=. --metod=lth", 2, "metod"),
    ("evaluate --data=. --method=magic", 2, "magic"),
    ("evaluate --data=nowhere --method=lth", 1, "nowhere"),
    ("evaluate --data=. --method=lth", 1, "no labelled pages"),
    ("train --recipe=magic --workdir=w", 2, "magic"),
    ("train --recipe=sae --workdir=w", 2, "--data"),
    ("train --recipe=sae --workdir=w --data=nowhere", 1, "nowhere"),
    ("train --recipe=sae --workdir=w --config.stepz=1", 2, "stepz"),
    ("train --recipe=sae --workdir=w --config.steps=many", 2, "many"),
    ("train --recipe=sae --workdir=w --config.patches.size=100", 2, "multiple of 8"),
    ("train --recipe=open --workdir=w --data=.", 2, "generated pages only"),
    ("train --recipe=open --workdir=w --config.patches.kinds=jazz", 2, "jazz"),
    ("train --recipe=sae --workdir=w --process_id=0", 2, "--coordinator"),
    ("synth --out=o --kinds=jazz", 2, "jazz"),
    ("export --out=o --method=lth", 2, "no weights"),
    ("benchmark --size=big", 2, "--size"),
  ],
)
def test_a_mistake_gets_one_line(arguments, status, named, capsys, tmp_path, monkeypatch):
  monkeypatch.chdir(tmp_path)
  assert run(arguments.split()) == status
  (line,) = capsys.readouterr().err.splitlines()
  assert named in line


@pytest.mark.parametrize("recipe", RECIPES)
def test_printed_settings_can_be_given_back(recipe, capsys):
  command = ["train", f"--recipe={recipe}", "--print_config"]
  assert run(command) == 0
  settings = capsys.readouterr().out.splitlines()
  assert run([*command, *settings]) == 0
  assert capsys.readouterr().out.splitlines() == settings


def test_removing_lines_does_not_import_the_training_libraries():
  modules = ("apps.cli.remove", "apps.archive.api", "pipeline.method")
  code = "import sys" + "".join(f", staffjax._src.{module}" for module in modules)
  check = "sys.exit(any(name in sys.modules for name in ('flax', 'grain', 'orbax', 'tensorstore')))"
  assert subprocess.run([sys.executable, "-c", f"{code}; {check}"]).returncode == 0


@pytest.mark.slow
def test_the_benchmark_fills_every_table(tmp_path, capsys):
  write_model(untrained("compact"), tmp_path / "model")
  short = ["--size=640,600", "--rounds=1", "--seconds=0", "--recipe=pixel_cnn", "--tile=256"]
  outputs = [f"--json={tmp_path / 'speed.json'}", f"--profile={tmp_path / 'trace'}"]
  assert run(["benchmark", f"--method={tmp_path / 'model'},lth", *short, *outputs]) == 0
  content = json.loads((tmp_path / "speed.json").read_text())
  assert [row["page"] for row in content["methods"]] == ["bilevel", "gray"] * 2
  assert [row["gflop"] is None for row in content["methods"]] == [False, False, True, True]
  assert {"defaults", "precision bfloat16", "device_count 1"} <= {
    r["setting"] for r in content["sweeps"]
  }
  assert content["training"][0]["recipe"] == "pixel_cnn"
  assert "files/s" in capsys.readouterr().out
  assert list((tmp_path / "trace").rglob("*.xplane.pb"))


@pytest.mark.slow
def test_the_check_passes_here_and_fails_for_a_device_that_errs(tmp_path, capsys, monkeypatch):
  write_model(untrained("compact"), tmp_path)
  flags = ["benchmark", "--suite=check", f"--method={tmp_path}", "--size=640,600", "--rounds=1"]
  flags.append("--seconds=0")
  monkeypatch.setattr(agreement, "_TOLERANCE", {"float32": agreement._TOLERANCE["float32"]})
  assert run([*flags, "--json=-"]) == 0
  assert [row["agrees"] for row in json.loads(capsys.readouterr().out)["check"]] == [True, True]

  def faulty(model, **settings):
    wrong = {name: -array for name, array in model.weights.items()}
    return NetworkMethod(model if "on" in settings else replace(model, weights=wrong), **settings)

  monkeypatch.setattr(agreement, "NetworkMethod", faulty)
  assert run(flags) == 1


@pytest.mark.slow
def test_the_host_suite_fills_its_row(capsys, monkeypatch):
  monkeypatch.setattr(host, "INPUTS", ("mixed",))
  monkeypatch.setattr(host, "usable_cores", lambda: 1)
  short = ["--size=640,600", "--rounds=1", "--seconds=0", "--method=lth", "--json=-"]
  assert run(["benchmark", "--suite=host", *short]) == 0
  (row,) = json.loads(capsys.readouterr().out)["host"]
  assert row["per_s_per_core"] > 0
