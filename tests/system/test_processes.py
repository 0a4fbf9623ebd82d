import concurrent.futures
import functools
import os
import signal
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection

import psutil
import pytest

from staffjax._src.system.errors import InputError
from staffjax._src.system.processes import WorkerDiedError, WorkerTimeoutError, isolated

# No guard around the main code, as in a first script.
UNGUARDED = """
import functools, multiprocessing, os, time
from staffjax._src.system.processes import isolated
print("started", flush=True)
def worker_of_child(_):
  return isolated(os.getpid)
own = isolated(os.getpid)
child = multiprocessing.get_context("fork").Process(target=worker_of_child, args=[0])
child.start()
child.join()
with multiprocessing.get_context("fork").Pool(1) as daemons:
  print(child.exitcode, own, *daemons.map(worker_of_child, [0]), flush=True)
isolated(functools.partial(time.sleep, 600))
"""


def lives(pid):
  try:
    return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
  except psutil.NoSuchProcess:
    return False


def wait_for_end(*pids):
  deadline = time.monotonic() + 30
  while any(map(lives, pids)) and time.monotonic() < deadline:
    time.sleep(0.02)
  assert not any(map(lives, pids))


def test_a_worker_is_kept_and_passes_errors_on():
  def refuse():
    raise InputError("a.pdf: no.")

  first = isolated(os.getpid)
  with pytest.raises(InputError, match=r"a\.pdf: no"):
    isolated(refuse)
  assert isolated(os.getpid) == first != os.getpid()


@pytest.mark.slow
def test_a_crash_and_a_stall_fail_alone():
  with concurrent.futures.ThreadPoolExecutor(3) as threads:
    beside = threads.submit(isolated, lambda: time.sleep(1) or "done")
    crash = threads.submit(isolated, functools.partial(os._exit, 1))
    stall = threads.submit(isolated, functools.partial(time.sleep, 600), seconds=0.1)
  assert beside.result() == "done"
  assert isinstance(crash.exception(), WorkerDiedError)
  assert isinstance(stall.exception(), WorkerTimeoutError)


@pytest.mark.slow
def test_a_crash_closes_no_descriptor_twice(monkeypatch):
  # A second close would hit whatever file another thread had opened meanwhile.
  closed, close = [], Connection._close

  def slowly(connection):
    closed.append(connection)
    time.sleep(0.5 if threading.current_thread() is caller else 0.05)
    close(connection)

  caller = threading.current_thread()
  monkeypatch.setattr(Connection, "_close", slowly)
  with pytest.raises(WorkerDiedError):
    isolated(functools.partial(os._exit, 1))
  assert closed and len(closed) == len(set(closed))


def test_a_worker_that_was_killed_while_idle_fails_no_call():
  killed = isolated(os.getpid)
  os.kill(killed, signal.SIGKILL)
  assert isolated(os.getpid) != killed


@pytest.mark.slow
def test_a_worker_that_dies_in_the_middle_of_its_answer_hangs_nothing():
  def send_half():
    from multiprocessing.connection import Connection

    def send(self, content):
      os.write(self.fileno(), (2**20).to_bytes(4))
      time.sleep(0.2)
      os._exit(1)

    Connection._send_bytes = send

  with pytest.raises((WorkerDiedError, WorkerTimeoutError)):
    isolated(send_half, seconds=1)
  assert isolated(functools.partial(abs, -1)) == 1


@pytest.mark.slow
def test_workers_serve_scripts_and_daemons_and_do_not_outlive_them(tmp_path):
  (tmp_path / "script.py").write_text(UNGUARDED)
  variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
  command = [sys.executable, tmp_path / "script.py"]
  with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as parent:
    try:
      assert parent.stdout.readline() == "started\n"
      status, own, of_daemon = map(int, parent.stdout.readline().split())
      assert status == 0 and own != of_daemon
      wait_for_end(of_daemon)
    finally:
      parent.kill()
  wait_for_end(own)
