"""Brings samples of any depth, with or without alpha, to 8-bit gray or RGB."""

import math

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages.page import Pixels

# Ink that is lighter than this on white paper cannot be seen there.
_INVISIBLE = 224
# The share of samples at either end, such as hot pixels or a stuck column, that sets no scale.
_OUTLIERS = 1e-3
_SURVEYED = 100_000
_UNITS_AN_INCH = {2: 1.0, 3: 2.54, 4: 25.4}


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
  if samples.dtype.kind != "i" or _bulk(samples, _OUTLIERS)[0] > -(2 ** (bits - 4)):
    return samples
  kind = np.dtype(f"u{samples.itemsize}")
  return samples.astype(kind) + kind.type(2 ** (bits - 1))


def stated_dpi(x: float, y: float) -> tuple[float, float] | None:
  if not (1 < x < 1e6 and 1 < y < 1e6):  # Writers put 0 or 1 where they know of none.
    return None
  # PNG and BMP count dots a metre, which turns 300 into 299.9994.
  x, y = (float(round(v)) if math.isclose(v, round(v), abs_tol=0.02) else v for v in (x, y))
  return x, y


def dpi_of_tags(x: float, y: float, unit: int) -> tuple[float, float] | None:
  """From the resolution tags of TIFF and EXIF."""
  if unit not in _UNITS_AN_INCH:
    return dpi_of_aspect(x, y)
  return stated_dpi(x * _UNITS_AN_INCH[unit], y * _UNITS_AN_INCH[unit])


def dpi_of_aspect(x: float, y: float) -> tuple[float, float] | None:
  """From densities without a unit. They matter only where pixels are not square."""
  if x == y or min(x, y) <= 0 or max(x, y) > 8 * min(x, y):
    return None
  scale = max(1.0, 72 / min(x, y))
  return stated_dpi(x * scale, y * scale)


def upright(pixels: Pixels, orientation: int) -> Pixels:
  """Applies an EXIF orientation, 1 to 8."""
  if orientation >= 5:
    pixels = cv2.transpose(pixels)
  flip = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}.get(orientation)
  return pixels if flip is None else cv2.flip(pixels, flip)


def to_bytes(
  samples: np.ndarray, bits: int | None = None, *, outliers: float = _OUTLIERS
) -> UInt8[np.ndarray, "..."]:
  """Scales samples to 0..255. `bits` is their depth, where the file states it.

  The share `outliers` at either end has no say in the scale. Those beyond it become the lightest
  or the darkest tone of the rest, so that a bilevel page stays one. NaN is the lightest.
  """
  if samples.dtype == bool:
    return samples.astype(np.uint8) * np.uint8(255)
  if samples.dtype == np.uint8 and (bits or 8) >= 8:
    return samples
  low, high = _bulk(samples, outliers)
  if low == high == 0:  # Sparse ink on black, or in an alpha channel.
    low, high = _extremes(samples, -math.inf, math.inf)
  if samples.dtype.kind == "f" and high < 2:
    white, ceiling = 1.0, 2.0
  else:
    white = ceiling = _white(samples.dtype, bits, high)
  is_signed = low < -white / 2
  low, high = _extremes(samples, min(2 * low, -white) if is_signed else -white / 2, ceiling)
  black = 0.0
  if low < high and (is_signed or (high - low) * 255 < white):
    # Signed samples, or values so close that they would merge into one.
    black, white = low, high
  elif high == (white + 1) * 255 / 256:  # Eight bits that were shifted up, not scaled.
    white = high
  elif low == high:  # The outliers are all there is to see.
    low, high = min(low, black), max(high, white)
  result = np.empty(samples.shape, np.uint8)
  for top in range(0, len(samples), 256):  # In bands, to keep a large page out of floats.
    with np.errstate(over="ignore"):
      band = samples[top : top + 256].astype(np.float32)
    np.fmax(np.fmin(band, high, out=band), low, out=band)
    result[top : top + 256] = np.rint((band - black) * (255 / (white - black))).clip(0, 255)
  return result


def _white(dtype: np.dtype, bits: int | None, high: float) -> float:
  if dtype == np.int8:
    return 127.0
  if bits and bits < 16:
    return 2.0**bits - 1
  # Scanners put 8 to 14 bits into 16-bit samples unscaled: no real page is that dark.
  used = max(8, int(high).bit_length())
  return 2.0 ** (16 if used == 15 else used) - 1


def _bulk(samples: np.ndarray, outliers: float) -> tuple[float, float]:
  """The least and the greatest finite value, without the share `outliers` at either end."""
  step = max(1, samples.size // _SURVEYED) if outliers else 1
  while math.gcd(step, math.prod(samples.shape[1:])) > 1:  # So as to meet every column alike.
    step += 1
  values = samples.flat[::step]
  if samples.dtype.kind == "f":
    values = values[np.abs(values) <= min(1e30, float(np.finfo(values.dtype).max))]
  if not values.size:
    return 0.0, 0.0
  skipped = int(outliers * values.size)
  values.sort()
  return float(values[skipped]), float(values[-1 - skipped])


def _extremes(samples: np.ndarray, floor: float, ceiling: float) -> tuple[float, float]:
  """The least and the greatest value from `floor` to `ceiling`, or zeros if there is none."""
  floor, ceiling = np.float64(max(floor, -1e31)), np.float64(min(ceiling, 1e31))
  low, high = float(samples.min()), float(samples.max())
  if floor <= low and high <= ceiling:
    return low, high
  bands = (samples[top : top + 256] for top in range(0, len(samples), 256))
  inside = (band[(band >= floor) & (band <= ceiling)] for band in bands)
  ends = [float(end) for values in inside if values.size for end in (values.min(), values.max())]
  return min(ends, default=0.0), max(ends, default=0.0)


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
