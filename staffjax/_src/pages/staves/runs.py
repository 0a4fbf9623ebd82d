"""Vertical runs of a mask, and the staff measures that they give."""

import dataclasses
import functools

import cv2
import numpy as np
from jaxtyping import Bool, Int

from staffjax._src.pages.page import Mask

Indices = Int[np.ndarray, " n"]
# Taller than any page, so column × stride + row sorts by column and then by row.
COLUMN_STRIDE = 1 << 22


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
  """Unbroken vertical stretches of True, column by column and top to bottom."""

  column: Indices
  top: Indices
  length: Indices

  @classmethod
  def of(cls, mask: Mask) -> "Runs":
    height, width = mask.shape
    padded = np.zeros((width, height + 2), np.uint8)
    padded[:, 1:-1] = cv2.transpose(np.ascontiguousarray(mask).view(np.uint8))
    flat = padded.ravel()
    edges = np.flatnonzero(flat[1:] != flat[:-1])
    column, top = np.divmod(edges[::2], height + 2)
    return cls(column, top, edges[1::2] - edges[::2])

  def __len__(self) -> int:
    return len(self.top)

  def __getitem__(self, chosen: Indices | Bool[np.ndarray, " n"]) -> "Runs":
    return Runs(self.column[chosen], self.top[chosen], self.length[chosen])

  @functools.cached_property
  def keys(self) -> Indices:
    """A rising number for the top of each run, to search by."""
    return self.column * COLUMN_STRIDE + self.top

  @property
  def centre(self) -> np.ndarray:
    return self.top + (self.length - 1) / 2

  def periods(self) -> Indices:
    """From the top of each run to the top of the next; 0 for the last of a column."""
    periods = np.zeros_like(self.top)
    periods[:-1] = np.diff(self.top) * (np.diff(self.column) == 0)
    return periods

  def pixels(self) -> tuple[Indices, Indices]:
    """The rows and columns that the runs cover."""
    first = np.cumsum(self.length) - self.length
    rows = np.arange(self.length.sum()) + np.repeat(self.top - first, self.length)
    return rows, np.repeat(self.column, self.length)


def period_votes(runs: Runs, longest: int = 256) -> Int[np.ndarray, " period"]:
  """For each distance, how often three runs follow one another that far apart, as lines do."""
  periods = runs.periods()
  first, second = periods[:-1], periods[1:]
  even = (np.abs(first - second) <= 1 + first // 8) & (first >= 4) & (first < longest)
  return np.bincount(first[even], minlength=longest)


def nearest(
  column: Indices, y: np.ndarray, to_column: Indices, to_y: np.ndarray
) -> tuple[Indices, np.ndarray]:
  """For each point, the nearest target in its column and the distance, huge if there is none.

  The targets must be sorted by column, then by y, and there must be at least one.
  """
  keys, wanted = to_column * COLUMN_STRIDE + to_y, column * COLUMN_STRIDE + y
  after = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
  before = np.maximum(after - 1, 0)
  index = np.where(wanted - keys[before] < keys[after] - wanted, before, after)
  return index, np.abs(keys[index] - wanted)
