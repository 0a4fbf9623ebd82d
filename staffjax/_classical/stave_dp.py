"""Stave discovery by dynamic programming (Timofte and Van Gool), from gray page to labels."""

import dataclasses

import cv2
import numpy as np

from staffjax._classical.binarize import otsu_threshold
from staffjax._classical.evidence import Discovery, Pattern, discover
from staffjax._classical.removal import label_ink, runs_on_line
from staffjax._classical.stave_paths import Stave, find_staves, refine
from staffjax._core import labels as label
from staffjax._core.page import Gray
from staffjax._staves.geometry import line_spacing, reading_order
from staffjax._staves.runs import Runs
from staffjax._staves.staff import Staff


def stave_dp(gray: Gray, lines: int, *, bilevel: bool) -> tuple[label.Labels, tuple[Staff, ...]]:
  """Labels a page whose staves have `lines` lines and run across it or down it."""
  thresholds = [127] if bilevel else _thresholds(gray)
  across, down = discover(gray, thresholds, lines), discover(np.rot90(gray), thresholds, lines)
  if down and (not across or down.evidence > across.evidence):
    labels, staves = _separate(cv2.rotate(gray, cv2.ROTATE_90_COUNTERCLOCKWISE), down)
    turned = (
      dataclasses.replace(
        staff, lines=tuple(np.c_[gray.shape[1] - 1 - p[:, 1], p[:, 0]] for p in staff.lines)
      )
      for staff in staves
    )
    return cv2.rotate(labels, cv2.ROTATE_90_CLOCKWISE), tuple(turned)
  if across:
    return _separate(gray, across)
  return (gray <= thresholds[0]) * np.uint8(label.SYMBOL), ()


def _thresholds(gray: Gray) -> list[int]:
  """Otsu's threshold, then others between the ink's gray and the paper's. Ties go to the first."""
  otsu, sample = otsu_threshold(gray), gray[::3, ::3]
  dark, light = sample[sample <= otsu], sample[sample > otsu]
  if not dark.size or not light.size:
    return [otsu]
  others = np.linspace((dark.mean() + otsu) / 2, np.percentile(light, 60), 12, endpoint=False)
  return sorted({otsu, *others.astype(int).tolist()}, key=lambda value: abs(value - otsu))


def _separate(gray: Gray, found: Discovery) -> tuple[label.Labels, tuple[Staff, ...]]:
  ink, pattern = gray <= found.threshold, found.pattern
  runs = Runs.of(ink)
  removed, staves = [np.zeros(0, int)], []
  for stave in refine(ink, find_staves(ink, pattern), pattern):
    columns = np.tile(stave.columns, pattern.lines)
    crossed = runs_on_line(runs, columns, stave.rows.ravel(), (pattern.thickness + 1) // 2)
    thin = crossed[runs.length[crossed] <= min(2 * pattern.thickness, pattern.period)]
    if len(thin):
      removed.append(thin)
      staves.append(_as_staff(stave, pattern, float(runs.length[thin].mean())))
  return label_ink(ink, runs[np.concatenate(removed)]), reading_order(staves)


def _as_staff(stave: Stave, pattern: Pattern, thickness: float) -> Staff:
  count = stave.rows.shape[1]
  at = np.linspace(0, count - 1, max(2, count // pattern.period)).astype(int)
  # A window of even height has its middle half a pixel above the row that names it.
  rows = np.maximum(stave.rows[:, at] - (1 - pattern.thickness % 2) / 2, 0)
  lines = tuple(np.c_[stave.left + at, row] for row in rows)
  return Staff(lines=lines, spacing=line_spacing(lines), thickness=thickness)
