"""What else befalls a picture of a page: grain, stains, show-through, shadows and a shaking hand.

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
from staffjax._src.pages.page import Mask, Pixels

_HIGHLIGHTERS = ((1, 0.97, 0.35), (1, 0.97, 0.35), (0.6, 1, 0.5), (1, 0.6, 0.8), (1, 0.75, 0.4))


def with_mishaps(rng: Rng, pixels: Pixels, spacing: float) -> Pixels:
  """Each with its own small chance."""
  odds = (
    (_grainy, 0.14),
    (_highlighted, 0.04),
    (_stained, 0.1),
    (_shadowed, 0.07),
    (_shaken, 0.07),
  )
  chosen = [mishap for mishap, probability in odds if chance(rng, probability)]
  if not chosen:
    return pixels
  image = np.atleast_3d(pixels).astype(np.float32)
  for mishap in chosen:
    image = np.atleast_3d(mishap(rng, image, spacing))
  return np.clip(image, 0, 255).astype(np.uint8).reshape(pixels.shape)


def with_show_through(rng: Rng, pixels: Pixels, ink: Mask) -> Pixels:
  """The picture's own `ink` as the other side of the leaf shows it: mirrored, soft and pale."""
  image = np.atleast_3d(pixels).astype(np.float32)
  paper = np.quantile(image[::6, ::6], 0.7, axis=(0, 1)).astype(np.float32)
  wet = cv2.dilate(ink.view(np.uint8), np.ones((3, 3), np.uint8))[..., None]
  taken = np.maximum(1 - image / (paper + 1), 0) * wet
  taken = np.roll(taken[:, ::-1], rng.integers(len(image), size=2), axis=(0, 1))
  taken = np.atleast_3d(cv2.GaussianBlur(taken, (0, 0), rng.uniform(1.1, 2.8)))
  # Ink soaks through unevenly.
  soak = 1 + rng.uniform(0.1, 0.45) * clouds(rng, ink.shape, log_uniform(rng, 3, 40))
  share = np.clip(rng.uniform(0.2, 0.7) * soak, 0, 0.85)[..., None]
  return (image * (1 - share * taken)).astype(np.uint8).reshape(pixels.shape)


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


def _stained(rng: Rng, image: Field, spacing: float) -> Field:
  """Damp, foxing or a smear: brown and mottled, with a soft edge."""
  size = spacing * log_uniform(rng, 0.8, 7)
  blots = clouds(rng, image.shape, size) + 0.3 * clouds(rng, image.shape, size / 4)
  cover = np.clip((blots - rng.uniform(0.2, 1.3)) * min(size / 14, log_uniform(rng, 0.7, 5)), 0, 1)
  cover *= rng.uniform(0.15, 0.5) * (1 + rng.uniform(0.05, 0.2) * clouds(rng, image.shape, 3))
  brown = 1 + rng.uniform(0, 0.3) * np.linspace(-1, 1, image.shape[2]) * (image.shape[2] > 1)
  return image * (1 - cover[..., None] * brown.astype(np.float32))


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
