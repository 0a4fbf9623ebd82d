"""The processes that make pages and patches."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.training import corpus
from tests.training import runs

TRAINER = """
import os, sys, grain
from staffjax._src.training import feed

if __name__ == "__main__":
  with feed.prefetched(grain.MapDataset.range(99).map(lambda _: os.getpid()), workers=1) as pids:
    print(next(pids), flush=True)
    sys.stdin.read()
"""


def is_running(pid):
  with contextlib.suppress(psutil.NoSuchProcess):
    return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
  return False


@pytest.mark.slow
def test_a_worker_ends_when_its_trainer_is_killed(tmp_path):
  (tmp_path / "trainer.py").write_text(TRAINER)
  pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
  with subprocess.Popen([sys.executable, tmp_path / "trainer.py"], **pipes) as trainer:
    worker = int(trainer.stdout.readline())
    assert is_running(worker)
    trainer.kill()
  deadline = time.monotonic() + 60
  while is_running(worker) and time.monotonic() < deadline:
    time.sleep(0.05)
  if is_running(worker):
    os.kill(worker, signal.SIGKILL)
    pytest.fail("The worker outlived its trainer.")


def test_pages_that_processes_generate_are_those_of_one(tmp_path, monkeypatch):
  generator, made = Generator(kinds=["handwriting"], spacing=(12.0, 12.0), size=(300, 400)), []
  for cores in (1, 2):
    monkeypatch.setattr(corpus, "usable_cores", lambda cores=cores: cores)
    entries = corpus.cache_generated(tmp_path / str(cores), generator, 4)
    made.append([entry.window(0, 0, *entry.shape)[0] for entry in entries])
    # From here on, only another process can draw.
    monkeypatch.setattr(Generator, "draw", None)
  np.testing.assert_array_equal(*made)
  assert (made[0][0] != made[0][1]).any()


@pytest.mark.slow
def test_a_run_with_workers_leaves_no_shared_memory(data, tmp_path):
  flags = runs.flags("sae", data, tmp_path, patches__workers=2)
  done = subprocess.run(
    [sys.executable, "-m", "staffjax", *flags], capture_output=True, text=True, timeout=300
  )
  assert done.returncode == 0 and "leaked" not in done.stderr, done.stderr
