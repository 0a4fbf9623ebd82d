"""Runs whose pages go to Dask, or to another executor."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import pathlib
import signal
import socket
import threading

import dask
import pytest

import staffjax
from benchmarks.loopback_cluster import Cluster
from staffjax._src.apps.archive.running import tasks
from staffjax._src.apps.cli.main import run
from tests.archive.clusters import Scripted, listens_on, wait_until
from tests.archive.folders import add_page, contents, records, remove
from tests.archive.library import Service, page

pytestmark = pytest.mark.slow
KINDS = "symbols,staves,page"
PAGES = 14


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
  folder = tmp_path_factory.mktemp("scans")
  for number in range(7):
    add_page(folder / f"{number % 2}/{number}.png", shift=number)
  add_page(folder / "0/held.png")
  add_page(folder / "book.pdf", pages=4)
  add_page(folder / "volume.tif", pages=2)
  return folder


@pytest.fixture(scope="module")
def local(scans, tmp_path_factory):
  out = tmp_path_factory.mktemp("local")
  assert remove(scans, out, f"--write={KINDS}") == 0
  return out


@pytest.fixture(scope="module")
def steady(tmp_path_factory, s3):
  with contextlib.closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
    cluster.add_worker()
    cluster.add_worker()
    cluster.client.wait_for_workers(2, timeout=90)
    yield cluster


@pytest.fixture
def empty(tmp_path_factory):
  """A cluster without workers, on which a page fails once two have died under it."""
  folder = tmp_path_factory.mktemp("cluster")
  with contextlib.closing(Cluster(folder, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1")) as it:
    yield it


@pytest.fixture
def background():
  """Starts a run on a thread, and stops it at the end of the test."""
  stop = threading.Event()
  with concurrent.futures.ThreadPoolExecutor(1) as thread:

    def start(method, *arguments, **options):
      return thread.submit(staffjax.Remover(method).run, *arguments, stop=stop, **options)

    start.stop = stop
    yield start
    stop.set()


def outputs(out):
  """PAGE XML holds the time."""
  return {name: b"" if name.endswith(".xml") else data for name, data in contents(out).items()}


def facts(out):
  left_out = ("finished", "seconds", "outputs")
  kept = ({key: record[key] for key in record if key not in left_out} for record in records(out))
  return sorted(kept, key=lambda record: record["name"])


def test_a_cluster_writes_what_one_process_does(
  steady, scans, local, tmp_path, capsys, monkeypatch
):
  monkeypatch.chdir(scans.parent)  # The workers are in another folder.
  flags = f"--write={KINDS}", f"--scheduler={steady.address}"
  assert remove(scans.name, os.path.relpath(tmp_path / "out"), *flags) == 0
  assert outputs(tmp_path / "out") == outputs(local)
  assert facts(tmp_path / "out") == facts(local)
  assert [path.name for path in tmp_path.glob("out/*.jsonl")] == ["manifest.jsonl"]
  assert listens_on(steady) == {"127.0.0.1"}

  (tmp_path / "out/book.p0003.symbols.png").unlink()
  capsys.readouterr()
  assert remove(scans, tmp_path / "out", *flags) == 0
  assert f"{PAGES - 1} skipped" in capsys.readouterr().out
  assert remove(scans, tmp_path / "out", f"--write={KINDS}") == 0
  assert f"{PAGES} skipped" in capsys.readouterr().out


def test_a_worker_loads_one_engine_for_all_runs(steady, scans, tmp_path):
  def loaded():
    from staffjax._src.apps import portable

    return [id(method) for method in portable._loaded.values() if method.name == "alth"]

  seen = []
  for out in ("a", "b"):
    assert staffjax.load("alth").run(scans, tmp_path / out, scheduler=steady.client).done == PAGES
    seen.append(steady.client.run(loaded))
  assert seen[0] == seen[1] and [len(engines) for engines in seen[0].values()] == [1, 1]


def test_bad_files_fail_by_name_and_the_rest_finish(steady, tmp_path):
  whole = add_page(tmp_path / "scans/good.png").read_bytes()
  (tmp_path / "scans/cut.png").write_bytes(whole[:90])
  (tmp_path / "scans/empty.png").touch()
  tally = staffjax.load("lth").run(tmp_path / "scans", tmp_path / "out", scheduler=steady.client)
  cut, empty = sorted(tally.errors)
  assert tally.done == 1 and "cut.png: the PNG" in cut and "empty.png: the file is empty" in empty
  assert [record["status"] for record in facts(tmp_path / "out")] == ["failed", "failed", "done"]


def test_workers_read_and_write_buckets(steady, s3, scans, local, library, tmp_path):
  s3.create_bucket(Bucket="cluster")
  for name, content in contents(scans).items():
    s3.put_object(Bucket="cluster", Key=f"scans/{name}", Body=content)
  s3.put_object(Bucket="cluster", Key="scans/empty.tif", Body=b"")
  remover, on = staffjax.load("lth"), {"scheduler": steady.client}
  for done, skipped in ((PAGES, 0), (0, PAGES)):
    tally = remover.run("s3://cluster/scans", "s3://cluster/out", **on)
    assert (tally.done, tally.skipped, len(tally.errors)) == (done, skipped, 1)

  url = library.add("/leaves.pdf", (scans / "book.pdf").read_bytes())
  assert remover.run(url, "s3://cluster/out", pages="2-3", **on).done == 2
  keys = [item["Key"] for item in s3.list_objects_v2(Bucket="cluster", Prefix="out/")["Contents"]]
  stored = {key[4:]: s3.get_object(Bucket="cluster", Key=key)["Body"].read() for key in keys}
  wanted = {name: data for name, data in contents(local).items() if ".symbols." in name}
  wanted |= {f"leaves.p000{n}.symbols.png": wanted[f"book.p000{n}.symbols.png"] for n in (2, 3)}
  del stored["manifest.jsonl"]
  assert stored == wanted


def test_only_the_client_asks_a_web_server(steady, scans, library, tmp_path):
  book = library.book([library.image(Service(page(shift))) for shift in range(3)])
  inputs = [book, library.add("/leaves.pdf", (scans / "book.pdf").read_bytes())]
  assert staffjax.load("lth").run(inputs, tmp_path / "here").done == 7
  alone = len(library.requests)
  assert staffjax.load("lth").run(inputs, tmp_path / "there", scheduler=steady.client).done == 7
  assert len(library.requests) == 2 * alone
  assert contents(tmp_path / "there") == contents(tmp_path / "here")
  assert facts(tmp_path / "there") == facts(tmp_path / "here")


def test_late_workers_are_taken_and_a_killed_ones_pages_are_redone(
  empty, scans, local, tmp_path, background, caplog
):
  gate, out = tmp_path / "gate", tmp_path / "out"
  gate.touch()
  running = background(Scripted(gate), scans, out, write=KINDS, scheduler=empty.address)
  wait_until(lambda: "no workers" in caplog.text)
  first = empty.add_worker()
  wait_until((tmp_path / f"{first.pid}.holder").exists)
  empty.add_worker()
  wait_until(lambda: len(records(out)) == PAGES - 1)  # One slow page holds up no other.
  first.kill()
  first.wait()
  gate.unlink()
  tally = running.result(90)
  assert (tally.done, tally.errors) == (PAGES, [])
  assert outputs(out) == outputs(local) and len(records(out)) == PAGES


def test_a_page_that_kills_workers_fails_alone(empty, tmp_path, capsys):
  for name in ("a", "poison", "q-held", "r", "s"):
    add_page(tmp_path / f"scans/{name}.png")
  empty.add_worker(restarts=True)
  gate, out = tmp_path / "gate", tmp_path / "out"
  gate.touch()
  tally = staffjax.Remover(Scripted(gate)).run(tmp_path / "scans", out, scheduler=empty.client)
  (error,) = tally.errors
  assert tally.done == 4 and "poison.png: every worker that took it died" in error
  assert run(["report", str(out), "--previews=0"]) == 0
  assert "1 failure" in (out / "report.html").read_text()


def test_a_run_without_workers_can_be_stopped(empty, scans, tmp_path, background, caplog):
  running = background(Scripted(), scans, tmp_path, scheduler=empty.client)
  wait_until(lambda: "no workers" in caplog.text)
  background.stop.set()
  assert running.result(60).stopped


def test_a_lost_scheduler_stops_the_run_as_unfinished(
  empty, scans, tmp_path, background, caplog, capsys
):
  with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
    running = background(Scripted(), scans, tmp_path, scheduler=empty.address)
    wait_until(lambda: "no workers" in caplog.text)
    empty.scheduler.send_signal(signal.SIGKILL)
    with pytest.raises(staffjax.StaffjaxError, match="the cluster failed"):
      running.result(90)
  assert run(["report", str(tmp_path)]) == 0
  assert "unfinished" in capsys.readouterr().out


def test_a_wrong_scheduler_gets_one_line(scans, tmp_path, capsys):
  with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
    silent.bind(("127.0.0.1", 0))
    address = f"--scheduler=tcp://127.0.0.1:{silent.getsockname()[1]}"
    assert remove(scans, tmp_path / "out", address) == 1
  assert "no Dask scheduler answers there" in capsys.readouterr().err
  for flags in (["--scheduler="], ["--scheduler=8786"], [address, "--shard=0/2"]):
    assert remove(scans, tmp_path / "out", *flags) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
  assert not (tmp_path / "out").exists()


def test_any_executor_takes_the_pages(scans, local, tmp_path):
  with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    assert staffjax.load("lth").run(scans, tmp_path, write=KINDS, scheduler=pool).done == PAGES
  assert outputs(tmp_path) == outputs(local)


def test_a_worker_of_another_version_or_on_another_drive_stops_the_run(scans, tmp_path):
  class Elsewhere(concurrent.futures.ThreadPoolExecutor):
    def submit(self, work, version, *arguments):
      for marker in pathlib.Path(tmp_path).glob(".partial/*.run"):
        marker.unlink(missing_ok=True)
      return super().submit(work, version, *arguments)

  with Elsewhere(1) as pool, pytest.raises(staffjax.StaffjaxError, match="does not see this"):
    staffjax.load("lth").run(scans, tmp_path, scheduler=pool)
  assert not contents(tmp_path)
  with pytest.raises(staffjax.StaffjaxError, match=r"but this is 0\.0\.1"):
    tasks.remove_page("0.0.1", b"", None)


def test_the_workers_of_a_host_share_out_its_gpus(scans, tmp_path):
  def gpus():
    import jax

    return jax.config.values["jax_cuda_visible_devices"]

  (tmp_path / "cluster").mkdir()
  with contextlib.closing(Cluster(tmp_path / "cluster", CUDA_VISIBLE_DEVICES="4,5,6,7")) as cluster:
    cluster.add_worker()
    cluster.add_worker()
    cluster.client.wait_for_workers(2, timeout=90)
    assert staffjax.load("lth").run(scans, tmp_path / "out", scheduler=cluster.client).done == PAGES
    assert sorted(cluster.client.run(gpus).values()) == ["0,2", "1,3"]
