"""Sets JAX up for this machine, and lays its devices out along one "data" axis."""

import contextlib
import os
import pathlib
from collections.abc import Sequence

import jax
import numpy as np
import platformdirs
from jax.sharding import Mesh

from staffjax._src.system.machine import usable_cores


def cache_folder() -> pathlib.Path:
  return pathlib.Path(os.environ.get("STAFFJAX_CACHE") or platformdirs.user_cache_dir("staffjax"))


def configure() -> None:
  """One CPU device a core, and a compilation cache. Choices that the user has made stand."""
  chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
  if jax.config.jax_num_cpu_devices < 0 and not chosen:  # type: ignore[attr-defined]
    # Too late, and harmless, if the program has already used JAX.
    with contextlib.suppress(RuntimeError):
      jax.config.update("jax_num_cpu_devices", usable_cores())
  if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
    folder = cache_folder() / "xla"
    # A read-only home costs time, not the run.
    with contextlib.suppress(OSError):
      folder.mkdir(parents=True, exist_ok=True)
      jax.config.update("jax_compilation_cache_dir", str(folder))
      jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def data_mesh(devices: Sequence[jax.Device]) -> Mesh:
  return Mesh(np.array(devices), ("data",), axis_types=(jax.sharding.AxisType.Auto,))


def resolve_precision(precision: str, device: jax.Device) -> str:
  """ "auto" is bfloat16 on accelerators. On a CPU that is no faster than float32."""
  if precision == "auto":
    return "float32" if device.platform == "cpu" else "bfloat16"
  return precision
