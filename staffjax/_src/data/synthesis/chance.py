"""Small random draws that the generator makes all the time."""

import functools
import math
from collections.abc import Sequence
from typing import TypeVar

import cv2
import numpy as np
from jaxtyping import Float

Rng = np.random.Generator
Field = Float[np.ndarray, "height width"]
_T = TypeVar("_T")
_GRAIN_SIDE = 1024


def chance(rng: Rng, probability: float) -> bool:
  return rng.random() < probability


def pick(rng: Rng, options: Sequence[_T] | np.ndarray) -> _T:
  return options[int(rng.integers(len(options)))]


def log_uniform(rng: Rng, low: float, high: float) -> float:
  return math.exp(rng.uniform(math.log(low), math.log(high)))


def grain(rng: Rng, shape: tuple[int, ...]) -> Field:
  """Unit white noise, not to be written to. Patches cut it from a stock, which is far cheaper."""
  height, width = shape[:2]
  if max(height, width) > _GRAIN_SIDE // 2:
    return rng.standard_normal((height, width), np.float32)
  top, left = rng.integers(_GRAIN_SIDE // 2, size=2)
  return _grain_stock()[top : top + height, left : left + width]


def clouds(rng: Rng, shape: tuple[int, ...], size: float, stretch: float = 1.0) -> Field:
  """Smooth noise of about unit spread: blobs `size` pixels high and `stretch` times as wide."""
  height, width = shape[:2]
  coarse = grain(rng, (int(height / size) + 2, int(width / (size * stretch)) + 2))
  return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)


def wobble(rng: Rng, length: int, size: float) -> Float[np.ndarray, " length"]:
  """Smooth noise along a line."""
  return clouds(rng, (1, length), max(size, 1.0))[0]


@functools.cache
def _grain_stock() -> Field:
  return np.random.default_rng(0).standard_normal((_GRAIN_SIDE, _GRAIN_SIDE), np.float32)
