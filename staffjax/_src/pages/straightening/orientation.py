"""Tells top from bottom on a page that lies on its side."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.geometry import axes, length, nominal_spacing
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.mesh import grid
from staffjax._src.pages.straightening.uprights import labels_at

# Up to this many degrees, a page is taken to be the way up that its owner put it.
_ON_ITS_SIDE = 45


def right_way_up(labels: label.Labels, staves: Sequence[Staff]) -> list[Staff]:
  """The staves in the same order, but each turned round if the clefs are at their far ends."""
  if np.median([abs(staff.angle) for staff in staves]) <= _ON_ITS_SIDE:
    return list(staves)
  turned = [dataclasses.replace(s, lines=tuple(p[::-1] for p in s.lines[::-1])) for s in staves]
  start, end = (np.array([_opening_ink(labels, s) for s in way]) for way in (staves, turned))
  lengths = np.array([length(staff.lines[0]) for staff in staves])
  return turned if lengths @ ((end - start) / (end + start + 0.02)) > 0 else list(staves)


def _opening_ink(labels: label.Labels, staff: Staff) -> float:
  """The share of ink where a brace and a clef would stand. Barlines stand at either end."""
  half = max(len(staff.lines) - 1, 2) / 2
  along, down = np.linspace(-2, 2.5, 54), np.linspace(-half - 1, half + 1, 36)
  window = grid(along, down) * nominal_spacing(staff)
  ink = labels_at(labels, staff.ends[0] + window @ axes(staff.angle)) == label.SYMBOL
  barline = ink[np.abs(down) < half].mean(axis=0) > 0.85
  return float(np.mean(ink & ~barline))
