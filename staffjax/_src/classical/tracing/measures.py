"""The spacing and thickness of a page's lines, from a few columns of its labels."""

import dataclasses

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.runs import Runs, period_votes

_COLUMNS = 96
# In staff spacings, the least height of the marks that hold the taller half and the tallest quarter
# of a page's ink. Marks are smaller than that beside the distance between staves of one line.
_USUAL_MARK, _TALL_MARK = 0.22, 0.4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measures:
  """The spacing and thickness of a page's staff lines, in pixels.

  Attributes:
    spacing: The commonest staff spacing; 0 if no lines repeat as those of a staff do.
    thickness: The commonest line thickness.
    widest: Lines that lie further apart are staves of one line each.
    regular: The share of the runs that have another one a spacing below. Whole staves give 0.7.
  """

  spacing: float
  thickness: float
  widest: float
  regular: float = 0.0


def measure(labels: label.Labels) -> Measures | None:
  """Measures the lines of a roughly level page. None if the columns read have no staff pixel."""
  columns = np.ascontiguousarray(labels[:, :: max(1, labels.shape[1] // _COLUMNS)])
  runs = Runs.of(columns == label.STAFF)
  if not len(runs):
    return None
  thickness = float(np.median(runs.length))
  widest = _widest(runs, Runs.of(is_symbol(columns)), thickness)
  below = np.r_[0, period_votes(runs).cumsum()]
  period = np.arange(min(len(below) - 1, int(widest) + 1))
  reach = 1 + period // 10
  votes = below[np.minimum(period + reach + 1, len(below) - 1)] - below[(period - reach).clip(0)]
  # Specks repeat too, but at short distances, and so vote with less weight.
  spacing = int((votes * np.sqrt(period)).argmax())
  if votes[spacing] < max(5, 0.02 * len(runs)):
    return Measures(spacing=0.0, thickness=thickness, widest=widest)
  if spacing >= 16 and votes[spacing // 2] > 0.3 * votes[spacing]:
    spacing //= 2  # Beams hide every other line.
  periods = runs.periods()
  regular = np.abs(periods - spacing) <= 1 + spacing // 6
  return Measures(
    spacing=float(periods[regular].mean()),
    thickness=float(np.median(runs.length[regular])),
    widest=widest,
    regular=float(regular.mean()),
  )


def is_symbol(labels: np.ndarray) -> np.ndarray:
  return (labels >= label.SYMBOL) & (labels != label.UNLABELLED)


def _widest(lines: Runs, marks: Runs, thickness: float) -> float:
  by_thickness = min(20 + 30 * thickness, max(110, 16 * thickness))
  heights = np.sort(marks.length)
  ink = heights.cumsum()
  if not len(ink) or ink[-1] < 0.25 * lines.length.sum():
    return by_thickness  # Empty staves.
  usual, tall = heights[np.searchsorted(ink, np.array([0.5, 0.75]) * ink[-1])].tolist()
  by_marks = min(usual / _USUAL_MARK, tall / _TALL_MARK)
  return min(max(30, 12 * thickness, by_marks), 2 * by_thickness)
