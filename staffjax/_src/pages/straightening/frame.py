"""Undoes turn, shear and perspective, so that barlines stand upright and staves lie about level."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from staffjax._src.pages.staves.geometry import axes, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.mesh import Points, Values
from staffjax._src.pages.straightening.uprights import Segments

# However near the horizon, no part of a page is enlarged or reduced more than this.
_MOST_ZOOM = 2.0
# The powers of x and y in the lean that a plane leaves unexplained, as of a sagging sheet.
_BEND_POWERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (1, 2)])
# Expected sizes, as tangents: of lean or slope, of its change across the music, and of a bend.
_LEAN, _CONVERGENCE, _BEND = 0.04, 0.03, 0.005
# The least scatter that is believed of staves, of strokes, and of barlines and margins.
_STAFF_SCATTER, _STROKE_SCATTER, _LONG_SCATTER = 0.002, 0.008, 0.002
# Strokes that scatter this much are a writer's, and share a slant: together they count as one.
_BY_HAND = 0.05


class _Evidence(NamedTuple):
  """Segments of one kind, how much each counts, and the least scatter that is believed of them."""

  segments: Segments
  trust: Values
  scatter: float
  share_a_slant: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
  """Coordinates with their origin in the middle of the music, at the page's scale there.

  Attributes:
    origin: On the page.
    basis: Rows: the page's directions to the right and down, at the origin.
    horizon: How the page's scale changes with x and y.
    reach: Half the width and height of the music.
    bend: The weights of `_BEND_POWERS`.
  """

  origin: Points
  basis: Float[np.ndarray, "2 2"]
  reach: Values
  horizon: Values = dataclasses.field(default_factory=lambda: np.zeros(2))
  bend: Values = dataclasses.field(default_factory=lambda: np.zeros(len(_BEND_POWERS)))

  def to_page(self, points: Points) -> Points:
    plane = points + self._sideways(points)
    depth = np.clip(1 - plane @ self.horizon, 1 / _MOST_ZOOM, _MOST_ZOOM)
    return plane / depth[..., None] @ self.basis + self.origin

  def from_page(self, points: Points) -> Points:
    seen = (points - self.origin) @ np.linalg.inv(self.basis)
    plane = seen / np.clip(1 + seen @ self.horizon, 1 / _MOST_ZOOM, _MOST_ZOOM)[..., None]
    found = plane
    for _ in range(3):
      found = plane - self._sideways(found)
    return found

  def _sideways(self, points: Points) -> Points:
    """The bend's lean, summed from the middle row. It ends a little beyond the music."""
    x, y = np.moveaxis(np.clip(points / self.reach, -1.2, 1.2), -1, 0)
    table = np.zeros((3, 4))
    across, down = _BEND_POWERS.T
    table[across, down + 1] = self.bend / (down + 1) * self.reach[1]
    return np.polynomial.polynomial.polyval2d(x, y, table)[..., None] * [1, 0]


def fit_frame(
  staves: Sequence[Staff], strokes: Segments, barlines: Segments, margins: Segments, spacing: float
) -> Frame:
  """The staves meet in one vanishing point, and the uprights in another."""
  chords = np.array([_chord(staff) for staff in staves])
  dx, dy = (chords[:, 1] - chords[:, 0]).sum(axis=0)
  turn = axes(np.degrees(np.arctan2(dy, dx)))
  ends = chords.reshape(-1, 2) @ turn.T
  origin = (ends.min(axis=0) + ends.max(axis=0)) / 2 @ turn
  reach = np.ptp(ends, axis=0) / 2 + 4 * spacing
  frame = Frame(origin=origin, basis=turn, reach=reach)

  # A stub says little of the page's direction, and may belong to the facing page.
  lengths = np.hypot(*(chords[:, 1] - chords[:, 0]).T) + 1e-9
  level = [_Evidence(chords, (lengths / lengths.max()) ** 2, _STAFF_SCATTER)]
  slope, fan = _pencil(level, lambda points: frame.from_page(points)[..., ::-1], reach[::-1])

  # A few segments always agree with a fit of their own.
  upright = [
    _Evidence(found, np.ones(len(found)), max(least, alone / len(found) ** 1.5), drawn)
    for found, least, alone, drawn in (
      (strokes, _STROKE_SCATTER, 0.06, True),
      (barlines, _LONG_SCATTER, 0.02, True),
      (margins, _LONG_SCATTER, 0.08, False),
    )
    if len(found)
  ]
  lean, spread = _pencil(upright, frame.from_page, reach)

  basis = np.array([[1, slope], [lean, 1]])
  sizes = np.hypot(*basis.T)
  frame = dataclasses.replace(
    frame, basis=basis / sizes[:, None] @ turn, horizon=np.array([fan, spread]) / sizes
  )

  def bend_terms(segments: Segments) -> tuple[np.ndarray, Values]:
    middles, leans = _leans(frame.from_page(segments))
    return np.prod((middles / reach)[:, None] ** _BEND_POWERS, axis=2), leans

  bend = _fit(upright, bend_terms, np.full(len(_BEND_POWERS), _BEND))
  return dataclasses.replace(frame, bend=bend)


def _chord(staff: Staff) -> Points:
  """The straight line nearest to a staff, from end to end."""
  middle = np.mean([resample(line, 17) for line in staff.lines], axis=0)
  half, centre = np.polyfit(np.linspace(-1, 1, 17), middle, 1)
  return np.stack([centre - half, centre + half])


def _leans(segments: Segments) -> tuple[Points, Values]:
  dx, dy = (segments[:, 1] - segments[:, 0]).T
  return segments.mean(axis=1), np.clip(dx / np.maximum(dy, 1e-9), -1, 1)


def _pencil(kinds: Sequence[_Evidence], place: Callable[[Points], Points], reach: Values) -> Values:
  """(a, b), such that the placed segments' line through (x, 0) has the lean a + b x."""

  def terms(segments: Segments) -> tuple[np.ndarray, Values]:
    middles, leans = _leans(place(segments))
    crossings = middles[:, 0] - leans * middles[:, 1]
    return np.stack([np.ones_like(leans), crossings / reach[0]], axis=1), leans

  # Under one camera, a narrow stretch of music converges less than a wide one.
  expected = np.array([_LEAN, _CONVERGENCE * reach[0] / reach.max()])
  return _fit(kinds, terms, expected) / [1, reach[0]]


def _fit(
  kinds: Sequence[_Evidence],
  equations: Callable[[Segments], tuple[np.ndarray, Values]],
  expected: Values,
) -> Values:
  """Least squares that tend to zero where the evidence is thin.

  Each kind of evidence counts by how well it agrees with itself.
  """
  normal, sums = np.diag(expected**-2), np.zeros(len(expected))
  for kind in kinds:
    terms, leans = equations(kind.segments)
    weights, scatter = _agreement(terms, leans, kind, expected)
    if kind.share_a_slant:
      weights *= min(1, (_BY_HAND / scatter) ** 3 / weights.sum())
    normal += terms.T * weights @ terms / scatter**2
    sums += terms.T * weights @ leans / scatter**2
  return np.linalg.solve(normal, sums)


def _agreement(
  terms: np.ndarray, leans: Values, kind: _Evidence, expected: Values
) -> tuple[Values, float]:
  """Weights that drop the outliers, and the scatter of the rest about their own fit."""
  weights, scatter = kind.trust, 0.02
  for _ in range(6):
    weighted = terms.T * weights / scatter**2
    fit = np.linalg.solve(weighted @ terms + np.diag(expected**-2), weighted @ leans)
    misses = np.abs(leans - terms @ fit)
    typical = np.quantile(misses, 0.5, weights=kind.trust, method="inverted_cdf")
    scatter = max(1.5 * float(typical), kind.scatter)
    weights = kind.trust / (1 + (misses / (3 * scatter)) ** 2) ** 2
  return weights, scatter
