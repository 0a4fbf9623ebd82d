"""Where on a cached page a patch lies, and how its pixels and staves are taken from there."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.synthesis import scanner
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform
from staffjax._src.data.synthesis.drawing import Drawing, Planes
from staffjax._src.data.synthesis.warp import Warp, refine
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Pixels
from staffjax._src.pages.staves.staff import Polyline, Staff

Patch = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Crop:
  """A warped rectangle of a page.

  Attributes:
    centre: Its x and y on the page.
    shape: Its height and width, after the warp.
  """

  entry: Entry
  centre: np.ndarray
  warp: Warp
  shape: tuple[int, int]

  @property
  def spacing(self) -> float:
    return (self.entry.spacing or 20) * self.warp.zoom[1]

  def read(self) -> tuple[np.ndarray, np.ndarray]:
    """A window of the page, and where in it each pixel of the crop lies."""
    grid = self.warp.source_grid(*self.shape) + self._middle
    xs, ys = grid[..., 0], grid[..., 1]
    box = int(ys.min()), int(xs.min()), int(ys.max()), int(xs.max())
    window, top, left = self.entry.window(*box)
    return window, refine(grid - (left, top), *self.shape)

  def resample(self, image: np.ndarray, source: np.ndarray, border: int) -> np.ndarray:
    zoom = self.warp.zoom[1]
    while zoom < 0.4 and min(image.shape[:2]) > 3:
      even = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]
      image = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
      source, zoom = source / 2 - 0.25, 2 * zoom
    if zoom < 0.7:
      image = cv2.GaussianBlur(image, (0, 0), 0.36 / zoom)
    return cv2.remap(image, source, None, cv2.INTER_LINEAR, borderMode=border)

  def staves(self) -> list[Staff]:
    """The page's staves that may show in the crop, in its pixels. Lines run from left to right."""
    half = (np.array(self.shape[::-1]) - 1) / 2
    corners = self.warp.source(half * [(-1, -1), (-1, 1), (1, -1), (1, 1)]) + self._middle
    margin = 1.5 * (self.entry.spacing or 20)
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    staves = []
    for staff, points in zip(self.entry.staves(), self.entry.staff_points(), strict=True):
      if points[-1, :, 1].max() < low[1] or points[0, :, 1].min() > high[1]:
        continue
      shown = np.flatnonzero(((points > low) & (points < high)).all(axis=2).any(axis=0))
      if len(shown):
        part = points[:, max(0, shown[0] - 1) : shown[-1] + 2]
        lines = tuple(map(_rightwards, self.warp.target(part - self._middle) + half))
        staves.append(dataclasses.replace(staff, lines=lines))
    return staves

  @property
  def _middle(self) -> np.ndarray:
    return self.centre + (np.array(self.shape[::-1]) + 1) % 2 / 2


def ink_planes(window: np.ndarray, spacing: float) -> Planes:
  """The planes of a drawing, from a bilevel page's pixels and labels."""
  pixels, known = cv2.split(window)
  # Ink with no label must still be seen.
  drawn = np.where(known == label.UNLABELLED, (pixels < 128) * np.uint8(label.SYMBOL), known)
  return Drawing.from_labels(drawn, spacing).planes


def relit(rng: Rng, pixels: Pixels) -> Pixels:
  """The same page under other light, through another camera."""
  channels = np.atleast_3d(pixels).shape[2]
  curve = np.linspace(0, 1, 256)[:, None] ** (
    log_uniform(rng, 0.75, 1.35) * rng.normal(1, 0.05, channels)
  )
  curve = (0.9 + (curve - 0.9) * rng.uniform(0.65, 1.2)) * rng.normal(1, 0.025, channels)
  image = cv2.LUT(pixels, (255 * curve[None]).astype(np.float32))
  light = rng.uniform(0.88, 1.04) + rng.uniform(0, 0.05) * clouds(rng, pixels.shape, 150)
  image *= light if image.ndim == 2 else light[..., None]
  if chance(rng, 0.2):
    image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.4, 0.9))
  return scanner.sensor(rng, image, noisy=chance(rng, 0.4))


def _rightwards(line: Polyline) -> Polyline:
  return line if line[0, 0] <= line[-1, 0] else line[::-1]
