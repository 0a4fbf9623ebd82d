"""Measures of whole symbols. A cut is a few pixels, so pixel measures hardly show it."""

import dataclasses

import cv2
import numpy as np
from jaxtyping import Bool, Int

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.training.evaluation.shares import Share

# In pixels. Smaller pieces and holes are noise, and so are smaller symbols.
_LEAST_PIECE, _LEAST_SYMBOL = 10, 40
KINDS = ("damaged", "cut", "opened", "joined")

Index = Int[np.ndarray, "height width"]
Flags = Bool[np.ndarray, " symbols"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Damage:
  """What became of the true symbols that touch a line. Flags are by the numbers in `symbols`.

  Attributes:
    cut: It is not in exactly one piece.
    opened: A hole that it enclosed now leaks.
    joined: Line that was left ties it to another.
  """

  symbols: Index
  touching: Flags
  cut: Flags
  opened: Flags
  joined: Flags

  @property
  def damaged(self) -> Flags:
    return self.cut | self.opened | self.joined

  def by_box(self) -> dict[Box, str]:
    """What befell each damaged symbol, such as "cut, opened", by its bounding box."""
    ys, xs = np.nonzero(self.damaged[self.symbols])
    points, owners, found = np.stack([xs, ys], axis=1), self.symbols[ys, xs], {}
    for number in np.flatnonzero(self.damaged):
      left, top, width, height = cv2.boundingRect(points[owners == number])
      kinds = (kind for kind in KINDS[1:] if getattr(self, kind)[number])
      found[left, top, left + width, top + height] = ", ".join(kinds)
    return found

  def counts(self) -> dict[str, int]:
    return {name: int(getattr(self, name).sum()) for name in ("touching", *KINDS)}

  def shares(self) -> dict[str, Share]:
    counts = self.counts()
    return {name: Share(counts[name], counts["touching"]) for name in KINDS}


def assess(predicted: label.Labels, truth: label.Labels) -> Damage | None:
  """None for a page that is labelled in part, where a symbol's shape is unknown."""
  if (truth == label.UNLABELLED).any():
    return None
  true, kept = truth >= label.SYMBOL, predicted >= label.SYMBOL
  # Symbols are a small part of a page, so all but the labelling works on a list of their pixels.
  at, symbols = np.flatnonzero(true), _components(true, 8)
  symbol = symbols.take(at)
  areas = np.bincount(symbol, minlength=1)
  touching = np.zeros(len(areas), bool)
  touching[symbol[grown(truth == label.STAFF, 1).take(at)]] = True
  touching &= areas >= _LEAST_SYMBOL
  cut, opened, joined = np.zeros((3, len(areas)), bool)
  if touching.any():
    owner, piece, shared = _overlaps(symbol, _components(kept, 8).take(at))
    counted = (piece > 0) & (shared >= _LEAST_PIECE) & touching[owner]
    owner, piece = owner[counted], piece[counted]
    cut = touching & (np.bincount(owner, minlength=len(areas)) != 1)

    # Symbols that all but touch may fairly come out as one.
    cluster = np.zeros(len(areas), np.int64)
    cluster[symbol] = _components(grown(true, 2), 8).take(at)
    pieces_of_clusters = np.unique(np.stack([piece, cluster[owner]]), axis=1)[0]
    joined[owner[np.bincount(pieces_of_clusters)[piece] > 1]] = True
    opened[symbol[grown(_leaks(true, kept), 1).take(at) & ~kept.take(at)]] = True
  return Damage(
    symbols=symbols, touching=touching, cut=cut, opened=opened & touching, joined=joined
  )


def line_left(predicted: label.Labels, truth: label.Labels) -> float | None:
  """The percentage of staff pixels that were kept over 2 pixels from any true symbol."""
  staff = truth == label.STAFF
  if not staff.any():
    return None
  near = grown((truth >= label.SYMBOL) & (truth != label.UNLABELLED), 2)
  return 100 * np.count_nonzero(staff & ~near & (predicted >= label.SYMBOL)) / int(staff.sum())


def _leaks(true: Mask, kept: Mask) -> Mask:
  """The paper beside lost ink, where that loss has merged its area with a larger one."""
  _, holes, stats, _ = cv2.connectedComponentsWithStats((~true).view(np.uint8), connectivity=4)
  beside = np.flatnonzero(grown(true & ~kept, 1) & ~true)
  area = stats[holes.take(beside), cv2.CC_STAT_AREA]
  region = _components(~(true & kept), 4).take(beside)
  largest = np.zeros(region.max(initial=0) + 1, area.dtype)
  np.maximum.at(largest, region, area)
  leaks = np.zeros(true.shape, bool)
  leaks.put(beside, (area >= _LEAST_PIECE) & (area < largest[region]))
  return leaks


def _components(mask: Mask, connectivity: int) -> Index:
  return cv2.connectedComponents(mask.view(np.uint8), connectivity=connectivity)[1]


def _overlaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
  """Each pair of numbers that meets, and on how many pixels."""
  base = int(second.max()) + 1
  pairs, sizes = np.unique(first.astype(np.int64) * base + second, return_counts=True)
  return *np.divmod(pairs, base), sizes


def grown(mask: Mask, pixels: int) -> Mask:
  """The mask dilated by a square that reaches so many pixels."""
  return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)).view(bool)
