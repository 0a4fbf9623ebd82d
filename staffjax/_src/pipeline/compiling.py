"""Compiles a function for a device, and keeps its StableHLO so that later runs skip tracing."""

import contextlib
import functools
import hashlib
import importlib.metadata
import pathlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.sharding import make_single_device_sharding

from staffjax._src.networks.folder import Model
from staffjax._src.pipeline import caches
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import atomic_write

# Trying out Triton's kernels takes an H100 half a minute, and gains a page under a millisecond.
COMPILER_OPTIONS: dict[str, str | bool] = {"xla_gpu_enable_triton_gemm": False}


def compiled(
  function: functools.partial,
  shapes: Sequence[Any],
  device: jax.Device,
  models: Sequence[Model],
) -> Callable[..., Any]:
  """`function` for arguments of these shapes on `device`. It takes the weights of `models`."""
  call: Callable[..., Any] = function
  on_device = make_single_device_sharding(device)
  if any(model.architecture.kind == "own" for model in models):
    # No key can cover code from outside the package.
    _check_all(models)
  else:
    call = _exported(function, shapes, device, models).call
  placed = jax.jit(call, in_shardings=on_device, out_shardings=on_device)
  return placed.lower(*shapes).compile(COMPILER_OPTIONS)


def exported_for(function: Any, shapes: Sequence[Any], platform: str) -> jax.export.Exported:
  return jax.export.export(jax.jit(function), platforms=[platform])(*shapes)


def lowering_platform(device: jax.Device) -> str:
  """JAX calls every GPU's platform "gpu", but lowers for its maker's."""
  if device.platform != "gpu":
    return device.platform
  return "rocm" if "rocm" in device.client.platform_version.lower() else "cuda"


def shapes_of(tree: Any) -> Any:
  return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), tree)


def check_weights(model: Model) -> None:
  from flax import nnx

  from staffjax._src.networks import assembly

  wanted = assembly.named_arrays(
    nnx.state(assembly.outline(model.architecture, len(model.classes)))
  )
  for name in sorted(wanted.keys() | model.weights.keys()):
    expected, found = (
      getattr(arrays.get(name), "shape", None) for arrays in (wanted, model.weights)
    )
    if expected != found:
      raise UsageError(
        f"{model.source}: weight {name} has shape {found}, but the card's architecture needs "
        f"{expected}. Keep a card with the weights that it was written for."
      )


def _check_all(models: Sequence[Model]) -> None:
  for model in models:
    check_weights(model)


def _exported(
  function: functools.partial, shapes: Sequence[Any], device: jax.Device, models: Sequence[Model]
) -> jax.export.Exported:
  platform = lowering_platform(device)
  name = getattr(function.func, "__name__", function.func)
  key = repr((name, function.args, jax.tree.flatten(shapes), platform, _setting()))
  path = caches.root() / "programs" / hashlib.sha256(key.encode() + _code()).hexdigest()[:32]
  if exported := _read(path):
    return exported
  _check_all(models)
  content = exported_for(function, shapes, platform).serialize()
  with contextlib.suppress(OSError), atomic_write(path) as file:
    file.write(hashlib.sha256(content).digest() + content)
  # So that this run and the next give XLA's own cache the same module.
  return jax.export.deserialize(content)


def _read(path: pathlib.Path) -> jax.export.Exported | None:
  """None if the file is missing or damaged."""
  try:
    content = path.read_bytes()
  except OSError:
    return None
  if hashlib.sha256(content[32:]).digest() != content[:32]:
    return None
  return jax.export.deserialize(bytearray(content[32:]))


def _setting() -> tuple[Any, ...]:
  """What else, outside a program, changes its trace. It sets the precision of products itself."""
  options = ("enable_x64", "default_dtype_bits", "numpy_dtype_promotion", "use_shardy_partitioner")
  return _versions(), [jax.config.values.get(f"jax_{name}") for name in options]


@functools.cache
def _versions() -> list[str]:
  return [importlib.metadata.version(name) for name in ("jax", "jaxlib", "flax")]


@functools.cache
def _code() -> bytes:
  """Changes with the source that programs are traced from."""
  source = pathlib.Path(__file__).parents[1]
  folders = ("networks", "pipeline", "legacy", "pages", "pages/staves")
  files = [file for folder in folders for file in sorted((source / folder).glob("*.py"))]
  return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
