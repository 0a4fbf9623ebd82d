"""Breaks in symbols: small gaps that part two pieces of ink, or let a notehead leak."""

import dataclasses

import cv2
import numpy as np
from jaxtyping import Bool, Float, Int

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask

# In square spacings: the areas that a notehead's hole may have, and a typical one.
HOLE_AREAS, _USUAL_HOLE = (0.04, 1.2), 0.35
_LEAST_PIECE = 10  # Pixels.
_NEIGHBOURS = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Breaks:
  """The gaps whose filling would change the topology of the symbols.

  Attributes:
    fillings: Numbers the connected pieces of the ink that would be added, from 1.
    numbers: The filling of each break.
    middles: Its x and y.
    closes: Whether it closes a hole. Otherwise it only joins two pieces.
    features: 1; the logarithm of its area in square spacings; the share of it that was taken for
      line; and for a join, the logarithm of the smaller piece's area. For a hole, three measures
      of how far its area, aspect and outline are from a notehead's.
  """

  fillings: Int[np.ndarray, "height width"]
  numbers: Int[np.ndarray, " breaks"]
  middles: Float[np.ndarray, "breaks 2"]
  closes: Bool[np.ndarray, " breaks"]
  features: Float[np.ndarray, "breaks 6"]


class _Components:
  """The connected components of a sparse mask. Several times faster than OpenCV's statistics."""

  def __init__(self, mask: Mask, connectivity: int = 8) -> None:
    self.count, self.index = cv2.connectedComponents(mask.view(np.uint8), None, connectivity)
    self.pixels = np.flatnonzero(mask)
    self.of_pixels = self.index.ravel()[self.pixels]
    self.areas = np.bincount(self.of_pixels, minlength=self.count)

  def mean(self, values: np.ndarray) -> np.ndarray:
    return np.bincount(self.of_pixels, values, self.count) / self.areas.clip(1)

  def moments(self) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of x and of y."""
    both = np.divmod(self.pixels, self.index.shape[1])[::-1]
    means, squares = (np.array([self.mean(axis**power) for axis in both]) for power in (1.0, 2.0))
    return means.T, (squares - means**2 + 1 / 12).T


def closed(kept: Mask, gap: float) -> Mask:
  """With the gaps of up to `gap` pixels filled."""
  square = np.ones((2 * max(round(gap / 2), 1) + 1,) * 2, np.uint8)
  return cv2.morphologyEx(kept.view(np.uint8), cv2.MORPH_CLOSE, square).view(bool)


def find_breaks(labels: label.Labels, wider: Mask, spacing: float) -> Breaks:
  """`wider` holds the symbols and more. Its outermost pixels must all be False."""
  kept = labels >= label.SYMBOL
  flooded = wider.astype(np.uint8)
  cv2.floodFill(flooded, None, (0, 0), (2,))
  fillings, pieces = _Components(wider & ~kept), _Components(kept)
  holes = _Components(flooded == 0, connectivity=4)
  around = fillings.pixels + (_NEIGHBOURS @ (labels.shape[1], 1))[:, None]

  def beside(others: _Components, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a filling and a wanted component next to it, once."""
    neighbours = others.index.ravel()[around]
    pairs = fillings.of_pixels.astype(np.int64) * others.count + neighbours
    return np.divmod(np.unique(pairs[wanted[neighbours]]), others.count)

  filling, piece = beside(pieces, pieces.areas >= _LEAST_PIECE)
  joins = np.bincount(filling, minlength=fillings.count) > 1
  smaller = np.full(fillings.count, np.inf)
  np.minimum.at(smaller, filling, pieces.areas[piece] / spacing**2)

  sizes = holes.areas / spacing**2
  filling, hole = beside(holes, (sizes > HOLE_AREAS[0]) & (sizes < HOLE_AREAS[1]))
  inside = np.zeros(fillings.count, int)
  inside[filling] = hole
  inside *= fillings.mean((flooded.ravel()[around] == 2).any(axis=0)) > 0

  numbers = np.flatnonzero(joins | (inside > 0))
  hole, closes = inside[numbers], ~joins[numbers]
  wide, high = holes.moments()[1][hole].T
  ellipse = 4 * np.pi * np.sqrt(wide * high)
  unusual = np.log(sizes[hole].clip(HOLE_AREAS[0]) / _USUAL_HOLE) ** 2
  features = [
    np.ones(len(numbers)),
    np.log(fillings.areas[numbers] / spacing**2),
    fillings.mean(labels.ravel()[fillings.pixels] == label.STAFF)[numbers],
    np.where(closes, unusual, np.log(smaller[numbers])),
    closes * np.abs(np.log(wide / high)),
    closes * np.abs(1 - holes.areas[hole] / ellipse),
  ]
  return Breaks(
    fillings=fillings.index,
    numbers=numbers,
    middles=fillings.moments()[0][numbers],
    closes=closes,
    features=np.stack(features, axis=1),
  )
