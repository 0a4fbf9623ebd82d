"""Stave discovery by dynamic programming (Timofte and Van Gool), from gray page to labels."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.classical.binarize import otsu_threshold
from staffjax._src.classical.evidence import Discovery, Pattern, discover
from staffjax._src.classical.removal import (
  Separation,
  is_ruled,
  label_ink,
  ragged_thickness,
  ruled_length,
  runs_in_band,
  spans_in_band,
  thickest_line,
)
from staffjax._src.classical.stave_paths import Stave, find_staves, refine
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.geometry import line_spacing, reading_order
from staffjax._src.pages.staves.runs import Runs
from staffjax._src.pages.staves.staff import Staff

# A direction with this many times the other's evidence needs no second opinion.
_CLEARLY_MORE = 4


def stave_dp(gray: Gray, lines: int, *, bilevel: bool, accurate: bool = True) -> Separation:
  """Labels a page whose staves have `lines` lines and run across it or down it.

  Without `accurate`, lines are removed where the stave's path puts them: the paper's ablation.
  """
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
    result = run(gray, found, accurate)
    best = max(best, result, key=lambda s: ruled_length(s[1]))
  return best


def _thresholds(gray: Gray) -> list[int]:
  """Otsu's threshold, then others between the ink's gray and the paper's. Ties go to the first."""
  otsu, sample = otsu_threshold(gray), gray[::3, ::3]
  dark, light = sample[sample <= otsu], sample[sample > otsu]
  if not dark.size or not light.size:
    return [otsu]
  others = np.linspace((dark.mean() + otsu) / 2, np.percentile(light, 60), 12, endpoint=False)
  return sorted({otsu, *others.astype(int).tolist()}, key=lambda value: abs(value - otsu))


def _separate(gray: Gray, found: Discovery, accurate: bool) -> Separation:
  ink, pattern = gray <= found.threshold, found.pattern
  runs = Runs.of(ink)
  rough = find_staves(ink, runs, pattern)
  furthest = pattern.period / 4
  removed, staves = [np.zeros(0, int)], []
  for stave, exact in zip(rough, refine(ink, rough, pattern), strict=True):
    columns, centres = np.tile(stave.columns, pattern.lines), _centres(exact, pattern).ravel()
    spans = spans_in_band(runs, columns, centres, min(pattern.thickness / 2 + 2, furthest))
    spans = spans[spans <= pattern.period // 2]
    if not len(spans):
      continue
    # The search finds the line's solid core, and noise at its edges belongs to it too.
    thickness = max(pattern.thickness, ragged_thickness(spans))
    tallest = min(thickest_line(thickness), pattern.period)
    staff = _as_staff(exact, pattern, float(spans[spans <= tallest].mean()))
    if is_ruled(ink, staff):
      if not accurate:
        centres = _centres(stave, pattern).ravel()
      segments = runs_in_band(runs, columns, centres, min(thickness / 2 + 1, furthest))
      removed.append(segments[runs.length[segments] <= tallest])
      staves.append(staff)
  return label_ink(ink, runs[np.concatenate(removed)]), reading_order(staves)


def _separate_turned(gray: Gray, found: Discovery, accurate: bool) -> Separation:
  labels, staves = _separate(cv2.rotate(gray, cv2.ROTATE_90_COUNTERCLOCKWISE), found, accurate)
  last = gray.shape[1] - 1
  turned_back = tuple(
    dataclasses.replace(staff, lines=tuple(np.c_[last - p[:, 1], p[:, 0]] for p in staff.lines))
    for staff in staves
  )
  return cv2.rotate(labels, cv2.ROTATE_90_CLOCKWISE), turned_back


def _as_staff(stave: Stave, pattern: Pattern, thickness: float) -> Staff:
  count = stave.rows.shape[1]
  at = np.linspace(0, count - 1, max(2, count // pattern.period)).astype(int)
  lines = tuple(np.c_[stave.left + at, row] for row in _centres(stave, pattern)[:, at])
  return Staff(lines=lines, spacing=line_spacing(lines), thickness=thickness)


def _centres(stave: Stave, pattern: Pattern) -> np.ndarray:
  # A window of even height has its middle half a pixel above the row that names it.
  return np.maximum(stave.rows - (1 - pattern.thickness % 2) / 2, 0)
