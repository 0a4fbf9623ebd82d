"""Finds whole staves as stable paths through stave evidence, then their exact lines."""

import dataclasses
import math

import cv2
import numpy as np
from jaxtyping import Int

from staffjax._src.classical.evidence import Pattern, line_evidence, stave_evidence
from staffjax._src.classical.paths import WALL, accumulate, stable_paths, trace_back
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.runs import Runs, nearest

Stretch = tuple[int, int]  # start and stop

_ROUNDS = 12
_BROKEN = 0.3  # Share of its lines that a stave must show to go on.


@dataclasses.dataclass(frozen=True, eq=False)
class Stave:
  """Rows of a stave's lines, for each column from `left` on."""

  left: int
  rows: Int[np.ndarray, "lines columns"]

  @property
  def columns(self) -> Int[np.ndarray, " columns"]:
    return self.left + np.arange(self.rows.shape[1])


def find_staves(ink: Mask, runs: Runs, pattern: Pattern) -> list[Stave]:
  """Staves with evenly spaced lines, which lie near the real ones but not exactly on them."""
  lines, period = pattern.lines, pattern.period
  step = int(np.clip(round(period / 7), 1, 4))
  evidence = cv2.transpose(stave_evidence(ink[:, ::step], pattern))
  columns = np.arange(len(evidence))
  # A column stands for `step` of them, so a move costs what it would at full resolution.
  # It is half the paper's γ, at which a wavy stave costs more to follow than to cut across.
  penalty = math.ceil(2.5 * lines) // 2
  overlapping = np.arange(-lines * period + period // 2, lines * period - period // 2)
  thin = runs[(runs.length <= 2 * pattern.thickness + 1) & (runs.column % step == 0)]
  unit = max(1, round(period / step))
  staves: list[Stave] = []
  for _ in range(_ROUNDS):
    before = len(staves)
    for path in stable_paths(evidence * np.int16(step), penalty).T:
      along = evidence[columns, path]
      sure = _sure_stretches(along, lines, unit)
      if not sure:
        continue
      shown = _lines_shown(thin, columns * step, path, pattern) * (along > lines)
      for start, stop in _extended(sure, shown, lines, unit):
        rows = np.clip(path[start:stop, None] + overlapping, 0, evidence.shape[1] - 1)
        # Blank paper scores one point a line, for the spaces.
        evidence[columns[start:stop, None], rows] = lines
        x = np.arange(max(0, (start - 1) * step + 1), min(stop * step, ink.shape[1]))
        top = np.rint(np.interp(x, columns * step, path)).astype(int)
        staves.append(Stave(int(x[0]), top + period * np.arange(lines)[:, None]))
    if len(staves) == before:
      break
  return staves


def _sure_stretches(evidence: np.ndarray, lines: int, period: int) -> list[Stretch]:
  """Segments a path with the paper's θ1 and θ0, scaled to the number of lines."""
  # Badly broken lines never reach θ1. Then half the lines will do, over four times the length.
  return _gaining((evidence - 1.9 * lines) - (1.4 * lines - evidence), lines, period) or _gaining(
    evidence - 1.5 * lines, lines / 4, 4 * period
  )


def _gaining(advantage: np.ndarray, least: float, period: int) -> list[Stretch]:
  total = np.r_[0, advantage.cumsum()]
  # Most paths cross only paper or text, and need no closer look.
  if (total - np.minimum.accumulate(total)).max() <= 1.25 * least * period:
    return []
  return segment(advantage, period)


def _extended(sure: list[Stretch], shown: np.ndarray, lines: int, period: int) -> list[Stretch]:
  """Broken lines fall short of θ1, so a stave goes on for as long as some of its lines do."""
  advantage = shown - _BROKEN * lines
  for start, stop in sure:
    advantage[start:stop] = lines
  # At this price only a gap that is nearly blank, or long, is worth a new stave.
  stretches = segment(advantage, period, price=1.7 * period * _BROKEN * lines)
  return [
    (start, stop) for start, stop in stretches if any(start < b and a < stop for a, b in sure)
  ]


def _lines_shown(thin: Runs, x: np.ndarray, top: np.ndarray, pattern: Pattern) -> np.ndarray:
  """For each point of a stave's path, how many of its lines have one of the `thin` runs there."""
  if not len(thin):
    return np.zeros(len(x))
  rows = top + pattern.period * np.arange(pattern.lines)[:, None]
  _, distance = nearest(x, rows, thin.column, thin.centre)
  return (distance <= pattern.thickness + pattern.period / 10).sum(axis=0)


def segment(advantage: np.ndarray, period: int, price: float = 0.0) -> list[Stretch]:
  """Equation 4: the stretches of a path that are stave, not background.

  A stave is at least five periods long, and a gap between two at least two periods.

  Args:
    advantage: For each column, what it gains as stave over being background.
    price: What each stave must gain to be worth having.
  """
  count = len(advantage)
  gain = np.r_[0, np.cumsum(advantage)]
  shortest, gap = 5 * period, 2 * period
  # best[j]: the most that staves within the first j columns gain over all being background.
  best, starts = [0.0] * (count + 1), [-1] * (count + 1)
  gains, opening, opened = gain.tolist(), -math.inf, 0
  for stop in range(shortest, count + 1):
    start = stop - shortest
    if (value := best[max(0, start - gap)] - gains[start] - price) > opening:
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
  mean = np.convolve(padded, np.ones(2 * window + 1), "valid") / (2 * window + 1)
  return np.rint(mean).astype(int)
