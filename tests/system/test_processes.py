import concurrent.futures
import functools
import inspect
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import cloudpickle
import numpy as np
import psutil
import pytest

from staffjax._src.system.errors import InputError
from staffjax._src.system.processes import (
  Pool,
  WorkerDiedError,
  WorkerTimeoutError,
  ask_parent,
  isolated,
)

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
def test_a_crash_closes_its_own_descriptors_and_no_other():
  # A second close would hit whatever file another thread had opened meanwhile.
  def crash():
    with pytest.raises(WorkerDiedError):
      isolated(functools.partial(os._exit, 1))

  with concurrent.futures.ThreadPoolExecutor(1) as thread:
    crash()
    before, crashing = psutil.Process().num_fds(), thread.submit(crash)
    while not crashing.done():
      with open(os.devnull) as file:  # noqa: PTH123
        time.sleep(0.005)
        os.fstat(file.fileno())
  assert not crashing.exception() and psutil.Process().num_fds() <= before


def test_a_worker_that_was_killed_while_idle_fails_no_call():
  killed = isolated(os.getpid)
  os.kill(killed, signal.SIGKILL)
  assert isolated(os.getpid) != killed


@pytest.mark.slow
def test_a_worker_that_dies_in_the_middle_of_its_answer_hangs_nothing():
  def send_half():
    cloudpickle.dumps = lambda answer: pickle.dumps(bytes(2**20))[:1000]
    threading.Timer(0.2, os._exit, [1]).start()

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


def spin(seconds):
  end = time.process_time() + seconds
  while time.process_time() < end:
    pass


def test_only_a_calls_own_work_counts_against_its_limit(tmp_path):
  (tmp_path / "slow_import.py").write_text(f"import time\n{inspect.getsource(spin)}spin(0.3)")

  def work(spinning):
    sys.path.append(str(tmp_path))
    import slow_import

    time.sleep(0.3)  # As if other programs had the core.
    slow_import.spin(spinning)
    return "done"

  assert isolated(functools.partial(work, 0), seconds=0.1) == "done"
  with pytest.raises(WorkerTimeoutError):
    isolated(functools.partial(work, 0.5), seconds=0.1)


@pytest.mark.slow
def test_a_worker_that_holds_a_model_is_not_taken_for_a_leak():
  def hold():
    vars(sys).setdefault("held", b"x" * 400_000_000)
    time.sleep(0.6)
    return os.getpid()

  [worker] = {isolated(os.getpid), *(isolated(hold) for _ in range(3))}
  os.kill(worker, signal.SIGKILL)


QUIET_ENDS = {
  "pool": """
  with multiprocessing.get_context("spawn").Pool(1) as pool:
    pool.apply(isolated, [os.getpid])
""",
  "Ctrl-C": """
  def interrupt():
    while not psutil.Process().children():
      time.sleep(0.001)
    time.sleep(0.01)
    os.killpg(0, signal.SIGINT)

  threading.Thread(target=interrupt).start()
  with contextlib.suppress(KeyboardInterrupt):
    isolated(functools.partial(time.sleep, 600))
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("end", QUIET_ENDS)
def test_workers_end_without_a_word(end, tmp_path):
  (tmp_path / "script.py").write_text(
    "import contextlib, functools, multiprocessing, os, psutil, signal, threading, time\n"
    "from staffjax._src.system.processes import isolated\n"
    "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    f"if __name__ == '__main__':{QUIET_ENDS[end]}"
  )
  command = [sys.executable, tmp_path / "script.py"]
  done = subprocess.run(command, capture_output=True, start_new_session=True, timeout=120)
  assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("shared", [True, False])
def test_a_worker_asks_its_parent_with_arrays_of_any_size_and_layout(shared, monkeypatch):
  if not shared:
    monkeypatch.delattr(os, "memfd_create", raising=False)

  def answer(arrays):
    if not arrays:
      raise InputError("none.")
    return [array[::-1] + 1 for array in arrays]

  def work():
    rng = np.random.default_rng(0)
    large = rng.integers(0, 200, (700, 901), np.uint8)
    arrays = [large, large[5:, ::2], large.T, rng.random((300, 41)), large[:2, :3], large[:0]]
    first, _ = ask_parent(arrays), ask_parent([large + 9])
    with pytest.raises(InputError, match="none"):
      ask_parent([])
    return [np.array_equal(a[::-1] + 1, b) for a, b in zip(arrays, first, strict=True)]

  pool = Pool(1, answer)
  assert pool.call(work) == [True] * 6
  pool.end_idle()
