import json
import os
import pathlib
import subprocess
import sys
import time

import pytest

from staffjax._src.apps.benchmark.gil import GilProbe
from staffjax._src.apps.cli.main import run
from staffjax._src.networks.folder import write_model
from tests.archive.folders import add_page
from tests.samples import untrained

SMALL = ["--size=640,600", "--rounds=1", "--seconds=0"]


def test_the_probe_tells_a_thread_that_holds_the_gil_from_one_that_sleeps():
  shares = []
  for work in (lambda: sum(range(10**5)), lambda: time.sleep(0.05)):
    with GilProbe() as probe:
      while len(probe._samples) < 30:
        work()
    shares.append(probe.share)
  assert shares[0] > 60 > 40 > shares[1]


def test_a_users_files_are_timed_and_the_limiting_step_is_named(tmp_path, capsys):
  add_page(tmp_path / "in/one.png")
  add_page(tmp_path / "in/book.pdf", pages=2)
  (tmp_path / "in/broken.png").write_bytes(b"no picture")
  flags = ["benchmark", "--method=lth", "--json=-", *SMALL]
  assert run([*flags, f"--data={tmp_path / 'in'}"]) == 0
  content = json.loads(capsys.readouterr().out)
  (row,) = content["data"]
  assert (row["pages"], row["failed"]) == (3, 1) and "methods" not in content
  assert row[f"{row['limit']}_ms"] == max(v for k, v in row.items() if k.endswith("_ms")) > 0
  assert len(list(tmp_path.rglob("*"))) == 4
  assert run([*flags, f"--data={tmp_path / 'absent'}"]) == 2


@pytest.mark.slow
def test_the_compile_suite_reports_each_program(tmp_path, capsys, monkeypatch):
  monkeypatch.setitem(sys.modules, "libtpu", None)
  write_model(untrained("sae"), tmp_path)
  flags = ["benchmark", "--suite=compile", f"--method={tmp_path}", "--recipe=pixel_cnn", "--json=-"]
  assert run([*flags, *SMALL]) == 0
  *pages, function, training = json.loads(capsys.readouterr().out)["compile"]
  assert [(row["branches"], row["open_loops"]) for row in pages] == [(1, 1)] * 2
  assert function["branches"] > 1 and training["program"].startswith("training pixel_cnn")
  assert all(row["xla_gflop"] > 0 and row["memory_mb"] > 0 for row in (*pages, function, training))


@pytest.mark.slow
def test_the_accelerator_script_writes_its_figures(tmp_path):
  write_model(untrained("sae"), tmp_path)
  script = pathlib.Path(__file__).parents[2] / "examples/accelerator.sh"
  path = os.pathsep.join([str(pathlib.Path(sys.executable).parent), os.environ["PATH"]])
  flags = [f"--method={tmp_path}", "--recipe=pixel_cnn", *SMALL]
  done = subprocess.run([script, tmp_path / "out.json", *flags], env=os.environ | {"PATH": path})
  content = json.loads((tmp_path / "out.json").read_text())
  assert done.returncode == (not all(row["agrees"] for row in content["check"]))
  assert all(row["agrees"] for row in content["check"] if row["precision"] == "float32")
  assert all(row["files_per_s"] > 0 for row in content["methods"])
  assert [row["recipe"] for row in content["training"]] == ["pixel_cnn"]
