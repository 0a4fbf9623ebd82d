"""Where each staff lies on the flat page, and where each place of that comes from."""

import dataclasses
import functools
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.pages.labels import Labels
from staffjax._src.pages.staves.geometry import length, line_spacing, nominal_spacing, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening import uprights
from staffjax._src.pages.straightening.curl import Curl, fit_curl
from staffjax._src.pages.straightening.frame import Frame, fit_frame
from staffjax._src.pages.straightening.mesh import Points, Values, cells, mix

# Staves whose spacings differ by less than this share are taken to be of one size.
_SAME_SIZE = 0.08
# In staff spacings: between a line's samples; how far a line is followed away from the rest of its
# staff; and how far from a staff its own wobble reaches.
_STEP, _DEVIATION, _INFLUENCE = 1.5, 0.35, 5.0
# Beyond this many spacings to its side, a staff's influence is under a thousandth, and left out.
_NEGLIGIBLE = 160
# A row is never squeezed below this share of its height, so the mapping has no folds.
_TIGHTEST = 0.2


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FlatStaff:
  """A staff on the flat page.

  Attributes:
    x: Even steps from its left end to its right.
    levels: The y of each line.
    spacing: For a staff of one line, that of the page.
    weight: Up to 1: how much it moves its surroundings. A stub may be show-through.
    wobble: How far each traced line lies below where the page's curl would put it.
  """

  x: Values
  levels: Values
  spacing: float
  weight: float
  wobble: Float[np.ndarray, "lines x"]

  @property
  def box(self) -> Values:
    """Left, right, top, bottom."""
    return np.r_[self.x[[0, -1]], self.levels[[0, -1]]]

  def wobble_at(self, x: Values, y: Values) -> Float[np.ndarray, "y x"]:
    """Where the staff widens, so does the room of its ledger lines."""
    rows, levels = self.wobble, self.levels
    widening = (rows[-1] - rows[0]) / max(np.ptp(levels), self.spacing)
    room = 4 * self.spacing
    beyond = room * cv2.blur(widening[None], (9, 1), borderType=cv2.BORDER_REPLICATE)
    rows = np.concatenate([rows[:1] - beyond, rows, rows[-1:] + beyond])
    levels = np.r_[levels[0] - room, levels, levels[-1] + room]
    rows = np.array([np.interp(x, self.x, row) for row in rows])
    index, share = cells(levels, np.clip(y, levels[0], levels[-1]))
    return mix(rows[index], rows[index + 1], share[:, None])

  def distance_squared(self, x: Values, y: Values) -> Float[np.ndarray, "y x"]:
    left, right, top, bottom = self.box
    return (x - np.clip(x, left, right)) ** 2 + (y - np.clip(y, top, bottom))[:, None] ** 2


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
  """The flat page, in three steps from coarse to fine: frame, curl, and each staff's wobble."""

  frame: Frame
  curl: Curl
  staves: tuple[FlatStaff, ...]
  spacing: float

  def to_page(
    self, x: Values, y: Values, members: Sequence[int] | None = None
  ) -> Float[np.ndarray, "y x 2"]:
    """The page's points for a grid with rising x and y. With `members`, only they count."""
    total = np.zeros((len(y), len(x)))
    weights = np.full_like(total, 0 if members else (_INFLUENCE * self.spacing) ** -2)
    reached = [(n, 0, len(x)) for n in members] if members else self._reaching(x)
    for index, start, stop in reached:
      staff = self.staves[index]
      weight = staff.weight / (staff.distance_squared(x[start:stop], y) + 1e-3)
      total[:, start:stop] += weight * staff.wobble_at(x[start:stop], y)
      weights[:, start:stop] += weight
    least = _TIGHTEST * y[:, None]
    rows = y[:, None] + self.curl.at(x, y) + total / weights
    rows = np.maximum.accumulate(rows - least) + least
    return self.frame.to_page(np.stack(np.broadcast_arrays(x, rows), axis=-1))

  @functools.cached_property
  def _reaches(self) -> Float[np.ndarray, "staves 2"]:
    ends = np.array([staff.x[[0, -1]] for staff in self.staves])
    return ends + _NEGLIGIBLE * self.spacing * np.array([-1, 1])

  def _reaching(self, x: Values) -> list[tuple[int, int, int]]:
    """Each staff that moves some of the columns `x`, with the start and stop of those."""
    starts, stops = np.searchsorted(x, self._reaches).T
    return [(n, starts[n], stops[n]) for n in np.flatnonzero(starts < stops).tolist()]

  def roughly_from_page(self, points: Points) -> Points:
    """Leaves out the wobble."""
    x, rows = self.frame.from_page(points).T
    y = rows
    for _ in range(4):
      y = rows - np.diagonal(self.curl.at(x, y))
    return np.stack([x, y], axis=1)


def lay_out(labels: Labels, staves: Sequence[Staff]) -> Layout:
  """Needs at least one staff."""
  own = np.array([staff.spacing or line_spacing(staff.lines) for staff in staves])
  usual = max(2.0, _usual(own, staves) or float(np.median([nominal_spacing(s) for s in staves])))
  own = np.where(own >= 2, own, usual)
  # Many staves hold strokes enough between their own lines.
  beyond = 3 if len(staves) <= 6 else 0
  strokes = np.concatenate(
    [uprights.strokes(labels, *pair, beyond) for pair in zip(staves, own, strict=True)]
  )
  barlines = uprights.barlines(labels, strokes, usual)
  frame = fit_frame(staves, strokes, barlines, uprights.margins(staves, usual), usual)
  traces = [_trace(frame, staff, usual) for staff in staves]
  lengths = np.array([np.ptp(x) for x, _ in traces])
  weights = np.clip(lengths / _median_by(lengths, lengths), 0.1, 1) ** 3
  middles = [(x, np.median(rows - _means(rows), axis=0) + rows.mean()) for x, rows in traces]
  curl = fit_curl(middles, weights, usual)

  levels = [_levels(curl, x, rows) for x, rows in traces]
  ranks = [line_ranks(found) for found in levels]
  sizes = np.array([np.ptp(y) / max(rank[-1], 1) for y, rank in zip(levels, ranks, strict=True)])
  spacing = max(2.0, _usual(sizes, staves) or usual)
  sizes[(sizes < 2) | (np.abs(sizes / spacing - 1) < _SAME_SIZE)] = spacing
  flat = []
  for n, (x, rows) in enumerate(traces):
    even = levels[n].mean() + (ranks[n] - ranks[n].mean()) * sizes[n]
    wobble = _clipped(rows - even[:, None] - curl.at(x, even), sizes[n])
    flat.append(FlatStaff(x=x, levels=even, spacing=sizes[n], weight=weights[n], wobble=wobble))
  return Layout(frame=frame, curl=curl, staves=tuple(flat), spacing=spacing)


def _usual(spacings: Values, staves: Sequence[Staff]) -> float:
  """The median by length, so that stubs do not count; 0 if all staves have one line."""
  lengths = np.array([length(staff.lines[0]) + 1 for staff in staves]) * (spacings > 0)
  return _median_by(spacings, lengths) if lengths.any() else 0.0


def _median_by(values: Values, weights: Values) -> float:
  return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _means(rows: np.ndarray) -> np.ndarray:
  return rows.mean(axis=1, keepdims=True)


def _trace(frame: Frame, staff: Staff, spacing: float) -> tuple[Values, np.ndarray]:
  """Shared x values, and each line's y at them, in the frame."""
  count = max(2, round(length(staff.lines[0]) / (_STEP * spacing)) + 1)
  lines = frame.from_page(np.array([resample(line, 3 * count) for line in staff.lines]))
  left, right = np.median(lines[:, [0, -1], 0], axis=0)
  x = np.linspace(left, max(right, left + 1), count)
  return x, np.array([np.interp(x, np.maximum.accumulate(p[:, 0]), p[:, 1]) for p in lines])


def _levels(curl: Curl, x: Values, rows: np.ndarray) -> Values:
  """The level that the curl carries onto each line."""
  levels = rows.mean(axis=1)
  for _ in range(3):
    levels = np.median(rows - curl.at(x, levels), axis=1)
  return levels


def line_ranks(levels: Values) -> Values:
  """The lines' numbers: 0, 1, 2 and so on, skipping that of a line that was not found."""
  gaps = np.diff(levels)
  if not len(gaps):
    return np.zeros(1)
  typical = max(float(np.quantile(gaps, 0.5, method="lower")), 2.0)
  return np.r_[0, np.maximum(np.floor(gaps / typical + 0.3), 1).cumsum()]


def _clipped(wobble: np.ndarray, spacing: float) -> np.ndarray:
  """Limits each line's own wobble, since a traced line may have followed a slur or a beam."""
  shared = np.median(wobble, axis=0)
  return shared + np.clip(wobble - shared, -_DEVIATION * spacing, _DEVIATION * spacing)
