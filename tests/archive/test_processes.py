"""Real processes and real signals."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import pathlib
import pty
import signal
import socket
import subprocess
import sys
import time

import pytest

import staffjax
from tests.archive.folders import COMMAND, add_page, arguments, contents, records, remove, start

PAGES = 60
KINDS = "--write=symbols,staves"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
  folder = tmp_path_factory.mktemp("scans")
  for number in range(PAGES - 10):
    add_page(folder / f"{number % 3}/{number}.png", shift=number % 30)
  add_page(folder / "book.pdf", pages=6)
  add_page(folder / "volume.tif", pages=4)
  return folder


@pytest.fixture(scope="module")
def unbroken(scans, tmp_path_factory):
  out = tmp_path_factory.mktemp("unbroken")
  assert remove(scans, out, KINDS) == 0
  assert len(contents(out)) == 2 * PAGES
  return contents(out)


def lines_written(out):
  path = out / "manifest.jsonl"
  return path.read_bytes().count(b"\n") if path.exists() else 0


@pytest.mark.slow
@pytest.mark.parametrize(
  ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_run_goes_on_where_it_was(scans, unbroken, tmp_path, capsys, number, status):
  with start(scans, tmp_path, KINDS, "--workers=2") as process:
    while lines_written(tmp_path) < 3 and process.poll() is None:
      time.sleep(0.002)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
  assert process.returncode == status
  done = lines_written(tmp_path)
  visible = {name: data for name, data in contents(tmp_path).items() if name[0] != "."}
  assert visible.items() <= unbroken.items()
  assert len(visible) <= 2 * (done + (2 if number == signal.SIGKILL else 0)) < 2 * PAGES

  assert remove(scans, tmp_path, KINDS) == 0
  assert f"{done} skipped" in capsys.readouterr().out
  assert contents(tmp_path) == unbroken


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [100, 5000], ids=["in an output", "in the manifest"])
def test_a_full_disk_stops_the_run_and_leaves_no_half_file(scans, unbroken, tmp_path, most_bytes):
  limited = (
    f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes},) * 2);"
    "from staffjax._src.apps.cli.main import main; main()"
  )
  command = [sys.executable, "-B", "-c", limited, *arguments(scans, tmp_path, KINDS)]
  process = subprocess.run(command, capture_output=True, text=True, timeout=60)
  assert process.returncode == 1
  assert "cannot be written (File too large)" in process.stderr.splitlines()[-1]
  assert contents(tmp_path).items() < unbroken.items()
  assert all(record["status"] == "done" for record in records(tmp_path))
  assert remove(scans, tmp_path, KINDS) == 0
  assert contents(tmp_path) == unbroken


@pytest.mark.slow
def test_two_shards_at_once_give_the_outputs_of_one(scans, unbroken, tmp_path, capsys):
  slurm = {f"SLURM_ARRAY_TASK_{key}": value for key, value in [("ID", "1"), ("COUNT", "2")]}
  example = pathlib.Path(__file__).parents[2] / "examples" / "slurm_remove.sh"
  path = f"{pathlib.Path(COMMAND[0]).parent}{os.pathsep}{os.environ['PATH']}"
  with start(scans, tmp_path, KINDS, "--shard=0/2") as first:
    second = ["bash", example, scans, tmp_path, "--method=lth", KINDS]
    subprocess.run(second, env=os.environ | slurm | {"PATH": path}, check=True, timeout=60)
    first.communicate(timeout=60)
  assert first.returncode == 0
  assert contents(tmp_path) == unbroken
  assert len(records(tmp_path)) == PAGES
  for shard in (0, 1):
    assert (tmp_path / f"manifest.{shard}-of-2.jsonl").read_text().count('"name":"book.p') == 3
  assert remove(scans, tmp_path, KINDS) == 0
  assert f"{PAGES} skipped" in capsys.readouterr().out


@pytest.mark.slow
def test_a_jax_cluster_shares_the_archive(scans, unbroken, tmp_path):
  with socket.create_server(("127.0.0.1", 0)) as spare:
    cluster = f"--coordinator=127.0.0.1:{spare.getsockname()[1]}", "--num_processes=2"
  processes = [start(scans, tmp_path, KINDS, *cluster, f"--process_id={n}") for n in (0, 1)]
  try:
    logs = [process.communicate(timeout=120)[1] for process in processes]
  finally:
    for process in processes:
      process.kill()
  assert [process.returncode for process in processes] == [0, 0], logs
  assert all(f"shard {n}/2" in log for n, log in enumerate(logs))
  assert contents(tmp_path) == unbroken
  assert len(records(tmp_path)) == PAGES


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(scans, tmp_path, capsys):
  ours, theirs = pty.openpty()
  shown = b""
  with start(scans / "0", tmp_path / "bar", stderr=theirs, variables={"TERM": "xterm"}):
    os.close(theirs)
    with contextlib.suppress(OSError):  # Linux reports the end of a terminal as an error.
      while more := os.read(ours, 4096):
        shown += more
  os.close(ours)
  assert all(part in shown.decode() for part in ("\x1b[", "17/17 pages", "pages/s", "left"))
  remove(scans / "0", tmp_path / "log")
  log = capsys.readouterr().err
  assert log.startswith("1/17 pages, ") and log.endswith(" left\n") and "\x1b" not in log


@pytest.mark.slow
def test_a_signal_is_not_lost_between_joining_a_cluster_and_the_first_page(scans, tmp_path):
  signalled_while_loading = (
    "import os, signal; from staffjax._src.apps.cli import main, method_flags as m;"
    "load = m.load_remover;"
    "m.load_remover = lambda *a: (os.kill(os.getpid(), signal.SIGTERM), load(*a))[1]; main.main()"
  )
  with socket.create_server(("127.0.0.1", 0)) as spare:
    cluster = f"--coordinator=127.0.0.1:{spare.getsockname()[1]}", "--num_processes=1"
  call = arguments(scans, tmp_path, *cluster, "--process_id=0")
  process = subprocess.run([sys.executable, "-c", signalled_while_loading, *call], timeout=120)
  assert process.returncode == 143 and not contents(tmp_path)


@pytest.mark.parametrize("way", ["command", "module", "python"])
def test_nothing_in_the_current_folder_is_imported(way, tmp_path):
  add_page(tmp_path / "here/book.pdf")
  for name in ("random", "signal", "numpy", "pypdfium2"):
    (tmp_path / f"here/{name}.py").write_text("open('imported', 'w')")
  script = (
    "import os, staffjax; lth = staffjax.load('lth'); os.chdir('here'); lth.run('book.pdf', 'out')"
  )
  command = {
    "command": [pathlib.Path(sys.executable).with_name("staffjax"), *arguments("book.pdf", "out")],
    "module": [*COMMAND, *arguments("book.pdf", "out")],
    "python": [sys.executable, "-c", script],
  }[way]
  subprocess.run(command, cwd=tmp_path if way == "python" else tmp_path / "here", check=True)
  assert list(contents(tmp_path / "here/out")) == ["book.symbols.png"]
  assert not (tmp_path / "here/imported").exists()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pool_that_was_forked_during_a_run_does_not_hold_its_folder(scans, tmp_path):
  lth, fork = staffjax.load("lth"), multiprocessing.get_context("fork")
  with concurrent.futures.ProcessPoolExecutor(1, fork) as pool:
    assert lth.run(scans / "volume.tif", tmp_path, pages="1-2", scheduler=pool).done == 2
    tally = lth.run(scans / "volume.tif", tmp_path, scheduler=pool)
  assert (tally.skipped, tally.done) == (2, 2)
