"""Brings faint and dark pictures to a common range of brightness.

The functions that take `xp` run in NumPy or in JAX.
"""

from types import ModuleType
from typing import Any

import cv2
import numpy as np

from staffjax._src.pages.page import Page, Pixels

PAPER, _INK, _MOST_GAIN = 235, 20, 2.5
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# A gain is a ratio of bytes, so some shades land on a half exactly. A little more keeps their
# rounding the same whether or not a device fuses the product and the sum.
_HALF = 0.5 + 2**-11

# A gain and an offset for each channel: float32 of shape (2, channels).
Levels = Any


def unlevelled(page: Page, *, colour: bool) -> Pixels:
  """Dark ink on light paper: in three channels if `colour` and the page has any, else in one."""
  if not colour or page.bilevel or page.pixels.ndim == 2:
    return page.gray
  return ~page.pixels if page.negative else page.pixels


def measure_levels(pixels: Any, *, balance: bool = False, xp: ModuleType = np) -> Levels:
  """What takes the paper and the darkest ink to fixed values. `balance` makes the paper gray."""
  height, width = pixels.shape[:2]
  # The margins hold desks and scanner lids.
  inner = pixels[height // 8 : height - height // 8, width // 8 : width - width // 8]
  sample = inner[:: max(2, height // 400) | 1, :: max(2, width // 400) | 1]
  sample = sample.reshape(-1, *pixels.shape[2:] or (1,))
  colour = sample.shape[1] == 3
  # In whole numbers, so that NumPy and JAX round alike.
  thousandths = np.rint(1000 * _LUMA).astype(np.int32)
  gray = ((sample * thousandths).sum(1) + 500) // 1000 if colour else sample[:, 0]
  counts = np.bincount(gray, minlength=256) if xp is np else xp.bincount(gray, length=256)
  shares = counts.cumsum() / len(gray)
  ink, paper = (shares < 0.003).sum(), (shares < 0.8).sum()
  most = _MOST_GAIN * PAPER / xp.maximum(paper, 64)
  gain = xp.minimum((PAPER - _INK) / xp.maximum(paper - ink, 1), most)
  fine = (paper >= PAPER) & (gain < 1)
  gain, offset = xp.where(fine, 1, gain), xp.where(fine, 0, PAPER - paper * gain)
  tint = xp.ones(sample.shape[1])
  if colour and balance:
    mean = (sample * (abs(gray.astype(np.int16) - paper) < 8)[:, None]).sum(0) + 1.0
    tint = xp.clip(mean / (mean * _LUMA).sum(), 0.6, 1.5)
  return xp.stack([gain / tint, offset + 0 * tint]).astype(np.float32)


def no_levels(channels: int) -> Levels:
  return np.repeat(np.array([[1], [0]], np.float32), channels, axis=1)


def apply_levels(pixels: Any, levels: Levels, xp: ModuleType = np) -> Any:
  """`pixels` are bytes, with a last axis of channels."""
  if xp is not np and pixels.shape[-1] == 3:  # XLA does not vectorise along so short an axis.
    planes = [apply_levels(pixels[..., k, None], levels[:, k], xp) for k in range(3)]
    return xp.concatenate(planes, axis=-1)
  return xp.clip(pixels * levels[0] + (levels[1] + _HALF), 0, 255).astype(np.uint8)


def levelled(page: Page, *, colour: bool, balance: bool = False) -> Pixels:
  """`unlevelled`, with its levels applied. Bilevel pages stay black and white."""
  pixels = unlevelled(page, colour=colour)
  if page.bilevel:
    return pixels
  table = apply_levels(
    np.arange(256, dtype=np.uint8)[:, None], measure_levels(pixels, balance=balance)
  )
  return cv2.LUT(pixels, table[None])


def shade(pixels: Any, xp: ModuleType = np) -> Any:
  """One channel from levelled ones, in which a bright colour such as yellow is still dark."""
  if pixels.shape[-1] == 1:
    return pixels[..., 0]
  red, green, blue = (pixels[..., k].astype(np.float32) for k in range(3))
  luma = _LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue
  mean = 0.5 * (luma + xp.minimum(xp.minimum(red, green), blue))
  return (mean + 0.5).astype(np.uint8) if pixels.dtype == np.uint8 else mean
