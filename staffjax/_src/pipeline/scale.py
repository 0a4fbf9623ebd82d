"""Estimates a page's staff spacing and direction, from the scale network's votes on windows of it.

The functions that take `xp` run in NumPy or in JAX.
"""

import dataclasses
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import cv2
import jax.numpy as jnp
import numpy as np

from staffjax._src.networks.architectures import Architecture, Scale
from staffjax._src.pages.levels import shade
from staffjax._src.pages.page import Gray
from staffjax._src.pipeline.devices import products_in

# Windows are cut from the page at its own size, and at a half, a quarter and an eighth of it.
LEVELS = 4
# Windows along each side of a level: at first, and unless those settle it.
GLANCE, LOOK = 3, 9
BATCH = LEVELS * GLANCE**2
_BINS = np.arange(Scale.bins + (LEVELS - 1) * Scale.bins_an_octave)
_ANGLES = np.arange(Scale.angles) * 180 / Scale.angles - 90
# Rows of music repeat too, and look like a staff from afar. So coarser levels count for less.
_WEIGHTS = 1.6 * 0.5 ** np.arange(LEVELS)
_DOUBLED = np.eye(len(_BINS), k=Scale.bins_an_octave)
# Takes each level's bins to those of the page's own pixels.
_ON_THE_PAGE = np.vstack(
  [w * np.eye(Scale.bins, len(_BINS), n * Scale.bins_an_octave) for n, w in enumerate(_WEIGHTS)]
)
# Wavy staves spread over this many degrees to each side.
_WAVY, _TURNS = 25, (_ANGLES[:, None] - _ANGLES + 90) % 180 - 90
_ALIKE_ANGLES, _ALIKE_BINS = 1.0 * (abs(_TURNS) <= _WAVY), 1.0 * (abs(_BINS[:, None] - _BINS) <= 2)
# Sums of probabilities: enough to look no further, and enough to go by.
SETTLED, _LEAST = 4.0, 0.4

# For each window, the probability of each angle and spacing.
Votes = Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class Geometry:
  """The size and direction of a page's staves.

  Attributes:
    spacing: Pixels between the centres of neighbouring lines; 0 if no staff shows.
    angle: Degrees from -90 to 90, positive where staves descend to the right.
  """

  spacing: float = 0.0
  angle: float = 0.0


def estimate_geometry(gray: Gray, vote: Callable[[np.ndarray], Votes]) -> Geometry:
  """`vote` runs the network on `BATCH` windows."""
  levels = pyramid(gray)
  for count in (GLANCE, LOOK):
    cut = windows(levels, count)
    votes = np.concatenate([vote(batch) for batch in cut.reshape(-1, BATCH, *cut.shape[1:])])
    spacing, angle, support = map(float, tally(votes))
    if support >= SETTLED:
      break
  return Geometry(spacing=spacing, angle=round(angle, 1)) if spacing else Geometry()


def window_votes(architecture: Architecture, weights: Mapping[str, Any], batch: Any) -> Votes:
  from staffjax._src.networks.assembly import assemble
  from staffjax._src.networks.scale import log_probabilities

  # At any `--precision`: it costs little, and its answer decides how a page is resampled.
  with products_in("float32"):
    return jnp.exp(log_probabilities(assemble(architecture, 0, weights)(batch[..., None]))[0])


def pyramid(gray: Any, xp: ModuleType = np) -> list[Any]:
  levels = [gray]
  while len(levels) < LEVELS:
    last = levels[-1]
    even = last[: len(last) // 2 * 2, : last.shape[1] // 2 * 2]
    if not even.size:
      levels.append(last[:1, :1])
    elif xp is np:
      levels.append(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    else:
      from staffjax._src.networks.blocks import pooled

      levels.append(pooled(even[None, ..., None], "mean")[0, ..., 0])
  return levels


def windows(levels: list[Any], count: int, xp: ModuleType = np) -> Any:
  """`count` by `count` windows of each level. Those of a small level repeat, or are left blank."""
  side, cut = Scale.window, []
  for level in levels:
    short = [(0, max(0, side - n)) for n in level.shape]
    level = xp.pad(level, short, mode="edge") if any(map(any, short)) else level
    # Each column starts a little lower, so that no gap between staves can hide from all of them.
    spread = (np.arange(count)[:, None] + (np.arange(count) + 1) / (count + 1)) / count
    tops = (spread * (len(level) - side)).astype(int)
    lefts = (spread.T * (level.shape[1] - side)).astype(int)
    corners = tops.ravel(), lefts.ravel()
    if xp is np:
      cut.append(np.lib.stride_tricks.sliding_window_view(level, (side, side))[corners])
    else:
      cut += [level[None, y : y + side, x : x + side] for y, x in zip(*corners, strict=True)]
  return xp.concatenate(cut)


def tally(votes: Votes, xp: ModuleType = np) -> tuple[Any, Any, Any]:
  """The spacing with the most support, or 0 if it has too little; its angle; and that support."""
  by_level = votes.reshape(LEVELS, -1, Scale.angles, Scale.bins)
  # A window that is sure counts for more than many that are not.
  table = _on_the_page((by_level * by_level.sum((2, 3), keepdims=True)).sum(1))
  # Text of half a staff's spacing gets many vague votes, and the staff a few sharp ones.
  sharp = _ALIKE_ANGLES @ _on_the_page((by_level * by_level).sum(1)) @ _ALIKE_BINS
  first = _peak(table, 1)
  double = first @ _DOUBLED
  halved = (sharp * double).sum() > (sharp * first).sum()
  best = _peak(table, xp.where(halved, double.sum(0) @ _ALIKE_BINS, 1.0))
  row, column = best.sum(1), best.sum(0)
  turn = _TURNS @ row
  near = table * (column @ _ALIKE_BINS) * (abs(turn) <= _WAVY)[:, None]
  total = near.sum() + 1e-9
  spacing = Scale.least * xp.exp((near * _BINS).sum() / total * (np.log(2) / Scale.bins_an_octave))
  angle = row @ _ANGLES + (near.sum(1) * turn).sum() / total
  angle -= 180 * xp.floor(angle / 180 + 0.5)
  return xp.where(total >= _LEAST, spacing, 0), angle, total


def _on_the_page(by_level: Any) -> Any:
  return by_level.swapaxes(0, 1).reshape(Scale.angles, -1) @ _ON_THE_PAGE


def _peak(table: Any, allowed: Any) -> Any:
  """1 at the angle and the allowed bin whose neighbourhood has the most votes, and else 0."""
  support = (_ALIKE_ANGLES @ table @ _ALIKE_BINS + table) * allowed
  return 1.0 * (np.arange(table.size).reshape(table.shape) == support.argmax())


def measured_spacings(architecture: Architecture, weights: Mapping[str, Any], tiles: Any) -> Any:
  """The spacing of each of some pictures, from one glance, in JAX with no branch."""
  cuts = (windows(pyramid(tile, jnp), GLANCE, jnp) for tile in shade(tiles, jnp))
  return jnp.stack([tally(window_votes(architecture, weights, cut), jnp)[0] for cut in cuts])
