"""The example scripts under a real Slurm, which `make test-slurm` starts."""

import os
import pathlib
import re
import subprocess
import sys
import time

import numpy as np
import pytest

from staffjax._src.apps.cli.main import run
from staffjax._src.training.monitor import read_metrics
from tests.archive.folders import add_page, records
from tests.samples import write_dataset
from tests.training import runs

pytestmark = pytest.mark.skipif(
  "STAFFJAX_TEST_SLURM" not in os.environ, reason="make test-slurm runs these"
)
EXAMPLES = pathlib.Path(__file__).parents[2] / "examples"


def slurm(*command):
  path = f"{pathlib.Path(sys.executable).parent}:{os.environ['PATH']}"
  environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
  environment |= {"PATH": path, "JAX_NUM_CPU_DEVICES": "1"}
  done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True)
  return done.stdout.strip()


def submit(folder, *arguments):
  return slurm("sbatch", "--parsable", f"--chdir={folder}", *arguments)


def until(condition):
  deadline = time.monotonic() + 900
  while not condition():
    assert time.monotonic() < deadline
    time.sleep(0.1)


def ended(job):
  """Each task's exit status and restarts."""
  until(lambda: not slurm("squeue", "--noheader", f"--jobs={job}"))
  facts = slurm("scontrol", "show", "job", job)
  found = re.findall(r"Restarts=(\d+) .*?ExitCode=(\d+)", facts)
  return sorted((int(status), int(restarts)) for restarts, status in found)


def test_an_array_does_every_page_once_though_a_task_is_requeued(tmp_path, capsys):
  for number in range(96):
    add_page(tmp_path / f"scans/{number}.png")
  out = tmp_path / "out"
  job = submit(tmp_path, "--array=0-2", EXAMPLES / "slurm_remove.sh", "scans", "out", "--workers=1")
  manifest = out / "manifest.1-of-3.jsonl"
  until(lambda: manifest.is_file() and manifest.read_text())
  slurm("scontrol", "requeue", f"{job}_1")
  assert ended(job) == [(0, 0), (0, 0), (0, 1)]

  assert sorted(record["name"] for record in records(out)) == sorted(map(str, range(96)))
  assert len(list(out.glob("*.symbols.png"))) == 96
  assert "shard 1/3, because" in (tmp_path / f"staffjax-{job}-1.log").read_text()
  assert run(["report", str(out), "--previews=0"]) == 0
  assert "Shard" not in capsys.readouterr().out


def test_two_training_tasks_stop_on_slurms_signal_and_resume(tmp_path):
  data, workdir = write_dataset(tmp_path / "data"), tmp_path / "run"
  settings = {"steps": 600, "save_every": 600, "validation__every": 600}
  command = (EXAMPLES / "slurm_train.sh", *runs.flags("sae", data, workdir, **settings)[1:])
  job = submit(tmp_path, *command)
  until(lambda: read_metrics(workdir) or not slurm("squeue", "--noheader", f"--jobs={job}"))
  slurm("scancel", "--signal=TERM", job)
  assert ended(job) == [(143, 0)], (tmp_path / f"staffjax-train-{job}.log").read_text()
  (saved,) = (int(path.name) for path in (workdir / "state").glob("[0-9]*"))
  assert 0 < saved < 600

  job = submit(tmp_path, *command)
  assert ended(job) == [(0, 0)]
  log = (tmp_path / f"staffjax-train-{job}.log").read_text()
  assert f"from step {saved} to 600 on 2 cpu" in log
  runs.train("sae", data, tmp_path / "unbroken", device_count=2, **settings)
  np.testing.assert_allclose(
    runs.losses(workdir)[-1], runs.losses(tmp_path / "unbroken")[-1], rtol=0.05
  )


def test_dask_workers_that_slurm_starts_do_an_archive(tmp_path, monkeypatch):
  for number in range(6):
    add_page(tmp_path / f"scans/{number}.png", shift=number)
  settings = {
    "SCHEDULER_OPTIONS": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    "WORKER_EXTRA_ARGS": ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
    "LOG_DIRECTORY": str(tmp_path),
  }
  for name, value in settings.items():
    monkeypatch.setenv(f"DASK_JOBQUEUE__SLURM__{name}", repr(value))
  said = slurm(
    sys.executable, EXAMPLES / "dask_slurm.py", tmp_path / "scans", tmp_path / "out", "1"
  )
  assert said == "6 pages done, 0 skipped, 0 failed." and len(records(tmp_path / "out")) == 6
  until(lambda: not slurm("squeue", "--noheader"))
