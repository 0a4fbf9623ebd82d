"""Runs beside an accelerator, whose pages go to worker processes. A CPU stands in for it."""

import os
import signal

import jax
import psutil
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.archive.running import runner
from staffjax._src.pipeline.engine import Engine
from staffjax._src.pipeline.method import NetworkMethod
from tests.archive.folders import add_page, contents, records
from tests.samples import handwriting

pytestmark = pytest.mark.slow
KINDS = "symbols,staves"
PAGES = 10


@pytest.fixture(scope="module")
def remover():
  return staffjax.load()


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
  folder = tmp_path_factory.mktemp("scans")
  for number in range(8):
    page = handwriting(number, ("bilevel", "gray")[number % 2]).page
    Image.fromarray(page.pixels).save(folder / f"{number}.png")
  add_page(folder / "book.pdf", pages=2)
  return folder


@pytest.fixture(scope="module")
def in_threads(remover, scans, tmp_path_factory):
  out = tmp_path_factory.mktemp("threads")
  assert remover.run(scans, out, write=KINDS).done == PAGES
  return out


@pytest.fixture
def asked(monkeypatch, in_threads):
  """The calls that workers make to the devices."""
  calls, device_side = [], NetworkMethod.device_side
  monkeypatch.setattr(NetworkMethod, "on_accelerators", True)
  monkeypatch.setattr(runner, "usable_cores", lambda: 16)
  monkeypatch.setattr(
    NetworkMethod, "device_side", lambda *call: (calls.append(call[1]), device_side(*call))[1]
  )
  return calls


def crew():
  children = (child for child in psutil.Process().children() if child.status() != "zombie")
  return [child for child in children if "serve(None)" not in " ".join(child.cmdline())]


def facts(out):
  left_out = ("finished", "seconds", "outputs")
  return {r["name"]: {k: v for k, v in r.items() if k not in left_out} for r in records(out)}


def test_workers_write_what_threads_do_and_end_with_the_run(remover, scans, in_threads, asked, out):
  before = crew()
  assert remover.run(scans, out, write=KINDS, workers=3).done == PAGES
  assert asked.count("_run") == PAGES - 4
  assert contents(out) == contents(in_threads)
  assert facts(out) == facts(in_threads)
  assert crew() == before


def test_a_short_run_asks_no_worker(remover, scans, asked, out):
  assert remover.run([scans / "0.png", scans / "book.pdf"], out).done == 3
  assert not asked


def test_the_page_of_a_killed_worker_goes_to_another(
  remover, scans, in_threads, asked, out, monkeypatch
):
  killed, before, device_side = [], crew(), NetworkMethod.device_side

  def deadly(*call):
    if not killed:
      killed.extend(child for child in crew() if child not in before)
      for child in killed:
        os.kill(child.pid, signal.SIGKILL)
    return device_side(*call)

  monkeypatch.setattr(NetworkMethod, "device_side", deadly)
  tally = remover.run(scans, out, write=KINDS, workers=3)
  assert killed and (tally.done, tally.errors) == (PAGES, [])
  assert contents(out) == contents(in_threads)


def test_a_full_device_stops_the_run_with_its_remedy(remover, scans, asked, out, monkeypatch):
  run = Engine.run

  def failing(*arguments):
    if asked:
      raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
    return run(*arguments)

  monkeypatch.setattr(Engine, "run", failing)
  with pytest.raises(staffjax.StaffjaxError, match="a device ran out of memory"):
    remover.run(scans, out, workers=3)
  assert "_run" in asked


def test_workers_read_a_bucket(remover, scans, in_threads, asked, out, s3):
  s3.create_bucket(Bucket="crew")
  for name in ("0.png", "1.png", "book.pdf"):
    s3.put_object(Bucket="crew", Key=f"scans/{name}", Body=(scans / name).read_bytes())
  assert remover.run("s3://crew/scans/", out, workers=3).done == asked.count("_run") == 4
  assert len(contents(out)) == 4 and contents(out).items() <= contents(in_threads).items()


@pytest.mark.parametrize("method", ["sae", "manuscript"])
def test_other_networks_and_cropped_pages_go_to_workers_too(
  method, scans, asked, tmp_path, monkeypatch
):
  remover, options = staffjax.load(method), {"write": "labels,probabilities", "crop": True}
  inputs = sorted(scans.glob("[0-5].png"))
  assert remover.run(inputs, tmp_path / "crew", workers=3, **options).done == 6
  monkeypatch.setattr(NetworkMethod, "on_accelerators", False)
  assert remover.run(inputs, tmp_path / "threads", **options).done == 6
  assert asked.count("_run") == 2
  assert contents(tmp_path / "crew") == contents(tmp_path / "threads")


def test_the_benchmark_times_files_through_workers(asked, monkeypatch):
  monkeypatch.setattr("staffjax._src.apps.archive.running.crew.pages_in_flight", lambda method: 6)
  bilevel, gray = staffjax.benchmark(size=(600, 600), rounds=1, seconds=0)
  assert "_run" in asked and bilevel.files_per_s > 0 < gray.files_per_s
