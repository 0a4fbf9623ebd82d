"""Sets JAX up for this machine, and lays its devices out along one "data" axis."""

import contextlib
import os
from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh

from staffjax._src.networks.kinds import settings_class
from staffjax._src.pipeline import caches
from staffjax._src.system.errors import UsageError
from staffjax._src.system.machine import cpu_has_bfloat16, usable_cores

PRECISIONS = ("auto", "float32", "bfloat16")
# One process cannot keep more busy, and each costs memory.
MOST_CPU_DEVICES = 8
# From XLA's allocators, its TPU compiler, CUDA, HIP, cuDNN and cuBLAS. Only some carry the status.
_OUT_OF_MEMORY = (
  *("resource exhausted", "out of memory", "outofmemory", "failed to allocate"),
  *("alloc failed", "allocation failed", "exceeded hbm capacity", "bad alloc"),
)


def configure() -> None:
  """One inline CPU device a core, and a compilation cache. Choices that the user has made stand."""
  chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
  if jax.config.jax_num_cpu_devices < 0 and not chosen:  # type: ignore[attr-defined]
    # Too late, and harmless, if the program has already used JAX.
    with contextlib.suppress(RuntimeError):
      jax.config.update("jax_num_cpu_devices", min(usable_cores(), MOST_CPU_DEVICES))
      jax.config.update("jax_cpu_enable_async_dispatch", False)
  if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
    folder = caches.root() / "xla"
    # A read-only home costs time, not the run.
    with contextlib.suppress(OSError):
      folder.mkdir(parents=True, exist_ok=True)
      jax.config.update("jax_compilation_cache_dir", str(folder))
      jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
      caches.drop_damaged_executables(folder)


def for_inference(only: int | None = None) -> list[jax.Device]:
  """The local devices, or `only` the one of that number."""
  configure()
  if only is not None:
    # JAX claims most of the memory of every GPU that it sees.
    for maker in ("cuda", "rocm"):
      jax.config.update(f"jax_{maker}_visible_devices", str(only))
  local = jax.local_devices()
  if only is None:
    return local[:MOST_CPU_DEVICES] if local[0].platform == "cpu" else local
  chosen = [device for device in local if device.local_hardware_id == only]
  if not chosen:
    raise UsageError(f"--device is {only}, but there is no such {local[0].platform} device here.")
  return chosen


def runs_inline(device: jax.Device) -> bool:
  """Whether its programs run in the threads that call them, and so side by side."""
  return device.platform == "cpu" and not jax.config.read("jax_cpu_enable_async_dispatch")


def data_mesh(devices: Sequence[jax.Device]) -> Mesh:
  return Mesh(np.array(devices), ("data",), axis_types=(jax.sharding.AxisType.Auto,))


def resolve_precision(precision: str, device: jax.Device, kind: str) -> str:
  """Turns "auto" into bfloat16 wherever that is faster for this `kind` of network."""
  if precision not in PRECISIONS:
    raise UsageError(f"precision is {precision!r}. Choose from {', '.join(PRECISIONS)}.")
  if precision == "auto":
    gains = device.platform != "cpu" or (settings_class(kind).all_products and cpu_has_bfloat16())
    return "bfloat16" if gains else "float32"
  return precision


def products_in(precision: str) -> contextlib.AbstractContextManager[None]:
  """Unless told otherwise, GPUs and TPUs round the inputs of a float32 product to fewer bits."""
  return jax.default_matmul_precision("highest" if precision == "float32" else "default")


def is_out_of_memory(error: BaseException) -> bool:
  text = str(error).lower().replace("_", " ")
  found = any(words in text for words in _OUT_OF_MEMORY)
  return found and isinstance(error, jax.errors.JaxRuntimeError | ValueError)
