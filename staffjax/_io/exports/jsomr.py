"""JSOMR, the staves as Rodan's pitch finder reads them."""

import json
from typing import Any

import numpy as np

from staffjax._core.errors import InputError
from staffjax._io.names import printable
from staffjax._result import Result
from staffjax._staves.geometry import nominal_spacing, reading_order
from staffjax._staves.staff import Staff

# The format gives y as a function of x, and the pitch finder measures vertically.
_STEEPEST = 60.0


def encode(result: Result) -> bytes:
  height, width = result.labels.shape
  staves = reading_order(result.staves, columns=False)
  if any(abs(staff.angle) > _STEEPEST for staff in staves):
    raise InputError(
      f"{printable(result._page.name)}: its staves run down the page, which JSOMR cannot express. "
      "Turn the image upright, or write 'staves' instead."
    )
  content = {
    "page": {
      "resolution": float(result._page.dpi[0]) if result._page.dpi else 0.0,
      "bounding_box": _box(0, 0, width, height),
    },
    "staves": [_entry(number, staff) for number, staff in enumerate(staves, 1)],
  }
  return json.dumps(content).encode() + b"\n"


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
