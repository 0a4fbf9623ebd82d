"""Matrix products in bfloat16, and control over what XLA fuses."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array


def materialised(function: Callable[..., Any], *arrays: Array) -> Any:
  """An optimisation barrier: `function(*arrays)`, computed once and stored.

  On a CPU, XLA would fuse it into each of its users, in their order, which is often far slower.
  It ignores barriers there, but does not fuse across a branch. On an accelerator a branch waits
  for the host, so there this is a plain call.
  """

  def nothing(*arrays: Array) -> Any:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arrays))

  def in_a_branch(*arrays: Array) -> Any:
    always = arrays[0][(0,) * arrays[0].ndim].astype(jnp.float32) > -1e9
    return jax.lax.cond(always, function, nothing, *arrays)

  return jax.lax.platform_dependent(*arrays, cpu=in_a_branch, default=function)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def narrowed(x: Array, dtype: DTypeLike) -> Array:
  """Finite float32 as `dtype`. XLA's own rounding to bfloat16 takes a CPU three times as long."""

  def by_bits(x: Array) -> Array:
    upper = (jax.lax.bitcast_convert_type(x, jnp.uint32) + 0x8000) >> 16
    return jax.lax.bitcast_convert_type(upper.astype(jnp.uint16), jnp.bfloat16)

  if dtype != jnp.bfloat16:
    return x.astype(dtype)
  return jax.lax.platform_dependent(x, cpu=by_bits, default=lambda x: x.astype(dtype))


narrowed.defjvp(lambda dtype, x, change: (narrowed(*x, dtype), change[0].astype(dtype)))


def moved(function: Callable[..., Array], *arrays: Array) -> Array:
  """`function(*arrays)`, which only moves numbers. A CPU would first widen those in bfloat16."""

  @jax.custom_jvp
  def as_bits(*arrays: Array) -> Array:
    bits = function(*(jax.lax.bitcast_convert_type(array, jnp.uint16) for array in arrays))
    return jax.lax.bitcast_convert_type(bits, jnp.bfloat16)

  as_bits.defjvp(lambda arrays, changes: (as_bits(*arrays), function(*changes)))
  return (as_bits if arrays[0].dtype == jnp.bfloat16 else function)(*arrays)


def product(x: Array, kernel: Array) -> Array:
  """In the precision of `x`, summed in float32: the form of a CPU's bfloat16 instructions."""
  if x.dtype == jnp.bfloat16:
    return _bfloat16_product(x, kernel.astype(jnp.float32))
  return _summed(x, kernel.astype(x.dtype))


def _summed(x: Array, kernel: Array) -> Array:
  return jnp.dot(x, kernel, preferred_element_type=jnp.float32)


@jax.custom_vjp
def _bfloat16_product(x: Array, kernel: Array) -> Array:
  return _summed(x, kernel.astype(x.dtype))


def _gradients(inputs: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
  """JAX's own rule would multiply in float32."""
  (x, kernel), gradient = inputs, gradient.astype(jnp.bfloat16)
  by_x = _summed(gradient, kernel.T.astype(x.dtype)).astype(x.dtype)
  x, gradient = x.reshape(-1, x.shape[-1]), gradient.reshape(-1, gradient.shape[-1])
  # A CPU has no fast kernel for a product with a transposed left side, so the smaller is stored so.
  if x.shape[1] > gradient.shape[1]:
    return by_x, materialised(_summed, materialised(jnp.transpose, gradient), x).T
  return by_x, _summed(materialised(jnp.transpose, x), gradient)


_bfloat16_product.defvjp(lambda *inputs: (_bfloat16_product(*inputs), inputs), _gradients)
