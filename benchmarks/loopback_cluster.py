"""A real Dask scheduler and real worker processes, which listen on loopback alone."""

import contextlib
import os
import pathlib
import signal
import subprocess
import sys
import time

import distributed

_LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


class Cluster:
  """It starts without workers. Logs go to `folder`, and `variables` to every process."""

  def __init__(self, folder: pathlib.Path, **variables: str) -> None:
    self.processes: list[subprocess.Popen[bytes]] = []
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    self._folder, self._variables = folder, variables | {"PYTHONPATH": path, "TMPDIR": str(folder)}
    file = folder / "scheduler.json"
    self.scheduler = self._start("scheduler", "--port=0", f"--scheduler-file={file}")
    while not file.exists():
      if self.scheduler.poll() is not None:
        raise RuntimeError((folder / "0.log").read_text())
      time.sleep(0.05)
    self.client = distributed.Client(scheduler_file=file, set_as_default=False)
    self.address: str = self.client.scheduler.address

  def add_worker(
    self, *, restarts: bool = False, core: int | None = None
  ) -> subprocess.Popen[bytes]:
    nanny = "--nanny" if restarts else "--no-nanny"
    return self._start("worker", self.address, "--nthreads=2", nanny, core=core)

  def close(self) -> None:
    with contextlib.suppress(Exception):
      self.client.close(timeout=5)
    for process in self.processes:
      with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
      process.wait()

  def _start(self, *arguments: str, core: int | None = None) -> subprocess.Popen[bytes]:
    pinned = [] if core is None else ["taskset", "--cpu-list", str(core)]
    with (self._folder / f"{len(self.processes)}.log").open("wb") as log:
      process = subprocess.Popen(
        [*pinned, sys.executable, "-m", "dask", *arguments, *_LOOPBACK],
        cwd=self._folder,
        env=os.environ | self._variables,
        stdout=log,
        stderr=log,
        start_new_session=True,
      )
    self.processes.append(process)
    return process
