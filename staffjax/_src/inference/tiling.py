"""Cuts a page into tiles of one shape. Each has a halo and only its centre is kept: no seams."""

import dataclasses

import numpy as np

from staffjax._src.pages.page import Pixels

Corner = tuple[int, int]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tiler:
  """Attributes:
  size: Side of a tile's centre, a multiple of `stride`.
  halo: Context around the centre.
  stride: Centres start on this grid, so that the network sees every pixel in one phase.
  """

  size: int
  halo: int
  stride: int

  def corners(self, pixels: Pixels, *, only_ink: bool) -> list[Corner]:
    """Top left corners of centres that cover the page or, for a bilevel page, all its ink."""
    plane = pixels if pixels.ndim == 2 else pixels[..., 0]
    height, width = plane.shape
    if not only_ink:
      return [(y, x) for y in range(0, height, self.size) for x in range(0, width, self.size)]
    corners = []
    for top in self._cover(plane.min(axis=1) < 255):
      band = plane[top : top + self.size]
      corners += [(top, left) for left in self._cover(band.min(axis=0) < 255)]
    return corners

  def cut(self, pixels: Pixels, corner: Corner, out: np.ndarray, *, white_beyond: bool) -> None:
    """Fills `out` with one tile. Beyond the page is white, or else the page's edge repeated."""
    (top, left), side = (c - self.halo for c in corner), self.size + 2 * self.halo
    part = pixels[max(top, 0) : top + side, max(left, 0) : left + side]
    tile = out.reshape(side, side, *pixels.shape[2:])
    y, x = max(-top, 0), max(-left, 0)
    bottom, right = y + part.shape[0], x + part.shape[1]
    rows = tile[y:bottom]
    rows[:, x:right] = part
    rows[:, :x], rows[:, right:] = (255, 255) if white_beyond else (part[:, :1], part[:, -1:])
    tile[:y], tile[bottom:] = (255, 255) if white_beyond else (rows[0], rows[-1])

  def place(self, page: np.ndarray, corner: Corner, centre: np.ndarray) -> None:
    area = page[corner[0] : corner[0] + self.size, corner[1] : corner[1] + self.size]
    area[...] = centre[: area.shape[0], : area.shape[1]]

  def _cover(self, needed: np.ndarray) -> list[int]:
    """The fewest starts whose spans hold every True of `needed`."""
    starts: list[int] = []
    places = np.flatnonzero(needed)
    while len(places):
      starts.append(int(places[0]) // self.stride * self.stride)
      places = places[np.searchsorted(places, starts[-1] + self.size) :]
    return starts
