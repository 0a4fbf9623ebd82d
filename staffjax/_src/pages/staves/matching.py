"""Pairs found staff lines with true ones, for the line F1."""

from collections.abc import Sequence

import numpy as np

from staffjax._src.pages.staves.geometry import distances, resample
from staffjax._src.pages.staves.staff import Polyline, Staff

TOLERANCE = 4.0
_SAMPLES = 200


def match_lines(found: Sequence[Staff], truth: Sequence[Staff]) -> tuple[int, int, int]:
  """Counts (matched, found, true) lines. F1 is 2 × matched / (found + true).

  Two lines match if each runs within 4 pixels of the other over at least half its length.
  A line is in one pair at most, and the pairs that overlap most are taken first.
  """
  ours = [line for staff in found for line in staff.lines]
  theirs = [line for staff in truth for line in staff.lines]
  boxes = np.array([[line.min(axis=0), line.max(axis=0)] for line in theirs]).reshape(-1, 2, 2)
  pairs = []
  for i, line in enumerate(ours):
    low, high = line.min(axis=0) - TOLERANCE, line.max(axis=0) + TOLERANCE
    for j in np.flatnonzero(((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(axis=1)).tolist():
      if (share := _share(line, theirs[j])) >= 0.5:
        pairs.append((min(share, _share(theirs[j], line)), i, j))

  partner: dict[int, int] = {}
  for share, i, j in sorted(pairs, reverse=True):
    if share >= 0.5 and i not in partner and j not in partner.values():
      partner[i] = j
  return len(partner), len(ours), len(theirs)


def _share(line: Polyline, other: Polyline) -> float:
  """The part of `line` that runs close to `other`."""
  return float(np.mean(distances(resample(line, _SAMPLES), other) <= TOLERANCE))
