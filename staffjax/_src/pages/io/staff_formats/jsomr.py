"""JSOMR, the staves as Rodan's pitch finder reads them."""

import dataclasses
import json
from typing import Any

import numpy as np

from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import nominal_spacing, reading_order
from staffjax._src.pages.staves.staff import Staff

# The format gives y as a function of x, and the pitch finder measures vertically. So a steeper
# page is described as it is after a quarter turn.
_STEEPEST = 60.0


def encode(result: MethodResult) -> bytes:
  height, width = result.labels.shape
  staves, turn = result.staves, {}
  steepest = max((staff.angle for staff in staves), key=abs, default=0.0)
  if abs(steepest) > _STEEPEST:
    staves = [_turned(staff, width, height, clockwise=steepest < 0) for staff in staves]
    width, height, turn = height, width, {"turned": 90 if steepest < 0 else -90}
  ordered = reading_order(staves, columns=False)
  content = {
    "page": {
      "resolution": float(result._page.dpi[0]) if result._page.dpi else 0.0,
      "bounding_box": _box(0, 0, width, height),
      **turn,
    },
    "staves": [_entry(number, staff) for number, staff in enumerate(ordered, 1)],
  }
  return json.dumps(content).encode() + b"\n"


def _turned(staff: Staff, width: int, height: int, *, clockwise: bool) -> Staff:
  """The staff on the page after a quarter turn."""
  lines = (
    np.c_[height - 1 - y, x] if clockwise else np.c_[y, width - 1 - x]
    for x, y in (line.T for line in staff.lines)
  )
  return dataclasses.replace(staff, lines=tuple(lines))


def _entry(number: int, staff: Staff) -> dict[str, Any]:
  # The pitch finder indexes every line by the x values of the first.
  left, right = min(line[0, 0] for line in staff.lines), max(line[-1, 0] for line in staff.lines)
  count = max(len(line) for line in staff.lines)
  x = np.unique(np.rint(np.linspace(left, max(right, left + 1), count)))
  slope = np.tan(np.radians(staff.angle))
  # On a skewed staff the lines start at different x. Each is continued in the staff's direction.
  y = np.array(
    [np.interp(x, *line.T) + slope * (x - x.clip(line[0, 0], line[-1, 0])) for line in staff.lines]
  )
  gap = round(nominal_spacing(staff) * np.hypot(1, slope))
  y = np.rint(y)
  with_ledgers = [y[0] - 2 * gap, y[0] - gap, *y, y[-1] + gap, y[-1] + 2 * gap]
  return {
    "staff_no": number,
    "bounding_box": _box(x[0], y.min(), x[-1], y.max()),
    "num_lines": len(staff.lines),
    "line_positions": [np.c_[x, row].astype(int).tolist() for row in with_ledgers],
  }


def _box(left: float, top: float, right: float, bottom: float) -> dict[str, int]:
  return {"ulx": int(left), "uly": int(top), "ncols": int(right - left), "nrows": int(bottom - top)}
