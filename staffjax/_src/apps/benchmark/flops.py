"""Counts the arithmetic that a page takes, and measures what the devices can do at best."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.apps.benchmark.timing import Work
from staffjax._src.networks.architectures import Scale
from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.guidance import guide_at
from staffjax._src.networks.layers import Request
from staffjax._src.networks.perceptron import CELL
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline import devices, scale
from staffjax._src.pipeline.finding import finder_tiler
from staffjax._src.pipeline.framing import Framing
from staffjax._src.pipeline.method import NetworkMethod


def page_flops(method: NetworkMethod, page: Page) -> float:
  """Products and convolutions as they are run, with halos and padding. A multiply-add is two."""
  program, models, batches = method.program, method.engine.models, []
  networks = {r: assemble(m.architecture, len(m.classes), m.weights) for r, m in models.items()}

  def vote(windows: np.ndarray) -> np.ndarray:
    batches.append(len(windows))
    return method.engine.votes(windows)

  framing = Framing.of(page.shape, scale.estimate_geometry(page.gray, vote), method.model.reading)
  answer = method.answer(page, framing, probabilities=False)
  shape = answer["outputs"].shape[:2]
  total = sum(batches) * _of_tile(networks["scale"], (Scale.window,) * 2)

  finder = finder_tiler(models["finder"].architecture, program.wide)  # type: ignore[arg-type]
  small = tuple(-(-n // shrink_factor(framing.spacing)) for n in shape)
  find = functools.partial(networks["finder"].centre, dtype=jnp.float32)
  total += finder.count(small) * _of_tile(find, finder.window)

  labeller, cells = networks["labeller"], program.tile // CELL
  request = Request(
    bilevel=jnp.array([page.bilevel]),
    finish=program.finish,
    capacity=program.capacity,
    guide=guide_at(jnp.zeros((1, 1, 1)), jnp.zeros((1, 2)), (cells, cells), 2, jnp.ones(1)),
  )
  label = functools.partial(labeller.classify, request=request)
  channels = 3 if method.labeller.colour else 1
  total += program.tiler.count(shape) * _of_tile(label, program.tiler.window, channels)
  for name, routed in zip(("cells", "junctions"), answer["routed"].tolist(), strict=True):
    total += 2 * routed * sum(a.size for a in jax.tree.leaves(getattr(labeller, name, None)))
  return float(total)


def _of_tile(function: Callable[[Any], Any], window: tuple[int, ...], channels: int = 1) -> float:
  tile = jax.ShapeDtypeStruct((1, *window, channels), np.uint8)
  return _count(jax.make_jaxpr(lambda tiles: function(tiles))(tile).jaxpr)


def matrix_product() -> Work:
  """A large product on every device. Its units of work are floating-point operations."""
  local = jax.local_devices()
  dtype = jnp.dtype("float32" if local[0].platform == "cpu" else "bfloat16")
  side = 2048 if local[0].platform == "cpu" else 8192
  mesh = devices.data_mesh(local)
  rows = jnp.ones(
    (len(local) * side, side), dtype, device=NamedSharding(mesh, PartitionSpec("data"))
  )
  square = jnp.ones((side, side), dtype, device=NamedSharding(mesh, PartitionSpec()))
  product = functools.partial(jax.jit(jnp.matmul), rows, square)

  def work() -> float:
    jax.block_until_ready([product() for _ in range(3)])
    return 3 * 2 * len(local) * side**3

  return work


def _count(jaxpr: Any) -> float:
  """Leaves the cascade's loops out: how often they run depends on the page."""
  total = 0.0
  for step in jaxpr.eqns:
    if step.primitive.name in ("dot_general", "conv_general_dilated"):
      kernel, output = step.invars[1].aval, step.outvars[0].aval
      # Products of weights with weights are refoldings, and negligible.
      if step.primitive.name == "conv_general_dilated" or kernel.ndim == 2:
        total += 2 * output.size * math.prod(kernel.shape[:-1])
    elif step.primitive.name == "jit":
      total += _count(step.params["jaxpr"].jaxpr)
  return total
