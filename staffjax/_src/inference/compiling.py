"""Compiles a program for a mesh, and keeps its StableHLO so that later runs skip tracing."""

import contextlib
import functools
import hashlib
import importlib.metadata
import pathlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from staffjax._src.inference import caches
from staffjax._src.inference.program import Program
from staffjax._src.models.folder import Model
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import atomic_write

_BATCH = PartitionSpec("data")


def sharded(program: Program, mesh: Mesh) -> Any:
  """Each device runs the program on its own tiles, and none waits for another."""
  specs = (PartitionSpec(), _BATCH, _BATCH)
  return jax.jit(
    jax.shard_map(program.__call__, mesh=mesh, in_specs=specs, out_specs=_BATCH, check_vma=False)
  )


def argument_shapes(model: Model, mesh: Mesh, batch: int, side: int) -> tuple[Any, ...]:
  everywhere, split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, _BATCH)
  channels = 3 if model.architecture.colour else 1
  return (
    {
      k: jax.ShapeDtypeStruct(w.shape, w.dtype, sharding=everywhere)
      for k, w in model.weights.items()
    },
    jax.ShapeDtypeStruct((batch, side, side, channels), np.uint8, sharding=split),
    jax.ShapeDtypeStruct((batch,), np.bool_, sharding=split),
  )


def compile_program(
  program: Program, model: Model, mesh: Mesh, batch: int, side: int
) -> Callable[..., jax.Array]:
  shapes = argument_shapes(model, mesh, batch, side)
  if model.architecture.kind == "own":
    # No key can cover code from outside the package.
    check_weights(model)
    return sharded(program, mesh).lower(*shapes).compile()
  key = repr((program, sorted(shapes[0].items()), shapes[1:], _setting(mesh)))
  path = caches.root() / "programs" / hashlib.sha256(key.encode() + _code()).hexdigest()[:32]
  exported = _read(path)
  if exported is None:
    check_weights(model)
    exported = jax.export.export(sharded(program, mesh))(*shapes)
    content = exported.serialize()
    with contextlib.suppress(OSError), atomic_write(path) as file:
      file.write(hashlib.sha256(content).digest() + content)
    # So that this run and the next give XLA's own cache the same module.
    exported = jax.export.deserialize(content)
  call = jax.jit(exported.call, out_shardings=NamedSharding(mesh, _BATCH))
  return call.lower(*shapes).compile()


def check_weights(model: Model) -> None:
  from flax import nnx

  from staffjax._src.models import networks

  wanted = networks.named_arrays(
    nnx.state(networks.outline(model.architecture, len(model.classes)))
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


def _read(path: pathlib.Path) -> jax.export.Exported | None:
  """None if the file is missing or damaged."""
  try:
    content = path.read_bytes()
  except OSError:
    return None
  if hashlib.sha256(content[32:]).digest() != content[:32]:
    return None
  return jax.export.deserialize(bytearray(content[32:]))


def _setting(mesh: Mesh) -> tuple[Any, ...]:
  """What else, outside a program, changes its trace. It sets the precision of products itself."""
  options = ("enable_x64", "default_dtype_bits", "numpy_dtype_promotion", "use_shardy_partitioner")
  device = mesh.devices.flat[0]
  return (
    (device.platform, device.device_kind),
    [importlib.metadata.version(name) for name in ("jax", "jaxlib", "flax")],
    [jax.config.values.get(f"jax_{name}") for name in options],
  )


@functools.cache
def _code() -> bytes:
  """Changes with the source that programs are traced from."""
  here = pathlib.Path(__file__).parent
  files = sorted((here.parent / "models").glob("*.py"))
  files += [here / f"{name}.py" for name in ("program", "compiling", "devices")]
  return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
