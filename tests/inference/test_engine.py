import concurrent.futures
import dataclasses
import functools
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import staffjax
from staffjax._src.pages.page import Page
from staffjax._src.pipeline import caches, compiling, counting, devices, engine, scale
from staffjax._src.pipeline import method as methods
from staffjax._src.pipeline.names import NETWORKS
from staffjax._src.pipeline.registry import load_model
from tests.conftest import ROOT
from tests.samples import handwriting, untrained

PAGE = handwriting().page


def program_of(method, **changes):
  """The page program and the shapes of its arguments."""
  program = dataclasses.replace(method.program, **changes)
  weights = {role: model.weights for role, model in method.engine.models.items()}
  shapes = program.shapes((engine.LARGEST_SIDE,) * 2, 3 if method.labeller.colour else 1)
  return functools.partial(program, (engine.LARGEST_SIDE,) * 2), [
    compiling.shapes_of(weights),
    *shapes,
  ]


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("name", NETWORKS)
def test_every_program_lowers_for_accelerators(name, platform):
  method = methods.NetworkMethod(load_model(name), wide=True, precision="bfloat16")
  exported = compiling.exported_for(*program_of(method, probabilities=True), platform)
  assert exported.platforms == (platform,)
  assert "custom_call" not in exported.mlir_module()


@pytest.mark.slow
def test_the_line_networks_program_has_one_branch_and_one_open_loop_on_accelerators():
  method = methods.NetworkMethod(untrained("line_ink"), wide=True, precision="bfloat16")
  function, shapes = program_of(method, bilevel=False)
  traced = jax.jit(function).trace(*shapes)
  assert counting.count_waits(traced.jaxpr.jaxpr) == (1, 1)
  for platform in ("cuda", "tpu"):
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert "custom_call" not in text and "stablehlo.scatter" in text
    assert not re.search(r"\}\) : \(tensor<[\dx]*ui8>, .*\) -> tensor<[\dx]*ui8>", text)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_scale_network_lowers_for_accelerators(platform):
  model = load_model("scale")
  windows = np.zeros((scale.BATCH, 96, 96), np.uint8)
  vote = functools.partial(scale.window_votes, model.architecture)
  shapes = compiling.shapes_of([model.weights, windows])
  exported = compiling.exported_for(vote, shapes, platform)
  products = [line for line in exported.mlir_module().splitlines() if "dot_general" in line]
  products = [line for line in products if not line.startswith("#loc")]
  assert exported.platforms == (platform,) and products and all("HIGHEST" in p for p in products)


def test_the_cpu_gets_its_own_program_where_the_default_is_a_gpu(monkeypatch, tmp_path):
  wanted = methods.NetworkMethod(untrained("sae"), tile=128).separate(PAGE).labels
  monkeypatch.setenv("STAFFJAX_CACHE", str(tmp_path))
  monkeypatch.setattr("jax._src.export._export.default_export_platform", lambda: "cuda")
  assert jax.export.export(jax.jit(abs))(1.0).platforms == ("cuda",)
  for _ in ("compiled", "cached"):
    found = methods.NetworkMethod(untrained("sae"), tile=128).separate(PAGE).labels
    np.testing.assert_array_equal(found, wanted)


def test_pages_of_many_sizes_compile_once(monkeypatch):
  made = []
  monkeypatch.setattr(engine, "compiled", lambda *a: made.append(a[0]) or compiling.compiled(*a))
  method = methods.NetworkMethod(untrained("sae"), tile=128)
  for shape in [(30, 50), (300, 420), (129, 700)]:
    assert method.separate(Page.of(np.resize(PAGE.gray, shape))).labels.shape == shape
  assert len(made) == len({"scale", "labeller", "finder"})


def test_a_page_goes_to_an_accelerator_once_as_bytes():
  method = methods.NetworkMethod(untrained("cascade"), wide=True, batch=1)
  page = Page.of(np.tile(handwriting(0, "bilevel", (600, 875), 24).page.gray, (4, 4)))
  method.separate(page)
  assert page.gray.nbytes < method.engine.sent < 1.1 * page.gray.nbytes


def short_of_memory(monkeypatch, places):
  """Devices that fail when given more tiles than this."""
  compute = engine.Engine.compute

  def limited(self, program, *rest):
    if program.labeller and program.batch > places:
      raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")
    return compute(self, program, *rest)

  monkeypatch.setattr(engine.Engine, "compute", limited)


@pytest.mark.parametrize(
  "message",
  [
    "RESOURCE_EXHAUSTED: XLA:TPU compile permanent error. Ran out of memory in memory space hbm.",
    "INTERNAL: Failed to allocate 1073741824 bytes for new constant",
    "INTERNAL: failed to load in-memory CUBIN: CUDA_ERROR_OUT_OF_MEMORY",
    "INTERNAL: cuBLAS failed: CUBLAS_STATUS_ALLOC_FAILED",
    "UNKNOWN: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
    "INTERNAL: hipErrorOutOfMemory",
  ],
)
def test_running_out_of_memory_is_known_by_its_many_messages(message):
  assert devices.is_out_of_memory(jax.errors.JaxRuntimeError(message))
  assert not devices.is_out_of_memory(KeyError(message))
  assert not devices.is_out_of_memory(jax.errors.JaxRuntimeError("INVALID_ARGUMENT: a shape"))


def test_out_of_memory_halves_the_batch_once_for_all_pages(monkeypatch, caplog):
  wanted = methods.NetworkMethod(untrained("sae"), tile=128).separate(PAGE).labels
  short_of_memory(monkeypatch, 1)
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
  method = methods.NetworkMethod(untrained("cascade"), precision="float32")
  function, shapes = program_of(method)
  with jax.default_matmul_precision(outside):
    text = jax.jit(function).lower(*shapes).as_text()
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


_IN_THREADS = """
import concurrent.futures, numpy as np
from staffjax._src.pipeline import compiling, devices, engine, method
from tests.samples import handwriting, untrained

devices.usable_cores, made = lambda: 4, []
devices.configure()
engine.compiled = lambda *a: made.append(a[0]) or compiling.compiled(*a)
loaded, page = method.NetworkMethod(untrained("sae"), tile=128), handwriting().page
alone, count = loaded.separate(page).labels, len(made)
with concurrent.futures.ThreadPoolExecutor(6) as threads:
  assert all(np.array_equal(r.labels, alone) for r in threads.map(loaded.separate, [page] * 6))
print(len(loaded.engine.devices), len(made) - count)
"""


def test_the_cores_of_a_cpu_share_one_copy_of_each_program():
  unset = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
  command = [sys.executable, "-c", _IN_THREADS]
  assert subprocess.check_output(command, env=unset, cwd=ROOT, text=True).split() == ["4", "0"]
