"""Looks for long lines that were labelled symbol.

From nearby, a staff of one line looks like a rule. Only the whole of it shows that notes sit on it.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves.runs import Runs
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.strokes import Strokes

_COLUMNS = 64
_CLEARANCE = 3.0  # spacings beside a staff in which no other can lie
_LEAST_SHOWN = 0.4  # of the longest staff
_THICKEST = 16


def lines_between(page: Strokes, staves: Sequence[Staff]) -> list[Staff]:
  """Thin ink that runs with the staves for much of their length, whatever its label."""
  longest = max(staves, key=lambda staff: staff.lines[0][-1, 0] - staff.lines[0][0, 0])
  places = np.linspace(longest.ends[0, 0], longest.ends[1, 0], _COLUMNS)
  columns = np.rint((places[1:] + places[:-1]) / 2).astype(int).clip(0, page.labels.shape[1] - 1)
  runs = Runs.of(page.labels.take(columns, axis=1) > 0)
  runs = runs[runs.length <= 2 * longest.thickness + 1]
  x = columns[runs.column].astype(float)
  level = page.flow.level(x, runs.centre)
  corners = np.array([[staff.lines[0][0], staff.lines[-1][0]] for staff in staves])
  top, bottom = page.flow.level(corners[..., 0], corners[..., 1]).T
  room = _CLEARANCE * np.array([staff.spacing for staff in staves])
  free = ((level[:, None] < top - room) | (level[:, None] > bottom + room)).all(axis=1)
  order = np.flatnonzero(free)[np.argsort(level[free])]
  stop = np.searchsorted(level[order], level[order] + max(1.5, 0.15 * page.unit))
  together, lines = stop - np.arange(len(order)), []
  while together.max(initial=0) > _LEAST_SHOWN * _COLUMNS:
    first = together.argmax()
    on = np.sort(order[first : stop[first]])
    together[np.abs(level[order] - level[order[first]]) < page.unit] = 0
    # A clef and a key may hide its first columns.
    start, end = runs.column[on[[0, -1]]].tolist()
    along = places[start * (start > _COLUMNS // 6) : end + 2 if end < 0.9 * _COLUMNS else None]
    y = page.flow.y(along, np.interp(along, x[on], level[on]))
    lines.append(
      Staff(lines=(np.c_[along, y],), spacing=0.0, thickness=float(runs.length[on].mean()))
    )
  return lines


def thin_ink_as_staff(labels: label.Labels) -> label.Labels:
  """For a page with no staves to show the way: thin, level strokes become staff."""
  ink = (labels > 0).view(np.uint8)
  heights = Runs.of(ink[:, :: max(1, labels.shape[1] // _COLUMNS)].view(bool)).length
  if not len(heights):
    return labels
  thickest = min(
    max(2 * int(np.bincount(heights).argmax()), int(np.median(heights))) + 2, _THICKEST
  )
  thin = ink - cv2.morphologyEx(ink, cv2.MORPH_OPEN, np.ones((thickest | 1, 1), np.uint8))
  thin = cv2.morphologyEx(thin, cv2.MORPH_OPEN, np.ones((1, thickest + 3 | 1), np.uint8))
  return cv2.copyTo(thin, thin, labels.copy())
