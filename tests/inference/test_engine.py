import concurrent.futures
import threading

import jax
import numpy as np
import pytest

import staffjax
from staffjax._src.inference import caches, compiling, demand, devices, engine
from staffjax._src.inference import method as methods
from staffjax._src.inference.tiling import Tiler
from tests.samples import handwriting, untrained

PAGE = handwriting().page


@pytest.fixture
def echo(monkeypatch):
  """An engine with 16 places, which never gives up waiting."""
  monkeypatch.setattr(engine, "_PATIENCE", None)
  mesh = devices.data_mesh(jax.devices())
  return engine.Engine(lambda tiles, _: tiles, Tiler(size=4, halo=0, stride=4), mesh, 16)


def three_tiles(echo, value):
  return echo.run(np.full((4, 12), value, np.uint8), bilevel=False, blank=(0,))


def test_a_batch_waits_for_the_pages_that_are_on_their_way(echo):
  all_begun = threading.Barrier(5)

  def work(value):
    with demand.announced():
      all_begun.wait()
      threading.Event().wait(0.02 * value)
      return three_tiles(echo, value)

  with concurrent.futures.ThreadPoolExecutor(5) as pool:
    assert [np.unique(page).tolist() for page in pool.map(work, range(5))] == [
      [n] for n in range(5)
    ]
  assert (echo.filled, echo.places) == (15, 16)


def test_a_lone_page_waits_for_nothing(echo):
  with demand.announced():
    assert three_tiles(echo, 7).all()


def test_a_page_that_never_comes_holds_no_other_up(echo, monkeypatch):
  monkeypatch.setattr(engine, "_PATIENCE", 0.01)
  with demand.announced(), concurrent.futures.ThreadPoolExecutor(1) as pool:
    assert pool.submit(three_tiles, echo, 7).result().all()


def short_of_memory(monkeypatch, places):
  """Devices that fail when given more tiles than this."""

  def compile_program(program, model, mesh, batch, side):
    def fail(*_):
      raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")

    return fail if batch > places else compiling.compile_program(program, model, mesh, batch, side)

  monkeypatch.setattr(methods, "compile_program", compile_program)


def test_out_of_memory_halves_the_batch_once_for_all_pages(monkeypatch, caplog):
  wanted = methods.NetworkMethod(untrained("sae"), tile=128).separate(PAGE).labels
  short_of_memory(monkeypatch, jax.device_count())
  method = methods.NetworkMethod(untrained("sae"), tile=128, batch=2)
  with concurrent.futures.ThreadPoolExecutor(4) as pool:
    assert all((r.labels == wanted).all() for r in pool.map(method.separate, [PAGE] * 8))
  said = [record.getMessage() for record in caplog.records if record.name == "staffjax"]
  assert said == ["A device ran out of memory. Going on with --batch=1."]


def test_out_of_memory_with_one_tile_says_what_to_do(monkeypatch):
  short_of_memory(monkeypatch, 0)
  with pytest.raises(staffjax.StaffjaxError, match="smaller --tile"):
    staffjax.load("sae", batch=3)(PAGE.pixels)


@pytest.mark.slow
@pytest.mark.parametrize("outside", ["bfloat16", "highest"])
def test_float32_means_float32_whatever_the_default_is(outside):
  method = methods.NetworkMethod(untrained("compact"), precision="float32")
  shapes = compiling.argument_shapes(method.model, method.mesh, method.batch, 256)
  with jax.default_matmul_precision(outside):
    text = compiling.sharded(method.program, method.mesh).lower(*shapes).as_text()
  products = [line for line in text.splitlines() if "dot_general" in line or "convolution" in line]
  assert products and all("HIGHEST" in line for line in products)


def test_only_the_damaged_entries_of_the_compilation_cache_go(tmp_path):
  from jax._src.compilation_cache import compress_executable

  whole = compress_executable(bytes(range(256)) * 9)
  for name, content in {"whole": whole, "cut": whole[:-9], "empty": b""}.items():
    (tmp_path / f"{name}-cache").write_bytes(content)
  caches.drop_damaged_executables(tmp_path)
  assert [path.name for path in tmp_path.glob("*-cache")] == ["whole-cache"]
  (tmp_path / "whole-cache").write_bytes(whole[:20])
  caches.drop_damaged_executables(tmp_path)
  assert not list(tmp_path.glob("*-cache"))
