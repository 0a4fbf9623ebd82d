"""Pads a page into the array that a program takes: on the host, or on a device."""

import functools
import math
import mmap
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from staffjax._src.pipeline.tiling import Pair

_THREAD = threading.local()


def padded(
  pixels: np.ndarray, offset: int, filled: Pair, shape: tuple[int, ...], bilevel: Any
) -> np.ndarray:
  """An array of `shape` with the page at `offset`, then white or its edge as far as `filled`.

  Where that is not all of it, the rest is arbitrary, and the thread's next call writes over it.
  """
  # XLA takes an array without a copy only if it starts on a multiple of 64 bytes.
  size = math.prod(shape)
  if filled == shape[:2]:
    memory = np.empty(size + 64, np.uint8)
  else:
    # What is never written of a mapping takes no memory, but the first write to the rest is slow.
    if getattr(_THREAD, "shape", None) != shape:
      _THREAD.shape, _THREAD.room = shape, mmap.mmap(-1, size + 64, access=mmap.ACCESS_COPY)
    memory = np.frombuffer(_THREAD.room, np.uint8)
  whole = memory[-memory.ctypes.data % 64 :][:size].reshape(shape)
  frame, (bottom, right) = whole[: filled[0], : filled[1]], np.add(pixels.shape[:2], offset)
  rows = frame[offset:bottom]
  rows[:, offset:right] = pixels
  rows[:, :offset], rows[:, right:] = (255, 255) if bilevel else (pixels[:, :1], pixels[:, -1:])
  frame[:offset], frame[bottom:] = (255, 255) if bilevel else (rows[0], rows[-1])
  return whole


@functools.partial(jax.jit, static_argnums=(2, 3))
def onto_canvas(pixels: jax.Array, bilevel: Any, offset: int, shape: tuple[int, ...]) -> jax.Array:
  """`padded`, in JAX."""
  widths = [(offset, shape[k] - pixels.shape[k] - offset) for k in (0, 1)] + [(0, 0)]
  white = jnp.pad(pixels, widths, constant_values=255)
  return jnp.where(bilevel, white, jnp.pad(pixels, widths, "edge"))
