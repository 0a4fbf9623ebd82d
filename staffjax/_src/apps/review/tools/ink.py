"""Local binarisation: the ink in a window of a page, and the part of it that is bare line."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.geometry import nominal_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff

# A stroke's edge is where its darkness falls to this share of the peak nearby.
_EDGE = 0.45
# Ink is at least this much darker than its paper, and this many deviations of the paper's grain.
_LEAST_DARKNESS, _GRAIN_DEVIATIONS = 0.05, 3.0
# A hairline's least curvature and darkness, as shares of the darkness of the strokes near it.
_HAIRLINE, _PALEST = 0.025, 0.16
# A traced hairline's least curvature, alone and over that of the paper, and its length in spacings.
_FAINTEST, _OVER_GRAIN, _SHORTEST = 0.005, 1.8, 0.3
# Ink on a line that is thicker than this many lines holds a symbol too.
_THICK = 1.4
_SHIFT = 4  # Fractional bits of the points that OpenCV draws.


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Window:
  """A rectangle of a page.

  Attributes:
    ink: All that stands out from the paper's grain, show-through included.
    spacing: The staff spacing there, or a guess at it.
    angle: The direction of the staves, in degrees.
  """

  left: int
  top: int
  ink: Mask
  darkness: Float[np.ndarray, "height width"]
  bilevel: bool
  spacing: float
  angle: float

  @property
  def part(self) -> tuple[slice, slice]:
    """Its rows and columns on the page."""
    height, width = self.ink.shape
    return np.s_[self.top : self.top + height, self.left : self.left + width]

  def polygon(self, points: Polyline) -> Mask:
    mask = np.zeros(self.ink.shape, np.uint8)
    cv2.fillPoly(mask, [self._fixed(points)], 1, cv2.LINE_8, _SHIFT)
    return mask.view(bool)

  def near(self, paths: Sequence[Polyline], radius: float) -> Mask:
    """The pixels within `radius` of any path. A path may be a single point."""
    mask = np.zeros(self.ink.shape, np.uint8)
    drawn = [self._fixed(np.concatenate([path, path[-1:]])) for path in paths]
    cv2.polylines(mask, drawn, False, 1, max(1, round(2 * radius)), cv2.LINE_8, _SHIFT)
    return mask.view(bool)

  def _fixed(self, points: Polyline) -> np.ndarray:
    return np.rint((points - (self.left, self.top)) * 2**_SHIFT).astype(np.int32)


def window_around(page: Page, staves: Sequence[Staff], points: Polyline, reach: float) -> Window:
  """The ink within `reach` of the points' bounding box, and enough around it to judge by."""
  spacing = usual_spacing(page, staves)
  margin, size = reach + 3 * spacing, np.array(page.shape[::-1])
  left, top = np.clip(points.min(axis=0) - margin, 0, size - 1).astype(int).tolist()
  right, bottom = np.clip(points.max(axis=0) + margin, 1, size).astype(int).tolist()
  part = np.s_[top:bottom, left:right]
  if page.bilevel:
    ink = page.gray[part] < 128
    dark = ink.astype(np.float32)
  else:
    dark = _darkness(~page.pixels[part] if page.negative else page.pixels[part], spacing)
    ink = _binarise(dark)
  angle = float(np.median([staff.angle for staff in staves])) if staves else 0.0
  return Window(
    left=left, top=top, ink=ink, darkness=dark, bilevel=page.bilevel, spacing=spacing, angle=angle
  )


def usual_spacing(page: Page, staves: Sequence[Staff]) -> float:
  spacings = [nominal_spacing(staff) for staff in staves] or [max(page.shape) / 130]
  return float(np.clip(np.median(spacings), 6, 120))


def _darkness(pixels: np.ndarray, spacing: float) -> Float[np.ndarray, "height width"]:
  """From 0 on paper to 1 on black, against the paper nearby. Colour counts as darkness."""
  side = round(2.2 * spacing) | 1
  smooth = cv2.GaussianBlur(pixels, (0, 0), 1.2)
  paper = cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
  dark = 1 - (pixels + np.float32(1)) / (cv2.blur(paper, (side, side)) + np.float32(1))
  if dark.ndim == 3:
    dark = (dark.mean(axis=2) + dark.max(axis=2)) / 2
  # A closing follows the brightest grain, so plain paper comes out a little dark.
  return cv2.GaussianBlur(dark - np.float32(np.quantile(dark[::2, ::2], 0.4)), (0, 0), 0.5)


def without_show_through(window: Window, meant: Mask) -> Window:
  """Drops blurred ink that is much paler than the darkest in `meant`, and adds hairlines.

  A hairline is pale too, but sharp. A pale stroke that is meant by itself stays whole.
  """
  sample = window.darkness[meant & window.ink]
  if window.bilevel or not sample.size:
    return window
  darkest, dark = float(np.quantile(sample, 0.9)), window.darkness
  strong = window.ink & (dark > _EDGE * darkest)
  crests = _crests(_ridges(window), _HAIRLINE * darkest)
  hairlines = crests & (dark > max(_LEAST_DARKNESS, _PALEST * darkest))
  # A dark stroke hides the crest of a hairline for the last pixels before they meet.
  joints = (
    grown(hairlines & ~grown(strong, 1), 1) & grown(strong, 2) & (dark > 2 * _PALEST * darkest)
  )
  return dataclasses.replace(window, ink=pieces_touching(strong | hairlines | joints, strong))


def with_faint_hairlines(window: Window, traced: Mask) -> Window:
  """Adds the ridges in `traced` that are too pale to count as ink, but too long for grain."""
  paper = ~grown(window.ink, 3)
  if window.bilevel or not traced.any() or not paper.any():
    return window
  ridges = _ridges(window)
  least = max(_FAINTEST, _OVER_GRAIN * float(np.quantile(ridges[paper], 0.9)))
  crests = _crests(ridges, least) & traced
  free = crests & ~grown(window.ink, 1)
  long = free & ~small_pieces(free, _SHORTEST * window.spacing)
  return dataclasses.replace(window, ink=window.ink | (crests & grown(long, 2)))


def thin_ink(window: Window, on_lines: Mask) -> Mask:
  """The ink that is no thicker across the staves than the lines in `on_lines` are."""
  upright = abs(window.angle) <= 45
  runs = _vertical_runs(window.ink) if upright else _vertical_runs(window.ink.T).T
  sample = runs[on_lines & window.ink]
  sample = sample[sample <= 0.6 * window.spacing]
  thickness = float(np.median(sample)) if sample.size else window.spacing / 6
  return window.ink & (runs <= _THICK * thickness + 1)


def line_bands(window: Window, staves: Sequence[Staff]) -> Mask:
  """Where the staves' lines may have their ink."""
  bands = np.zeros(window.ink.shape, bool)
  for staff in staves:
    bands |= window.near(staff.lines, staff.thickness / 2 + max(1.5, window.spacing / 10))
  return bands


def line_cores(window: Window, staves: Sequence[Staff]) -> Mask:
  """The staves' lines at their stated thickness."""
  cores = np.zeros(window.ink.shape, bool)
  for staff in staves:
    cores |= window.near(staff.lines, (staff.thickness - 1) / 2)
  return cores


def pieces_touching(mask: Mask, seeds: Mask) -> Mask:
  """The 8-connected components of `mask` that hold a seed."""
  count, pieces = cv2.connectedComponents(np.ascontiguousarray(mask).view(np.uint8))
  chosen = np.zeros(count, bool)
  chosen[pieces[seeds & mask]] = True
  return chosen[pieces]


def small_pieces(mask: Mask, size: float) -> Mask:
  """The 8-connected components of `mask` that fit in a square of that size."""
  _, pieces, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
  return mask & (stats[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(axis=1) <= size)[pieces]


def grown(mask: Mask, pixels: int) -> Mask:
  square = np.ones((2 * pixels + 1,) * 2, np.uint8)
  return cv2.dilate(np.ascontiguousarray(mask).view(np.uint8), square).view(bool)


def _binarise(smooth: np.ndarray) -> Mask:
  """Half-maximum edges, so that a pale hairline keeps its width as a black stroke does."""
  brighter = smooth[smooth < 0]
  grain = float(np.sqrt(np.mean(brighter**2))) if brighter.size else 0.0
  floor = max(_LEAST_DARKNESS, _GRAIN_DEVIATIONS * grain)
  peak = cv2.dilate(smooth, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5)))
  return pieces_touching(smooth > np.maximum(_EDGE * peak, floor), smooth > 1.7 * floor)


def _ridges(window: Window) -> np.ndarray:
  """The scale-normalised curvature across a dark ridge, from the Hessian's eigenvalues."""
  scale = max(1.0, window.spacing / 20)
  smooth = cv2.GaussianBlur(window.darkness, (0, 0), scale)
  xx, yy, xy = (cv2.Sobel(smooth, -1, *order, scale=0.25) for order in ((2, 0), (0, 2), (1, 1)))
  return (np.hypot((xx - yy) / 2, xy) - (xx + yy) / 2) * scale**2


def _crests(ridges: np.ndarray, least: float) -> Mask:
  return ridges > np.maximum(least, 0.6 * cv2.dilate(ridges, np.ones((3, 3), np.uint8)))


def _vertical_runs(ink: Mask) -> np.ndarray:
  """For each pixel of ink, the length of the vertical run that holds it."""
  columns = np.pad(ink.T, ((0, 0), (1, 1))).ravel()
  edges = np.flatnonzero(columns[1:] != columns[:-1])
  lengths = edges[1::2] - edges[::2]
  runs = np.zeros(ink.T.shape, np.int32)
  runs[ink.T] = np.repeat(lengths, lengths)
  return runs.T
