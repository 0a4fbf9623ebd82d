"""Brings samples of any depth, with or without alpha, to 8-bit gray or RGB."""

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages.page import Pixels

# Ink that is lighter than this on white paper cannot be seen there.
_INVISIBLE = 224


def to_pixels(samples: np.ndarray) -> Pixels:
  """Flattens samples with one to four channels, of which a second or fourth is alpha."""
  if samples.ndim == 3 and samples.shape[2] in (2, 4):
    return _flatten(np.ascontiguousarray(_to_bytes(samples)))
  if samples.ndim == 3 and samples.shape[2] == 1:
    samples = samples[..., 0]
  return _drop_equal_channels(np.ascontiguousarray(_to_bytes(samples)))


def upright(pixels: Pixels, orientation: int) -> Pixels:
  """Applies an EXIF orientation, 1 to 8."""
  if orientation >= 5:
    pixels = cv2.transpose(pixels)
  flip = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}.get(orientation)
  return pixels if flip is None else cv2.flip(pixels, flip)


def _to_bytes(samples: np.ndarray) -> UInt8[np.ndarray, "..."]:
  if samples.dtype == np.uint8:
    return samples
  if samples.dtype == bool:
    return samples.astype(np.uint8) * np.uint8(255)
  low, high = float(samples.min()), float(samples.max())
  if samples.dtype.kind == "f" and high < 2:
    white = 1.0
  else:
    # Scanners put 8 to 14 bits into 16-bit samples unscaled: no real page is that dark.
    bits = max(8, int(high).bit_length())
    white = 2.0 ** (16 if bits == 15 else bits) - 1
  black = 0.0
  if low < high and (low < -white / 2 or (high - low) * 255 < white):
    # Signed samples, or values so close that they would merge into one.
    black, white = low, high
  result = np.empty(samples.shape, np.uint8)
  for top in range(0, len(samples), 256):  # In bands, to keep a large page out of floats.
    band = (samples[top : top + 256].astype(np.float32) - black) * (255 / (white - black))
    result[top : top + 256] = np.rint(band).clip(0, 255)
  return result


def _flatten(samples: UInt8[np.ndarray, "height width channels"]) -> Pixels:
  """Lays the page on white paper."""
  alpha = cv2.extractChannel(samples, samples.shape[2] - 1)
  if samples.shape[2] == 2:
    colour = cv2.extractChannel(samples, 0)
  else:
    colour = _drop_equal_channels(cv2.cvtColor(samples, cv2.COLOR_RGBA2RGB))
  # Some programs write an alpha channel and leave it at zero.
  if alpha.min() == alpha.max():
    return colour
  cover = alpha if colour.ndim == 2 else cv2.cvtColor(alpha, cv2.COLOR_GRAY2RGB)
  flat = cv2.bitwise_not(cv2.multiply(cv2.bitwise_not(colour), cover, scale=1 / 255))
  if flat.min() >= _INVISIBLE:
    return cv2.bitwise_not(alpha)
  return _drop_equal_channels(flat)


def _drop_equal_channels(pixels: Pixels) -> Pixels:
  if pixels.ndim == 2:
    return pixels
  sample = pixels[::32, ::32]
  if (sample != sample[..., :1]).any():
    return pixels
  red, green, blue = cv2.split(pixels)
  return red if np.array_equal(red, green) and np.array_equal(red, blue) else pixels
