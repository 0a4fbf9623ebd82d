"""What else befalls a picture of a page: grain, highlighter, hard shadows and a shaking hand.

None of it changes the labels.
"""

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
)
from staffjax._src.data.synthesis.inks import LUMA
from staffjax._src.pages.page import Pixels

_HIGHLIGHTERS = ((1, 0.97, 0.35), (1, 0.97, 0.35), (0.6, 1, 0.5), (1, 0.6, 0.8), (1, 0.75, 0.4))


def with_mishaps(rng: Rng, pixels: Pixels, spacing: float) -> Pixels:
  """Each with its own small chance."""
  odds = ((_grainy, 0.14), (_highlighted, 0.04), (_shadowed, 0.07), (_shaken, 0.07))
  chosen = [mishap for mishap, probability in odds if chance(rng, probability)]
  if not chosen:
    return pixels
  image = np.atleast_3d(pixels).astype(np.float32)
  for mishap in chosen:
    image = np.atleast_3d(mishap(rng, image, spacing))
  return np.clip(image, 0, 255).astype(np.uint8).reshape(pixels.shape)


def _grainy(rng: Rng, image: Field, spacing: float) -> Field:
  """Ink that missed the paper's hollows: pale specks, most of all within heads and beams."""
  shape, gray = image.shape[:2], image[..., image.shape[2] // 2]
  ink, paper = np.quantile(gray[::3, ::3], (0.01, 0.7))
  solid = cv2.GaussianBlur(gray, (0, 0), spacing * rng.uniform(0.03, 0.1))
  solid = np.clip(1.6 * (paper - solid) / max(paper - ink, 60) - 0.5, 0, 1)
  specks = clouds(rng, shape, log_uniform(rng, 1, 4)) + 0.5 * grain(rng, shape)
  specks += rng.uniform(0, 0.6) * clouds(rng, shape, spacing)
  paled = np.clip(rng.uniform(0, 0.3) + rng.uniform(0.06, 0.28) * specks, -0.1, 0.85) * solid
  return image + paled[..., None] * np.maximum(paper - image, 0)


def _highlighted(rng: Rng, image: Field, spacing: float) -> Field:
  height, width, channels = image.shape
  mark = np.zeros((height, width), np.float32)
  for _ in range(pick(rng, (1, 1, 2))):
    start = rng.uniform(0, 1, 2) * (width, height)
    end = start + spacing * rng.normal(0, (10, pick(rng, (0.3, 3))))
    ends = (point.astype(int).tolist() for point in (start, end))
    cv2.line(mark, *ends, 1.0, round(spacing * log_uniform(rng, 1.2, 5)))
  mark = cv2.blur(mark, (3, 3)) * (rng.uniform(0.5, 1) + 0.06 * clouds(rng, mark.shape, 3, 12))
  colour = np.array(pick(rng, _HIGHLIGHTERS), np.float32)
  return image * (1 - mark[..., None] * (1 - (colour if channels == 3 else colour @ LUMA)))


def _shadowed(rng: Rng, image: Field, spacing: float) -> Field:
  """By a hand or a phone, or in a gutter."""
  outline = clouds(rng, image.shape, log_uniform(rng, 150, 500), log_uniform(rng, 0.3, 3))
  shadow = np.clip(0.5 + outline * log_uniform(rng, 0.6, 14), 0, 1)
  return image * (1 - rng.uniform(0.25, 0.65) * shadow[..., None])


def _shaken(rng: Rng, image: Field, spacing: float) -> Field:
  """Smeared along a short path, or out of focus."""
  if chance(rng, 0.4):
    blurred = cv2.GaussianBlur(image, (0, 0), spacing * rng.uniform(0.04, 0.085))
  else:
    angle, length = rng.uniform(0, np.pi), spacing * rng.uniform(0.12, 0.33)
    reach = int(length / 2) + 1
    path = np.linspace(-0.5, 0.5, 24)[:, None] * length * (np.sin(angle), np.cos(angle))
    kernel = np.zeros((2 * reach + 1,) * 2, np.float32)
    np.add.at(kernel, tuple(np.rint(path + reach).astype(int).T), 1 / len(path))
    blurred = cv2.filter2D(image, -1, kernel)
  return np.atleast_3d(blurred) + log_uniform(rng, 0.5, 4) * grain(rng, image.shape)[..., None]
