"""What a real compiler makes of the programs: for this machine's devices, or for an absent TPU."""

import dataclasses
import functools
import importlib.util
import os
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.apps.benchmark import suites
from staffjax._src.apps.benchmark.workloads import FORMS, Bench
from staffjax._src.networks.folder import Model
from staffjax._src.pipeline import devices
from staffjax._src.pipeline.compiling import COMPILER_OPTIONS, shapes_of
from staffjax._src.pipeline.counting import count_waits
from staffjax._src.pipeline.engine import LARGEST_SIDE
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.training.steps import learner_of
from staffjax._src.training.task import task_of

# With these, libtpu describes four chips without asking the cloud's metadata server.
_ABSENT_TPU = {
  "TPU_SKIP_MDS_QUERY": "true",
  "TPU_WORKER_HOSTNAMES": "localhost",
  "TPU_ACCELERATOR_TYPE": "v5litepod-4",
  "TPU_WORKER_ID": "0",
}


def compile_rows(model: Model, recipes: Sequence[str], bench: Bench) -> list[dict[str, Any]]:
  """The accelerators' page programs on one device, and each recipe's step over a mesh of four."""
  chips = _targets()
  method, size = NetworkMethod(model, wide=True, precision="bfloat16"), bench.plain("gray")[0].shape
  weights = shapes_of({role: each.weights for role, each in method.engine.models.items()})
  largest, rows = method.program.compiled_for(size, LARGEST_SIDE), []
  for form in FORMS:
    program = method.program.for_page(form == "bilevel", probabilities=False)
    function = jax.jit(functools.partial(program, largest), compiler_options=COMPILER_OPTIONS)
    shapes = program.shapes(largest, 1)
    rows.append(_row(f"page program, {form}", function, _placed((weights, *shapes), chips[:1])))
  page = _placed(jax.ShapeDtypeStruct(size, np.uint8), chips[:1])
  rows.append(_row("page_function", jax.jit(method.page_function), [page]))
  rows += [_training_row(name, chips, bench) for name in recipes]
  return [{"target": chips[0].device_kind, **row} for row in rows]


def _targets() -> Sequence[jax.Device]:
  if os.environ.get("JAX_PLATFORMS") != "cpu" or not importlib.util.find_spec("libtpu"):
    return jax.local_devices()[:4]
  os.environ.update(_ABSENT_TPU)
  return topologies.get_topology_desc("v5e:2x2", "tpu").devices


def _training_row(name: str, chips: Sequence[jax.Device], bench: Bench) -> dict[str, Any]:
  recipe, corpus = suites.sample_training(name, bench)
  recipe = dataclasses.replace(recipe, batch=int(np.lcm(recipe.batch, len(chips))))
  patch, learner = (
    task_of(recipe.network).example(corpus, recipe, 0),
    learner_of(recipe, "bfloat16"),
  )
  batch = {key: np.stack([value] * recipe.batch) for key, value in patch.items()}
  state = _placed(jax.eval_shape(learner.initial_state), chips)
  arguments = state, _placed(shapes_of(batch), chips, "data"), suites.is_adversarial(recipe)
  step = learner.sharded_step(devices.data_mesh(chips))
  return _row(f"training {name} on {len(chips)}", step, arguments)


def _placed(shapes: Any, chips: Sequence[jax.Device], *axes: str) -> Any:
  sharding = NamedSharding(devices.data_mesh(chips), PartitionSpec(*axes))
  return jax.tree.map(lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=sharding), shapes)


def _row(name: str, function: Any, arguments: Sequence[Any]) -> dict[str, Any]:
  with suites.no_compilation_cache():
    start = time.process_time()
    traced = function.trace(*arguments)
    compiled = traced.lower().compile()
    seconds = time.process_time() - start
  memory, (branches, loops) = compiled.memory_analysis(), count_waits(traced.jaxpr.jaxpr)
  return {
    "program": name,
    "compile_cpu_s": seconds,
    "code_mb": memory.generated_code_size_in_bytes / 1e6,
    "memory_mb": (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e6,
    "xla_gflop": compiled.cost_analysis()["flops"] / 1e9,
    "branches": branches,
    "open_loops": loops,
  }
