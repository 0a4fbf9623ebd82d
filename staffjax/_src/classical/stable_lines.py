"""Finds staff lines one by one, as stable paths through the ink (after Cardoso et al.)."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.classical.paths import stable_paths
from staffjax._src.classical.removal import is_ruled, label_ink, runs_on_line
from staffjax._src.classical.tracing.trace import trace_staves
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.runs import Runs
from staffjax._src.pages.staves.staff import Staff

_ROUNDS = 16
_STRETCH = 8  # A path is on a line where, over this many spacings,
_BLACKNESS = 0.45  # this share of it is ink.


def reference_lengths(runs: Runs, lines: int = 5) -> tuple[int, int] | None:
  """Line height and space height: the commonest black and white vertical runs."""
  if not len(runs):
    return None
  height, periods = int(np.bincount(runs.length).argmax()), runs.periods()
  if lines == 1 or not periods.any():
    return height, 7 * max(height, 2)  # No spaces to measure: take the usual proportion.
  return height, int(np.bincount((periods - runs.length)[periods > 0]).argmax())


def find_staves(ink: Mask, runs: Runs, height: int, space: int, lines: int) -> tuple[Staff, ...]:
  """Staves of at least `lines` - 1 lines, for lines `height` thick and `space` apart."""
  period = height + space
  step = int(np.clip(round(period / 5), 2, 6))
  sampled = Runs.of(ink[:, ::step])
  thin = sampled[sampled.length <= 2 * height]
  scores = cv2.transpose(ink[:, ::step] * np.uint8(4))
  scores[thin.pixels()[::-1]] += 1
  columns = np.arange(len(scores))[:, None]
  stretch = np.ones((min(len(scores), _STRETCH * period // step) | 1, 1), np.uint8)

  found = [np.zeros((2, 0), int)]
  for _ in range(_ROUNDS):
    paths = stable_paths(scores, 2)
    if not paths.size:
      break
    black = (scores[columns, paths] > 0).astype(np.float32)
    share = cv2.blur(black, (1, len(stretch)), borderType=cv2.BORDER_CONSTANT)
    column, path = np.nonzero(cv2.dilate((share >= _BLACKNESS).view(np.uint8), stretch))
    if not len(column):
      break
    row = paths[column, path]
    found.append(np.stack([column * step, row]))
    band = np.arange(-(space // 2), space // 2 + 1)
    scores[column[:, None], np.clip(row[:, None] + band, 0, len(ink) - 1)] = 0

  # Paths hop between lines and run on into slurs. Tracing the thin runs on them sorts that out.
  x, y = np.concatenate(found, axis=1)
  x = (x[:, None] + np.arange(step) - step // 2).ravel()
  crossed = runs_on_line(runs, x, np.repeat(y, step), 1)
  labels = label_ink(ink, runs[crossed[runs.length[crossed] <= 2 * height]])
  staves = [staff for staff in trace_staves(labels) if len(staff.lines) >= lines - 1]
  if lines == 1:
    staves = [dataclasses.replace(s, lines=(one,), spacing=0.0) for s in staves for one in s.lines]
  return tuple(staff for staff in staves if is_ruled(ink, staff))
