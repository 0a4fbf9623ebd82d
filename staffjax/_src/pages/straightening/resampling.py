"""Paints the picture that a mesh describes."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.pages.labels import SYMBOL, Labels
from staffjax._src.pages.page import Mask, Page, Pixels
from staffjax._src.pages.straightening.mesh import Mesh, cells, mix

# A tile's coordinates stay in the cache, and its part of the page within OpenCV's limit.
_TILE_ROWS, _TILE_COLUMNS, _LONGEST_SIDE = 64, 4096, 32766
# Pixels around a picture's part of the page that averaging may read.
_BORDER = 32
# Up to this, interpolation alone keeps a stroke of one pixel.
_LEAST_REDUCTION = 1.05


def resample(
  pixels: Pixels, mesh: Mesh, outside: np.ndarray | int, interpolation: int = cv2.INTER_LINEAR
) -> Pixels:
  """Averages first where the picture is much smaller than the page.

  Args:
    outside: The colour beyond the page's edges.
    interpolation: One of OpenCV's. INTER_NEAREST never mixes values, as labels need.
  """
  nearest = interpolation == cv2.INTER_NEAREST
  pixels, (height, width) = np.ascontiguousarray(pixels), mesh.shape
  shrink = 1 if nearest else max(1, round(float(np.hypot(*mesh.axes.T).min())))
  colour = np.broadcast_to(outside, 3).tolist()
  picture = np.empty((height, width, *pixels.shape[2:]), np.uint8)
  row, down = cells(mesh.y, np.arange(height))
  down = down.astype(np.float32)[:, None]
  span = max(1, _TILE_COLUMNS // shrink)
  planes = np.ascontiguousarray(np.moveaxis(mesh.page, -1, 0), np.float32)
  for left in range(0, width, span):
    column, right = cells(mesh.x, np.arange(left, min(left + span, width)))
    rails = mix(planes.take(column, 2), planes.take(column + 1, 2), right.astype(np.float32))
    for top in range(0, height, _TILE_ROWS):
      rows = slice(top, top + _TILE_ROWS)
      x, y = (_between(plane, row[rows], down[rows]) for plane in rails)
      picture[rows, left : left + span] = _tile(pixels, x, y, shrink, colour, interpolation)
  if interpolation == cv2.INTER_CUBIC:  # It overshoots at sharp edges.
    np.clip(picture, min(pixels.min(), *colour), max(pixels.max(), *colour), out=picture)
  return picture


def resample_symbols(labels: Labels, mesh: Mesh) -> Mask:
  """The symbols in the picture. A stroke thinner than the picture's pixels stays in one piece."""
  corner = np.floor(mesh.page.min(axis=(0, 1)) - _BORDER).clip(0).astype(int)
  (left, top), (right, bottom) = corner, (mesh.page.max(axis=(0, 1)) + _BORDER).clip(0).astype(int)
  ink = (labels[top:bottom, left:right] >= SYMBOL) * np.uint8(255)
  if not ink.size:
    return np.zeros(mesh.shape, bool)
  mesh = dataclasses.replace(mesh, page=mesh.page - corner)
  # A little under half, which is what two pixels give where they meet at a corner.
  mask = resample(ink, mesh, 0) >= 120
  reduction = float(np.hypot(*mesh.axes.T).max())
  if reduction > _LEAST_REDUCTION:
    # The medial axis of each thin stroke is carried over point by point.
    depth = cv2.distanceTransform(ink, cv2.DIST_L2, 3)
    deepest = cv2.dilate(depth, np.ones((3, 3), np.uint8))
    thin = (depth > 0) & (depth <= reduction / 2 + 1) & (depth >= deepest - 0.9)
    points = np.rint(mesh.from_page(np.argwhere(thin)[:, ::-1].astype(float))).astype(int)
    x, y = points[((points >= 0) & (points < mask.shape[::-1])).all(axis=1)].T
    mask[y, x] = True
  return mask


def interpolation_for(page: Page) -> int:
  """Cubic keeps faint lines from fading. In colour it would add a third to a flat page's time."""
  return cv2.INTER_LINEAR if page.bilevel or page.pixels.ndim == 3 else cv2.INTER_CUBIC


def paper_colour(page: Page) -> np.ndarray:
  """The page's own colour at a place of typical paper."""
  step = max(1, min(page.shape) // 100)
  gray, pixels = page.gray[::step, ::step], page.pixels[::step, ::step]
  place = np.argsort(gray, axis=None, kind="stable")[-1 if page.bilevel else gray.size * 2 // 3]
  return pixels[np.unravel_index(place, gray.shape)]


def two_tone(gray: Pixels, page: Page) -> Pixels:
  """A resampled `page.gray` in the two colours of its bilevel page."""
  ink, paper = (
    page.pixels[np.unravel_index(place, page.shape)]
    for place in (page.gray.argmin(), page.gray.argmax())
  )
  # A line of one pixel that falls between two rows is kept, not lost.
  table = np.array([ink] * 136 + [paper] * 120, np.uint8).reshape(256, -1)
  planes = [cv2.LUT(gray, np.ascontiguousarray(channel)) for channel in table.T]
  return planes[0] if len(planes) == 1 else cv2.merge(planes)


def _between(rails: np.ndarray, row: np.ndarray, down: np.ndarray) -> np.ndarray:
  values = np.empty((len(row), rails.shape[1]), np.float32)
  for index in range(row[0], row[-1] + 1):
    part = slice(*np.searchsorted(row, [index, index + 1]))
    np.multiply(down[part], rails[index + 1] - rails[index], out=values[part])
    values[part] += rails[index]
  return values


def _tile(
  pixels: Pixels, x: np.ndarray, y: np.ndarray, shrink: int, colour: list[int], kind: int
) -> Pixels:
  part = pixels
  if shrink > 1 or max(pixels.shape) > _LONGEST_SIDE:
    left, right = _reach(x, pixels.shape[1], shrink)
    top, bottom = _reach(y, pixels.shape[0], shrink)
    if right <= left or bottom <= top:
      return np.array(colour if pixels.ndim == 3 else colour[0], np.uint8)
    size = (right - left) // shrink, (bottom - top) // shrink
    part = cv2.resize(pixels[top:bottom, left:right], size, interpolation=cv2.INTER_AREA)
    x, y = (x - left - (shrink - 1) / 2) / shrink, (y - top - (shrink - 1) / 2) / shrink
  return cv2.remap(part, x, y, kind, borderMode=cv2.BORDER_CONSTANT, borderValue=colour)


def _reach(places: np.ndarray, size: int, shrink: int) -> tuple[int, int]:
  """The pixels that a tile reads along one axis, in whole blocks of `shrink`."""
  # The mapping has no folds, so the extremes lie on the tile's edge.
  edge = np.r_[places[0], places[-1], places[:, 0], places[:, -1]]
  first, last = int(edge.min()) // shrink - 2, int(edge.max()) // shrink + 3
  return max(first, 0) * shrink, min(last, size // shrink) * shrink
