"""Finds whole staves as stable paths through stave evidence, then their exact lines."""

import dataclasses
import math

import cv2
import numpy as np
from jaxtyping import Int

from staffjax._classical.evidence import Pattern, line_evidence, stave_evidence
from staffjax._classical.paths import WALL, accumulate, stable_paths, trace_back
from staffjax._core.page import Mask

_ROUNDS = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Stave:
  """Rows of a stave's lines, for each column from `left` on."""

  left: int
  rows: Int[np.ndarray, "lines columns"]

  @property
  def columns(self) -> Int[np.ndarray, " columns"]:
    return self.left + np.arange(self.rows.shape[1])


def find_staves(ink: Mask, pattern: Pattern) -> list[Stave]:
  """Staves with evenly spaced lines, which lie near the real ones but not exactly on them."""
  lines, period = pattern.lines, pattern.period
  step = int(np.clip(round(period / 7), 1, 4))
  evidence = cv2.transpose(stave_evidence(ink[:, ::step], pattern))
  columns = np.arange(len(evidence))
  # A column stands for `step` of them, so a move costs what it would at full resolution.
  penalty = math.ceil(2.5 * lines)
  overlapping = np.arange(-lines * period + period // 2, lines * period - period // 2)
  staves: list[Stave] = []
  for _ in range(_ROUNDS):
    before = len(staves)
    for path in stable_paths(evidence * np.int16(step), penalty).T:
      for start, stop in segment(evidence[columns, path], lines, max(1, round(period / step))):
        rows = np.clip(path[start:stop, None] + overlapping, 0, evidence.shape[1] - 1)
        # Blank paper scores one point a line, for the spaces.
        evidence[columns[start:stop, None], rows] = lines
        x = np.arange(max(0, (start - 1) * step + 1), min(stop * step, ink.shape[1]))
        top = np.rint(np.interp(x, columns * step, path)).astype(int)
        staves.append(Stave(int(x[0]), top + period * np.arange(lines)[:, None]))
    if len(staves) == before:
      break
  return staves


def segment(evidence: np.ndarray, lines: int, period: int) -> list[tuple[int, int]]:
  """Equation 4: the (start, stop) of the stretches of a path that are stave, not background.

  A stave is at least five periods long, and a gap between two at least two periods.
  """
  count = len(evidence)
  gain = np.r_[0, np.cumsum((evidence - 1.9 * lines) - (1.4 * lines - evidence))]
  shortest, gap = 5 * period, 2 * period
  if (gain - np.minimum.accumulate(gain)).max() <= lines * shortest / 4:
    return []
  # best[j]: the most that staves within the first j columns gain over all being background.
  best, starts = [0.0] * (count + 1), [-1] * (count + 1)
  gains, opening, opened = gain.tolist(), -math.inf, 0
  for stop in range(shortest, count + 1):
    start = stop - shortest
    if (value := best[max(0, start - gap)] - gains[start]) > opening:
      opening, opened = value, start
    best[stop] = best[stop - 1]
    if opening + gains[stop] > best[stop]:
      best[stop], starts[stop] = opening + gains[stop], opened
  found, stop = [], count
  while stop > 0:
    if starts[stop] < 0:
      stop -= 1
    else:
      found.append((starts[stop], stop))
      stop = starts[stop] - gap
  return found[::-1]


def refine(ink: Mask, staves: list[Stave], pattern: Pattern) -> list[Stave]:
  """Equation 6: moves each line onto the best path through a corridor one period high."""
  if not staves:
    return []
  lines, period = pattern.lines, pattern.period
  longest = max(stave.rows.shape[1] for stave in staves)
  # All corridors side by side, a wall after each, so that one pass serves them all.
  scores = np.zeros((longest, len(staves), lines, period + 2), np.int32)
  margin = period + pattern.thickness
  offsets = np.arange(-margin, lines * period + margin)[:, None] - period // 2
  guides = [_smooth(stave.rows[0], 2 * period) for stave in staves]
  for index, (stave, guide) in enumerate(zip(staves, guides, strict=True)):
    rows = guide + offsets
    strip = ink[np.clip(rows, 0, len(ink) - 1), stave.columns] & (rows >= 0) & (rows < len(ink))
    evidence = line_evidence(strip, pattern)[margin:-margin]
    scores[: len(guide), index, :, :period] = evidence.T.reshape(-1, lines, period)
  scores[..., period:] = WALL
  totals, moves = accumulate(scores.reshape(longest, -1), pattern.full_line_evidence // 2)
  first_rows = np.arange(len(staves) * lines) * (period + 2)
  ends = first_rows + totals.reshape(-1, period + 2).argmax(axis=1)
  shifts = (trace_back(moves, ends) - first_rows - period // 2).T.reshape(-1, lines, longest)
  nominal = period * np.arange(lines)[:, None]
  return [
    Stave(stave.left, np.clip(guide + nominal + shift[:, : len(guide)], 0, len(ink) - 1))
    for stave, guide, shift in zip(staves, guides, shifts, strict=True)
  ]


def _smooth(path: np.ndarray, window: int) -> np.ndarray:
  padded = np.pad(path, window, mode="reflect", reflect_type="odd")
  return np.rint(np.convolve(padded, np.ones(2 * window + 1), "valid") / (2 * window + 1)).astype(
    int
  )
