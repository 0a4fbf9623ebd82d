"""Convolutions as matrix products, which a CPU trains faster, and can do in bfloat16."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from staffjax._src.networks.products import materialised


@jax.custom_vjp
def convolve_by_products(x: Array, kernel: Array) -> Array:
  """Equals a "SAME" convolution with a square kernel of odd side. `x` is bfloat16.

  Only the kernel's columns are unrolled into the input. Its rows go into the output, and are summed
  afterwards, so a 5×5 kernel copies each array 5 times and not 25.
  """
  return _forward(x, kernel)[0]


def _forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array]]:
  columns = _unrolled(x, len(kernel), axis=2)
  return _summed(columns, kernel.transpose(1, 2, 0, 3), axis=1), (columns, kernel)


def _backward(saved: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
  (columns, kernel), side = saved, len(saved[1])
  rows = _unrolled(gradient, side, axis=1)
  by_x = _summed(rows, kernel[::-1, ::-1].transpose(0, 3, 1, 2), axis=2)
  left = materialised(jnp.transpose, columns.reshape(-1, columns.shape[-1]))
  by_kernel = _product(left, rows.reshape(-1, rows.shape[-1]))
  return by_x, by_kernel.reshape(side, kernel.shape[2], side, -1).transpose(2, 0, 1, 3)[::-1]


convolve_by_products.defvjp(_forward, _backward)


def windows(x: Array, side: int) -> Array:
  """Each position's `side` × `side` neighbours, as channels. It suits few inputs."""
  return jnp.concatenate([_moved(x, tap, side) for tap in range(side**2)], axis=-1)


def convolve_by_taps(x: Array, kernel: Array) -> Array:
  """Equals a "SAME" convolution, as one product whose taps are summed. It suits few outputs."""
  side, _, inputs, _ = kernel.shape
  matrix = kernel.transpose(2, 0, 1, 3).reshape(inputs, -1).astype(x.dtype)
  taps = _product(x.reshape(-1, inputs), matrix).reshape(*x.shape[:3], side**2, -1)
  first, *rest = (_moved(taps[..., tap, :], tap, side) for tap in range(side**2))
  return sum(rest, first).astype(x.dtype)


def _moved(x: Array, tap: int, side: int) -> Array:
  return _shifted(_shifted(x, tap // side - side // 2, 1), tap % side - side // 2, 2)


def _unrolled(x: Array, side: int, axis: int) -> Array:
  """Each position's `side` neighbours along the axis, as channels."""
  # XLA would widen bfloat16 to copy it.
  bits = materialised(lambda x: jax.lax.bitcast_convert_type(x, jnp.uint16), x)
  shifted = [_shifted(bits, n - side // 2, axis) for n in range(side)]
  return jax.lax.bitcast_convert_type(jnp.concatenate(shifted, axis=-1), x.dtype)


def _summed(x: Array, kernel: Array, axis: int) -> Array:
  """`kernel` is taps × inputs × taps × outputs, and the second taps lie along the axis."""
  side = len(kernel)
  matrix = materialised(lambda k: k.reshape(x.shape[-1], -1).astype(x.dtype), kernel)
  taps = _product(x.reshape(-1, x.shape[-1]), matrix).reshape(*x.shape[:3], -1)

  def total(taps: Array) -> Array:
    parts = enumerate(jnp.split(taps, side, axis=-1))
    first, *rest = (_shifted(part, n - side // 2, axis) for n, part in parts)
    return sum(rest, first).astype(x.dtype)

  return materialised(total, taps)


def _shifted(x: Array, by: int, axis: int) -> Array:
  padding = [(-by, by, 0) if n == axis else (0, 0, 0) for n in range(x.ndim)]
  return jax.lax.pad(x, jnp.zeros((), x.dtype), padding)


def _product(left: Array, right: Array) -> Array:
  return jnp.dot(left, right, preferred_element_type=jnp.float32)
