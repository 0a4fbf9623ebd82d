"""Evens out what painting leaves of a line: its halo, and stretches too faint to be labelled.

Each row along a traced line is shifted to the shade of the spaces beside it. Nothing is copied or
blurred, so the paper keeps its grain.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Pixels
from staffjax._src.pages.staves.crossings import as_level, upright
from staffjax._src.pages.staves.geometry import nominal_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff

_STRETCH = 5  # spacings over which a ghost is averaged
# In gray levels.
_UNSEEN = 0.7
_DEEPEST = 30  # anything darker is a stain, or ink that must not fade
_GLANCE = 8  # columns between those that show whether a line has a ghost


def without_ghosts(pixels: Pixels, labels: label.Labels, staves: Sequence[Staff]) -> Pixels:
  """Changes `pixels`, whose lines are painted out, in place. Symbols are left as they are."""
  if not staves:
    return pixels
  near_symbols = cv2.dilate(cv2.inRange(labels, label.SYMBOL, 255), np.ones((5, 5), np.uint8))
  for staff in staves:
    views = [pixels.reshape(*labels.shape, -1), labels, near_symbols]
    if not upright(staff):
      views = [view.swapaxes(0, 1) for view in views]
    for line in staff.lines:
      _even_out(views[0], views[1], views[2], as_level(line), nominal_spacing(staff))
  return pixels


def _even_out(
  pixels: np.ndarray, labels: label.Labels, near_symbols: np.ndarray, line: Polyline, spacing: float
) -> None:
  reach = int(spacing / 2)
  x = np.arange(max(0, int(line[0, 0])), min(labels.shape[1], int(line[-1, 0]) + 1))
  y = np.rint(np.interp(x, *line.T)).astype(int)
  inside = (y >= reach) & (y < len(labels) - reach)
  x, rows = x[inside], y[inside] + np.arange(-reach, reach + 1)[:, None]
  if reach < 2 or not len(x):
    return
  depth, clear = _depths(pixels, near_symbols, rows[:, ::_GLANCE], x[::_GLANCE])
  if np.abs(depth.sum(axis=1)).max() <= _UNSEEN * clear.sum():
    return
  depth, clear = _depths(pixels, near_symbols, rows, x)
  window = (round(_STRETCH * spacing) | 1, 1)
  # Where symbols crowd, the mean of the whole line takes over.
  usual = depth.sum(axis=1, keepdims=True) / max(clear.sum(), 1)
  total = cv2.blur(depth, window).reshape(depth.shape) + 0.1 * usual
  ghost = total / (cv2.blur(clear[None].astype(np.float32), window)[..., None] + 0.1)
  ghost *= (labels[rows, x] < label.SYMBOL)[..., None]
  pixels[rows, x] = np.clip(pixels[rows, x] + ghost + 0.5, 0, 255)


def _depths(
  pixels: np.ndarray, near_symbols: np.ndarray, rows: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
  """How much darker than the spaces each pixel is, in the columns that are clear of symbols."""
  clear = ~near_symbols[rows, x].any(axis=0)
  seen = pixels[rows, x].astype(np.float32)
  paper = np.linspace(seen[0], seen[-1], len(seen), dtype=np.float32)
  return np.clip(paper - seen, -_DEEPEST, _DEEPEST) * clear[:, None], np.asarray(clear)
