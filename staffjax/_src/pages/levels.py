"""Brings faint and dark pictures to a common range of brightness."""

import cv2
import numpy as np

from staffjax._src.pages.page import Page, Pixels

_PAPER, _INK, _MOST_GAIN = 235, 20, 2.5


def levelled(page: Page, *, colour: bool) -> Pixels:
  """Dark ink on light paper, in one channel or three. Bilevel pages stay black and white."""
  pixels = page.gray
  if colour:
    plain = page.bilevel or page.pixels.ndim == 2
    own = ~page.pixels if page.negative else page.pixels
    pixels = cv2.cvtColor(page.gray, cv2.COLOR_GRAY2RGB) if plain else own
  if page.bilevel:
    return pixels
  height, width = page.shape
  # The margins hold desks and scanner lids.
  inner = page.gray[height // 8 : height - height // 8, width // 8 : width - width // 8]
  sample = inner[:: max(1, height // 400) | 1, :: max(1, width // 400) | 1]
  shares = np.cumsum(np.bincount(sample.ravel(), minlength=256)) / sample.size
  ink, paper = np.searchsorted(shares, (0.003, 0.8))
  gain = min((_PAPER - _INK) / max(paper - ink, 1), _MOST_GAIN * _PAPER / max(paper, 64))
  if paper >= _PAPER and gain < 1:
    return pixels
  table = np.clip((np.arange(256) - paper) * gain + _PAPER, 0, 255).round().astype(np.uint8)
  return cv2.LUT(pixels, table)
