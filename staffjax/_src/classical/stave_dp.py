"""Stave discovery by dynamic programming (Timofte and Van Gool), from gray page to labels."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.classical.binarize import otsu_threshold
from staffjax._src.classical.evidence import Discovery, Pattern, discover
from staffjax._src.classical.removal import is_ruled, label_ink, runs_on_line, thickest_line
from staffjax._src.classical.stave_paths import Stave, find_staves, refine
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.staves.geometry import length, line_spacing, reading_order
from staffjax._src.staves.runs import Runs
from staffjax._src.staves.staff import Staff

Separation = tuple[label.Labels, tuple[Staff, ...]]

# A direction with this many times the other's evidence needs no second opinion.
_CLEARLY_MORE = 4


def stave_dp(gray: Gray, lines: int, *, bilevel: bool) -> Separation:
  """Labels a page whose staves have `lines` lines and run across it or down it."""
  thresholds = [127] if bilevel else _thresholds(gray)
  directions = ((_separate, gray), (_separate_turned, np.rot90(gray)))
  options = [
    (run, found) for run, view in directions if (found := discover(view, thresholds, lines))
  ]
  options.sort(key=lambda option: -option[1].evidence)
  best: Separation = (gray <= thresholds[0]) * np.uint8(label.SYMBOL), ()
  for run, found in options:
    # One or two lines are too little of a pattern: the uprights of a script match it as well.
    if lines > 2 and best[1] and found.evidence * _CLEARLY_MORE < options[0][1].evidence:
      break
    best = max(best, run(gray, found), key=lambda s: sum(length(one.lines[0]) for one in s[1]))
  return best


def _thresholds(gray: Gray) -> list[int]:
  """Otsu's threshold, then others between the ink's gray and the paper's. Ties go to the first."""
  otsu, sample = otsu_threshold(gray), gray[::3, ::3]
  dark, light = sample[sample <= otsu], sample[sample > otsu]
  if not dark.size or not light.size:
    return [otsu]
  others = np.linspace((dark.mean() + otsu) / 2, np.percentile(light, 60), 12, endpoint=False)
  return sorted({otsu, *others.astype(int).tolist()}, key=lambda value: abs(value - otsu))


def _separate(gray: Gray, found: Discovery) -> Separation:
  ink, pattern = gray <= found.threshold, found.pattern
  runs = Runs.of(ink)
  removed, staves = [np.zeros(0, int)], []
  for stave in refine(ink, find_staves(ink, runs, pattern), pattern):
    columns = np.tile(stave.columns, pattern.lines)
    crossed = runs_on_line(runs, columns, stave.rows.ravel(), (pattern.thickness + 1) // 2)
    heights = runs.length[crossed]
    line_like = heights[heights <= pattern.period // 2]
    if not len(line_like):
      continue
    # The search finds the line's solid core. Where its edges are ragged, the runs are taller.
    thickness = max(pattern.thickness, int(np.median(line_like)))
    thin = heights <= min(thickest_line(thickness), pattern.period)
    staff = _as_staff(stave, pattern, float(heights[thin].mean()))
    if is_ruled(ink, staff):
      removed.append(crossed[thin])
      staves.append(staff)
  return label_ink(ink, runs[np.concatenate(removed)]), reading_order(staves)


def _separate_turned(gray: Gray, found: Discovery) -> Separation:
  labels, staves = _separate(cv2.rotate(gray, cv2.ROTATE_90_COUNTERCLOCKWISE), found)
  last = gray.shape[1] - 1
  turned_back = tuple(
    dataclasses.replace(staff, lines=tuple(np.c_[last - p[:, 1], p[:, 0]] for p in staff.lines))
    for staff in staves
  )
  return cv2.rotate(labels, cv2.ROTATE_90_CLOCKWISE), turned_back


def _as_staff(stave: Stave, pattern: Pattern, thickness: float) -> Staff:
  count = stave.rows.shape[1]
  at = np.linspace(0, count - 1, max(2, count // pattern.period)).astype(int)
  # A window of even height has its middle half a pixel above the row that names it.
  rows = np.maximum(stave.rows[:, at] - (1 - pattern.thickness % 2) / 2, 0)
  lines = tuple(np.c_[stave.left + at, row] for row in rows)
  return Staff(lines=lines, spacing=line_spacing(lines), thickness=thickness)
