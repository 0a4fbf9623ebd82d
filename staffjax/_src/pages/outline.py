"""Where the page lies in a picture: polygons from the outline network, and cuts along them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np
from jaxtyping import Bool, Float

from staffjax._src.pages.labels import SYMBOL, Labels
from staffjax._src.pages.page import Cut, Gray, Mask, Page, Pixels, Polygon
from staffjax._src.pages.staves import geometry
from staffjax._src.pages.staves.staff import Staff

# For each pixel of a thumbnail, the probability that it is on the page, and on a spread's gutter.
OutlineMaps = Float[np.ndarray, "side side 2"]

# The maps are decoded on a grid of this side, and lengths below count its cells.
_GRID = 384
# A region is off the page where its probability is below the first, if it reaches the second.
_OFF, _SURELY_OFF = 0.5, 0.05
# The edge of the paper and its shadow look like a stroke, so the outline runs this far inside it.
_INSET = 2
# Real gutters are often faint, and a single page gets far less than this.
_GUTTER = 0.15
# Shares: of the picture that a page must fill, and of a spread that each of its halves must.
_LEAST_PAGE, _LEAST_HALF = 0.15, 0.3
# The most that shows of a facing page's staff, as a share of the longest staff.
_LONGEST_STUB = 0.5
# The spacings above and below a staff that belong to the page, whatever the network says.
_AROUND_A_STAFF = 2.5
# No mass of ink is thicker than one such part of the picture's side.
_INK_SIDES = 16
# Paper that differs from the page's by the first share must make up the second of what is off it.
_OTHER_PAPER, _LEAST_OTHER = 0.05, 0.1
# A picture that is this many times as long as wide was cut from a page.
_STRIP = 2.75
# The most that one side of a page exceeds the other. A line along a narrower strip is no gutter.
_MOST_OBLONG = 2.5


def thumbnail(pixels: Pixels, side: int) -> Pixels:
  """The whole picture in RGB, stretched to a square."""
  # Averaging every pixel of a large scan would take longer than the network does.
  sampled = cv2.resize(pixels, (4 * side, 4 * side), interpolation=cv2.INTER_LINEAR)
  small = cv2.resize(sampled, (side, side), interpolation=cv2.INTER_AREA)
  return small if small.ndim == 3 else cv2.merge([small] * 3)


def where_paper_changes(maps: OutlineMaps, small: Pixels) -> OutlineMaps:
  """All is page if what the network cuts off has the page's own paper, as beyond a long rule."""
  off = maps[..., 0] < _OFF
  if off.all() or not off.any():
    return maps
  side, square = len(small) // _INK_SIDES, np.ones((len(small) // _INK_SIDES | 1,) * 2, np.uint8)
  wider = cv2.copyMakeBorder(small, side, side, side, side, cv2.BORDER_REPLICATE)
  paper = cv2.morphologyEx(wider, cv2.MORPH_CLOSE, square)[side:-side, side:-side]
  usual = np.median(paper[~off][::7], axis=0)
  differs = (np.abs(paper[off] - usual) > _OTHER_PAPER * usual).any(axis=1)
  return maps if differs.mean() >= _LEAST_OTHER else np.maximum(maps, np.array([1, 0], np.float32))


def whole_picture(shape: tuple[int, ...]) -> Polygon:
  return np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * (np.array(shape[1::-1]) - 1)


def decode_outline(maps: OutlineMaps, shape: tuple[int, int]) -> Polygon:
  """The page, or both pages of a spread, in a picture of `shape`. In doubt, the whole picture."""
  if maps[..., 0].min() > _SURELY_OFF or max(shape) > _STRIP * min(shape):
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
  ys, xs = np.nonzero(maps[..., 1] > _GUTTER)
  if len(xs) < len(maps) / 2:
    return [polygon]
  points = (np.c_[xs, ys] + 0.5) * shape[::-1] / len(maps) - 0.5
  # First a fit that stray points cannot turn, and then an exact one without them.
  for norm in (cv2.DIST_L1, cv2.DIST_L2):
    along, centre = cv2.fitLine(points.astype(np.float32), norm, 0, 0.01, 0.01).reshape(2, 2)
    across = along[::-1] * (1, -1)
    away = np.abs((points - centre) @ across)
    points = points[away <= max(0.03 * max(shape), np.median(away))]
  across *= np.sign(across[np.abs(across).argmax()])
  areas = [_area(_behind(outline, centre, way * across)) for way in (1, -1)]
  height = np.ptp(outline @ along)
  crosses = np.ptp(points @ along) > 0.6 * height
  if not crosses or max(areas) < height**2 / _MOST_OBLONG or min(areas) <= _LEAST_HALF * sum(areas):
    return [polygon]
  return [_behind(polygon, centre, way * across) for way in (1, -1)]


def inside(polygon: Polygon, shape: tuple[int, ...]) -> Mask:
  return cv2.fillPoly(np.zeros(shape[:2], np.uint8), [polygon.astype(np.int32)], 1).view(bool)


def lie_on(points: np.ndarray, on_page: Mask) -> Bool[np.ndarray, " points"]:
  """A point beyond the picture counts as the nearest one in it."""
  x, y = np.rint(points).astype(int).clip(0, whole_picture(on_page.shape)[2]).T
  return on_page[y, x]


def with_music(outline: Polygon, staves: Sequence[Staff], shape: tuple[int, int]) -> Polygon:
  """The outline, widened to hold all around the staves that lie mostly within it.

  If more of a staff lies outside than a facing page's stub would, it is the whole picture.
  """
  on_page = inside(outline, shape)
  lengths = np.array([np.hypot(*np.ptp(staff.ends, axis=0)) for staff in staves])
  shares = np.array([_share_on(staff, on_page) for staff in staves])
  # A blank page has no staff of its own to compare with.
  longest = lengths.max(initial=min(shape) / 2)
  if (lengths * (1 - shares)).max(initial=0) > _LONGEST_STUB * longest:
    return whole_picture(shape)
  zones = [
    geometry.outline(staff, _AROUND_A_STAFF * geometry.nominal_spacing(staff))
    for staff, share in zip(staves, shares, strict=True)
    if share > 0.5
  ]
  zones = [zone.round().astype(np.int32) for zone in zones if not lie_on(zone, on_page).all()]
  if not zones:
    return outline
  mask = on_page.view(np.uint8)
  for zone in zones:
    cv2.fillPoly(mask, [zone], 1)
  contour = max(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0], key=_area)
  return cv2.approxPolyDP(contour, 1, closed=True)[::-1, 0].astype(int)


def clear_off_page(
  on_page: Mask, labels: Labels, planes: Sequence[Gray], staves: Sequence[Staff]
) -> tuple[Staff, ...]:
  """Makes what is off the page background, in place, and returns the staves that are on it.

  A symbol that lies mostly on the page stays whole.
  """
  symbols, kept = labels >= SYMBOL, on_page.copy()
  if (beyond := symbols & ~on_page).any():
    _, pieces, boxes, _ = cv2.connectedComponentsWithStats(symbols.view(np.uint8))
    off = np.bincount(pieces[beyond], minlength=len(boxes))
    kept[beyond] = (2 * off < boxes[:, cv2.CC_STAT_AREA])[pieces[beyond]]
  for plane in (labels, *planes[1:]):
    plane *= kept
  for plane in planes[:1]:
    plane[~kept] = 255
  return tuple(staff for staff in staves if _share_on(staff, on_page) > 0.5)


def recorded_cut(record: Mapping[str, Any]) -> Cut | None:
  """How the page of a manifest's record was cut from its input, if it was."""
  if "cut" not in record or "outline" not in record:
    return None
  region, outline = np.array(record["cut"]["region"]), np.array(record["outline"])
  return Cut(page=record["cut"]["page"], region=region, outline=outline)


def cut_out(picture: Page, cut: Cut) -> Page:
  """The box around the cut's region, with bare paper in its corners."""
  region = cut.region
  (left, top), (right, bottom) = region.min(axis=0).tolist(), (region.max(axis=0) + 1).tolist()
  pixels, gray = (image[top:bottom, left:right].copy() for image in (picture.pixels, picture.gray))
  kept = inside(region - (left, top), gray.shape)
  shades = gray[kept]
  paper = shades.max() if picture.bilevel else np.quantile(shades[::61], 0.7, method="lower")
  sample = np.unravel_index((gray == paper).argmax(), gray.shape)
  pixels[~kept], gray[~kept] = pixels[sample], paper
  return dataclasses.replace(picture, pixels=pixels, gray=gray, cut=cut)


def _share_on(staff: Staff, on_page: Mask) -> float:
  return float(lie_on(np.concatenate(staff.lines), on_page).mean())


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
