"""Brings samples of any depth, with or without alpha, to 8-bit gray or RGB."""

import math

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages.page import Pixels

# Ink that is lighter than this on white paper cannot be seen there.
_INVISIBLE = 224


def to_pixels(samples: np.ndarray, *, bits: int | None = None) -> Pixels:
  """Flattens samples with one to four channels, of which a second or fourth is alpha."""
  if samples.ndim == 3 and samples.shape[2] in (2, 4):
    if samples.dtype != np.uint8:  # Alpha may use all 16 bits where the colours use 12.
      samples = np.dstack([to_bytes(samples[..., :-1], bits), to_bytes(samples[..., -1], bits)])
    else:
      samples = to_bytes(samples, bits)
    return _flatten(np.ascontiguousarray(samples))
  if samples.ndim == 3 and samples.shape[2] == 1:
    samples = samples[..., 0]
  return _drop_equal_channels(np.ascontiguousarray(to_bytes(samples, bits)))


def unsigned(samples: np.ndarray, bits: int) -> np.ndarray:
  """Signed samples that use their negative half, moved up so that black is 0."""
  if samples.dtype.kind != "i" or samples.min() > -(2 ** (bits - 4)):
    return samples
  kind = np.dtype(f"u{samples.itemsize}")
  return samples.astype(kind) + kind.type(2 ** (bits - 1))


def stated_dpi(x: float, y: float) -> tuple[float, float] | None:
  if not (1 < x < 1e6 and 1 < y < 1e6):  # Writers put 0 or 1 where they know of none.
    return None
  # PNG and BMP count dots a metre, which turns 300 into 299.9994.
  x, y = (float(round(v)) if math.isclose(v, round(v), abs_tol=0.02) else v for v in (x, y))
  return x, y


def upright(pixels: Pixels, orientation: int) -> Pixels:
  """Applies an EXIF orientation, 1 to 8."""
  if orientation >= 5:
    pixels = cv2.transpose(pixels)
  flip = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}.get(orientation)
  return pixels if flip is None else cv2.flip(pixels, flip)


def to_bytes(samples: np.ndarray, bits: int | None = None) -> UInt8[np.ndarray, "..."]:
  """Scales samples to 0..255. `bits` is their depth, where the file states it."""
  if samples.dtype == bool:
    return samples.astype(np.uint8) * np.uint8(255)
  if samples.dtype == np.uint8 and (bits or 8) >= 8:
    return samples
  low, high = float(samples.min()), float(samples.max())
  if not math.isfinite(high - low):
    return to_bytes(np.nan_to_num(samples, posinf=0, neginf=0))
  if samples.dtype.kind == "f" and high < 2:
    white = 1.0
  elif samples.dtype == np.int8:
    white = 127.0
  elif bits and bits < 16:
    white = 2.0**bits - 1
  else:
    # Scanners put 8 to 14 bits into 16-bit samples unscaled: no real page is that dark.
    used = max(8, int(high).bit_length())
    white = 2.0 ** (16 if used == 15 else used) - 1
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
