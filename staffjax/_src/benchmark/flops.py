"""Counts the arithmetic that a page takes, and measures what the devices can do at best."""

import functools
import math
from typing import Any

import cv2
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.benchmark.timing import Work
from staffjax._src.inference import devices
from staffjax._src.inference.compiling import argument_shapes
from staffjax._src.inference.framing import Framing
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.models.compact import CELL
from staffjax._src.pages import survey
from staffjax._src.result import Result


def page_flops(method: NetworkMethod, result: Result) -> float:
  """Products and convolutions as they are run, halos included; a multiply-add counts as two."""
  page, model, tiler = result._page, method.model, method.tiler
  framing = Framing.of(page.shape, survey.survey(page.gray), model.reading)
  tiles = len(tiler.corners(framing.forward(page.gray), only_ink=page.bilevel))
  shapes = argument_shapes(model, method.mesh, method.mesh.size, tiler.size + 2 * tiler.halo)
  flops = tiles * _count(jax.make_jaxpr(method.program)(*shapes).jaxpr) / method.mesh.size
  if method.program.sparse and model.architecture.kind == "compact":
    ink = framing.forward((result.labels > 0) * np.uint8(255))
    cells = cv2.countNonZero(
      cv2.resize(ink, None, fx=1 / CELL, fy=1 / CELL, interpolation=cv2.INTER_AREA)
    )
    perceptron = ("sight", "advice", "hidden", "output")
    flops += (
      2 * cells * sum(w.size for name, w in model.weights.items() if name.startswith(perceptron))
    )
  return flops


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
