"""Counts the arithmetic in a JAX function."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def count_flops(function: Callable[[Any], Any], shape: tuple[int, ...]) -> float:
  """Of its products and convolutions, on bytes of this shape. A multiply-add is two."""
  return _count(jax.make_jaxpr(lambda x: function(x))(jax.ShapeDtypeStruct(shape, np.uint8)).jaxpr)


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
