"""Where the page lies in a picture: polygons from the outline network, and cuts along them."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float, Int

from staffjax._src.pages.page import Mask, Page, Pixels
from staffjax._src.pages.staves.staff import Staff

# Corners as (x, y), clockwise. The pixels on its edges belong to it.
Polygon = Int[np.ndarray, "corners 2"]
# For each pixel of a thumbnail, the probability that it is on the page, and on a spread's gutter.
OutlineMaps = Float[np.ndarray, "side side 2"]

# The maps are decoded on a grid of this side, and lengths below count its cells.
_GRID = 384
# A region is off the page where its probability is below the first, if it reaches the second.
_OFF, _SURELY_OFF = 0.4, 0.05
# The edge of the paper and its shadow look like a stroke, so the outline runs this far inside it.
_INSET = 2
# Shares: of the picture that a page must fill, and of a spread that each of its halves must.
_LEAST_PAGE, _LEAST_HALF = 0.15, 0.3


def thumbnail(pixels: Pixels, side: int) -> Pixels:
  """The whole picture in RGB, stretched to a square."""
  # Averaging every pixel of a large scan would take longer than the network does.
  sampled = cv2.resize(pixels, (4 * side, 4 * side), interpolation=cv2.INTER_LINEAR)
  small = cv2.resize(sampled, (side, side), interpolation=cv2.INTER_AREA)
  return small if small.ndim == 3 else cv2.merge([small] * 3)


def whole_picture(shape: tuple[int, ...]) -> Polygon:
  return np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * (np.array(shape[1::-1]) - 1)


def decode_outline(maps: OutlineMaps, shape: tuple[int, int]) -> Polygon:
  """The page, or both pages of a spread, in a picture of `shape`. In doubt, the whole picture."""
  if maps[..., 0].min() > _SURELY_OFF:
    return whole_picture(shape)
  on_page = cv2.resize(maps[..., 0], (_GRID, _GRID))
  count, regions = cv2.connectedComponents((on_page < _OFF).view(np.uint8))
  sure = np.bincount(regions[on_page < _SURELY_OFF], minlength=count) > 0
  off = cv2.dilate(sure.view(np.uint8)[regions], np.ones((2 * _INSET + 1,) * 2, np.uint8))
  # Continued beyond the picture, so that a page that runs out of it keeps its last pixels.
  page = np.pad(1 - off, 4, "edge")
  pieces = cv2.findContours(page, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(-4, -4))[0]
  areas = np.array([cv2.contourArea(piece) for piece in pieces]) / _GRID**2
  if not len(areas) or areas.max() < _LEAST_PAGE:
    return whole_picture(shape)
  large = [piece for piece, area in zip(pieces, areas, strict=True) if area > _LEAST_PAGE / 3]
  contour = large[0] if len(large) == 1 else cv2.convexHull(np.vstack(large))
  corners = cv2.approxPolyDP(contour, 1, closed=True)[:, 0].clip(0, _GRID - 1)
  if cv2.contourArea(corners) == (_GRID - 1) ** 2:
    return whole_picture(shape)
  corners = corners if cv2.contourArea(corners, oriented=True) > 0 else corners[::-1]
  return np.rint(corners * whole_picture(shape)[2] / (_GRID - 1)).astype(int)


def halves(
  polygon: Polygon, maps: OutlineMaps, outline: Polygon, shape: tuple[int, int]
) -> list[Polygon]:
  """`polygon` to each side of a spread's gutter, left or top first. On a single page, all of it."""
  ys, xs = np.nonzero(maps[..., 1] > 0.4)
  if len(xs) < len(maps) / 2:
    return [polygon]
  points = (np.c_[xs, ys] + 0.5) * shape[::-1] / len(maps) - 0.5
  along, centre = cv2.fitLine(points.astype(np.float32), cv2.DIST_L1, 0, 0.01, 0.01).reshape(2, 2)
  across = along[::-1] * (1, -1)
  across *= np.sign(across[np.abs(across).argmax()])
  areas = [_area(_behind(outline, centre, way * across)) for way in (1, -1)]
  crosses = np.ptp(points @ along) > 0.6 * np.ptp(outline @ along)
  if not crosses or min(areas) <= _LEAST_HALF * sum(areas):
    return [polygon]
  return [_behind(polygon, centre, way * across) for way in (1, -1)]


def inside(polygon: Polygon, shape: tuple[int, ...]) -> Mask:
  return cv2.fillPoly(np.zeros(shape[:2], np.uint8), [polygon.astype(np.int32)], 1).view(bool)


def staves_within(staves: Sequence[Staff], on_page: Mask) -> list[Staff]:
  """Those that lie mostly on the page, as far as they do. Their lines have equally many points."""
  kept = []
  for staff in staves:
    x, y = np.rint(np.mean(staff.lines, axis=0)).clip(0, np.array(on_page.shape[::-1]) - 1).T
    (on,) = on_page[y.astype(int), x.astype(int)].nonzero()
    if 2 * len(on) > len(x):
      lines = tuple(line[on[0] : on[-1] + 1] for line in staff.lines)
      kept.append(dataclasses.replace(staff, lines=lines))
  return kept


def cut_out(picture: Page, region: Polygon, outline: Polygon) -> Page:
  """The box around `region`, with bare paper in its corners, as a page with that `outline`."""
  (left, top), (right, bottom) = region.min(axis=0).tolist(), (region.max(axis=0) + 1).tolist()
  pixels, gray = (image[top:bottom, left:right].copy() for image in (picture.pixels, picture.gray))
  kept = inside(region - (left, top), gray.shape)
  shades = gray[kept]
  paper = shades.max() if picture.bilevel else np.quantile(shades[::61], 0.7, method="lower")
  sample = np.unravel_index((gray == paper).argmax(), gray.shape)
  pixels[~kept], gray[~kept] = pixels[sample], paper
  return dataclasses.replace(picture, pixels=pixels, gray=gray, origin=(left, top), outline=outline)


def _behind(polygon: Polygon, point: np.ndarray, normal: np.ndarray) -> Polygon:
  """The part of `polygon` on the side of a line that `normal` points away from."""
  corners, depths = [], (polygon - point) @ normal
  for index, (corner, depth) in enumerate(zip(polygon, depths, strict=True)):
    last, before = polygon[index - 1], depths[index - 1]
    if (depth < 0) != (before < 0):
      corners.append(last + (corner - last) * before / (before - depth))
    if depth < 0:
      corners.append(corner)
  return np.rint(corners).astype(int).reshape(-1, 2)


def _area(polygon: Polygon) -> float:
  return cv2.contourArea(polygon.astype(np.int32)) if len(polygon) else 0.0
