"""What lies under and around the ink: paper, its marks, the light on it and the page's edge."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import (
  Field,
  Rng,
  chance,
  clouds,
  grain,
  log_uniform,
  pick,
  wobble,
)
from staffjax._src.pages.page import Gray


def paper(rng: Rng, shape: tuple[int, int], samples: Sequence[Gray]) -> Field:
  """Brightness around 1: fibres, stains, creases and shadows. `samples` are photos of paper."""
  sheet = 1 + rng.uniform(0, 0.09) * clouds(rng, shape, log_uniform(rng, 50, 400))
  if samples and chance(rng, 0.35):
    sheet *= _from_sample(rng, shape, pick(rng, samples))
  elif chance(rng, 0.6):
    sheet += log_uniform(rng, 0.004, 0.035) * clouds(rng, shape, log_uniform(rng, 2, 14))
  if chance(rng, 0.2):
    blots = clouds(rng, shape, log_uniform(rng, 10, 120)) + 0.1 * clouds(rng, shape, 6)
    sheet *= 1 - rng.uniform(0.08, 0.3) * np.clip((blots - 1) * log_uniform(rng, 1, 10), 0, 1)
  if chance(rng, 0.35):
    sheet *= _wrinkles(rng, shape)
  if chance(rng, 0.2):
    sheet *= _crease(rng, shape)
  if chance(rng, 0.15):
    sheet *= 1 - rng.uniform(0.1, 0.5) * _beyond(rng, shape, log_uniform(rng, 3, 150))
  return sheet


def page_edge(rng: Rng, shape: tuple[int, int]) -> Field:
  """1 outside the page, 0 on it."""
  outside = _beyond(rng, shape, log_uniform(rng, 0.7, 5), near_side=True)
  if chance(rng, 0.3):
    outside = np.maximum(outside, _beyond(rng, shape, 1.0, near_side=True))
  return outside


def surround(rng: Rng, shape: tuple[int, int]) -> tuple[Field, Field]:
  """Where the page has ended, and the brightness there: a desk, a lid, or the leaves below."""
  distance = _distance(rng, shape, near_side=True)
  outside = np.clip(distance / log_uniform(rng, 0.7, 5) + 0.5, 0, 1)
  if chance(rng, 0.55):
    level = pick(rng, (0.0, 0.0, rng.uniform(0, 0.4), 1.0))
    corner = page_edge(rng, shape) if chance(rng, 0.3) else 0
    return np.maximum(outside, corner), np.full(shape, level, np.float32)
  depth = np.clip(distance, 0, 499).astype(int)
  leaves = 0.7 + rng.uniform(0.03, 0.2) * wobble(rng, 500, log_uniform(rng, 1.5, 10))
  leaves[: int(rng.integers(2, 12))] = rng.uniform(0.1, 0.6)
  leaves[int(log_uniform(rng, 8, 300)) :] = pick(rng, (0.05, rng.uniform(0, 1), 0.95))
  return outside, np.clip(leaves[depth] * (1 + 0.08 * clouds(rng, shape, 12)), 0, 1)


def letterbox(rng: Rng, shape: tuple[int, int]) -> tuple[Field, Field]:
  """As `surround`, for the straight dark bars around a video still or a screenshot."""
  outside = np.zeros(shape, np.float32)
  view = pick(rng, (outside, outside[::-1], outside.T, outside.T[::-1]))
  view[: int(rng.integers(4, max(5, min(130, len(view) // 2))))] = 1
  return outside, np.full(shape, pick(rng, (0.0, rng.uniform(0, 0.3))), np.float32)


def glare(rng: Rng, shape: tuple[int, int]) -> Field:
  """How far a lamp's reflection turns each pixel to white."""
  spots = clouds(rng, shape, log_uniform(rng, 80, 500))
  return rng.uniform(0.3, 0.7) * np.clip(spots + 0.3, 0, 1)


def _distance(rng: Rng, shape: tuple[int, int], near_side: bool = False) -> Field:
  """Signed distance from a slightly crooked line, which mostly runs with a side of the page."""
  angle = rng.integers(4) * np.pi / 2 + rng.normal(0, pick(rng, (0.01, 0.06, 0.3)))
  cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
  ys, xs = (np.arange(n, dtype=np.float32) - n / 2 for n in shape)
  reach = float(abs(cos) * shape[1] + abs(sin) * shape[0]) / 2
  offset = reach - rng.uniform(4, 130) if near_side else reach * rng.uniform(-0.8, 0.8)
  crooked = rng.uniform(0, 4) * clouds(rng, shape, log_uniform(rng, 25, 200))
  return ys[:, None] * sin + (xs * cos - offset) + crooked


def _beyond(rng: Rng, shape: tuple[int, int], softness: float, near_side: bool = False) -> Field:
  return np.clip(_distance(rng, shape, near_side) / softness + 0.5, 0, 1)


def _crease(rng: Rng, shape: tuple[int, int]) -> Field:
  """A fold: bright on one side, dark on the other."""
  across = _distance(rng, shape) / log_uniform(rng, 1.5, 10)
  ridge = (across * rng.uniform(0.5, 1.5) + rng.uniform(0, 0.7)) / (1 + across * across)
  return 1 - rng.uniform(0.08, 0.35) * ridge


def _wrinkles(rng: Rng, shape: tuple[int, int]) -> Field:
  """Light raking over cockled paper, in long streaks."""
  upright = chance(rng, 0.25)
  along = shape[::-1] if upright else shape
  size = log_uniform(rng, 3, 16)
  relief = clouds(rng, along, size, rng.uniform(2, 9)) + clouds(rng, along, 3 * size, 4)
  relief *= np.clip(clouds(rng, along, 90) + 0.7, 0.1, 1.6) * log_uniform(rng, 0.02, 0.1)
  return 1 + np.clip(relief.T if upright else relief, -0.45, 0.2)


def _from_sample(rng: Rng, shape: tuple[int, int], sample: Gray) -> Field:
  zoom = max(log_uniform(rng, 0.7, 2), *np.divide(shape, sample.shape))
  height, width = (max(1, int(n / zoom)) for n in shape)
  top, left = rng.integers(sample.shape[0] - height + 1), rng.integers(sample.shape[1] - width + 1)
  piece = cv2.resize(sample[top : top + height, left : left + width], shape[::-1])
  texture = piece.astype(np.float32) / max(float(piece.mean()), 1.0) - 1
  return 1 + np.clip(texture * rng.uniform(0.6, 1.6), -0.3, 0.2) + 0.003 * grain(rng, shape)
