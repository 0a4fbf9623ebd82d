"""Counts the arithmetic that a page takes, and measures what the devices can do at best."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.benchmark.timing import Work
from staffjax._src.inference import devices
from staffjax._src.inference.compiling import argument_shapes
from staffjax._src.inference.framing import Framing
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.inference.program import Program
from staffjax._src.models.networks import assemble
from staffjax._src.pages import survey
from staffjax._src.pages.levels import levelled
from staffjax._src.result import Result


def page_flops(method: NetworkMethod, result: Result) -> float:
  """Products and convolutions as they are run, halos included; a multiply-add counts as two."""
  page, model, tiler = result._page, method.model, method.tiler
  framing = Framing.of(page.shape, survey.survey(page.gray), model.reading)
  pixels = framing.forward(levelled(page, colour=model.architecture.colour))
  corners = tiler.corners(pixels, only_ink=page.bilevel)
  side = tiler.size + 2 * tiler.halo
  shapes = argument_shapes(model, method.mesh, method.mesh.size, side)
  flops = len(corners) * _count(jax.make_jaxpr(method.program)(*shapes).jaxpr) / method.mesh.size
  if method.program.sparse and model.architecture.kind == "compact":
    tile = np.empty((1, *shapes[1].shape[1:]), np.uint8)
    for corner in corners:
      tiler.cut(pixels, corner, tile[0], white_beyond=page.bilevel)
      flops += float(_judging(method.program, model.weights, tile, np.array([page.bilevel])))
  return flops


@functools.partial(jax.jit, static_argnums=0)
def _judging(program: Program, weights: Any, tiles: Any, bilevel: Any) -> Any:
  """The arithmetic of the perceptrons, on the cells that they are given."""
  network = assemble(program.architecture, program.classes, weights)
  _, *cells = network.verdicts(tiles, bilevel, program.finish, jnp.float32, True)
  sizes = (
    sum(leaf.size for leaf in jax.tree.leaves(judge))
    for judge in (network.cells, network.junctions)
  )
  return 2 * sum(chosen.sum(dtype=float) * n for chosen, n in zip(cells, sizes, strict=True))


def matrix_product() -> Work:
  """A large product on every device. Its units of work are floating-point operations."""
  local = jax.local_devices()
  dtype = jnp.dtype(devices.resolve_precision("auto", local[0]))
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
  """Leaves loops out: how often they run depends on the page."""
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
