"""Counts the arithmetic in a JAX function, and its waits for the host."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import numpy as np

_CALLS = {"jit": "jaxpr", "custom_vjp_call": "call_jaxpr"}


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
    elif step.primitive.name in _CALLS:
      total += _count(step.params[_CALLS[step.primitive.name]].jaxpr)
    elif step.params.get("branches_platforms"):
      total += _count(step.params["branches"][-1].jaxpr)
  return total


def count_waits(jaxpr: Any) -> tuple[int, int]:
  """Its branches, and its loops of no fixed length, on the way through it that has most.

  An accelerator waits for the host at each branch, and at each test of such a loop.
  """
  total = np.zeros(2, int)
  for step in jaxpr.eqns:
    inner = [count_waits(part) for part in jax.extend.core.jaxprs_in_params(step.params)]
    if step.params.get("branches_platforms"):
      total += inner[-1]
    elif inner:
      total += np.multiply(max(inner, key=sum), step.params.get("length", 1))
      total += step.primitive.name == "cond", step.primitive.name == "while"
  return int(total[0]), int(total[1])
