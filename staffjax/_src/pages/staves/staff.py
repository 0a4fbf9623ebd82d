"""The geometry of one staff."""

import dataclasses
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

Polyline = Float[np.ndarray, "points 2"]
# Assumed, in pixels, where no staff shows.
PLAIN_SPACING = 20.0


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Staff:
  """One staff, in page pixels: x to the right, y down, (0, 0) the centre of the top left pixel.

  Attributes:
    lines: Centre lines from top to bottom, each an array of (x, y) points from left to right.
    spacing: Distance between the centres of neighbouring lines; 0 for a staff of one line.
    thickness: Thickness of a line.
    confidence: From 0 to 1: how sure the staff finder is of it. 1 where people labelled it.
  """

  lines: tuple[Polyline, ...]
  spacing: float
  thickness: float
  confidence: float = 1.0

  @property
  def ends(self) -> Float[np.ndarray, "2 2"]:
    """The (x, y) points where the middle of the staff begins and ends."""
    return np.add.reduce([(line[0], line[-1]) for line in self.lines]) / len(self.lines)

  @property
  def angle(self) -> float:
    """The direction from end to end in degrees, positive where it descends to the right."""
    start, end = self.ends.tolist()
    return float(np.degrees(np.arctan2(end[1] - start[1], end[0] - start[0])))


def median_spacing(staves: Iterable[Staff]) -> float:
  """0 if no staff has more than one line."""
  return float(np.median([staff.spacing for staff in staves if staff.spacing] or [0]))
