"""Polyline arithmetic, and the order in which staves are read."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from staffjax._src.pages.staves.staff import Polyline, Staff

Boxes = Float[np.ndarray, "staves 4"]  # left, right, top, bottom


def axes(angle: float) -> Float[np.ndarray, "2 2"]:
  """Rows: the unit vectors along a staff at `angle` degrees, and down across it.

  `points @ axes.T` levels page points, and `points @ axes` takes them back.
  """
  cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
  return np.array([[cos, sin], [-sin, cos]])


def length(line: Polyline) -> float:
  return float(np.hypot(*np.diff(line, axis=0).T).sum())


def resample(line: Polyline, count: int) -> Polyline:
  """`count` points at equal distances along a line, its ends among them."""
  travelled = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
  at = np.linspace(0, travelled[-1], count)
  return np.stack([np.interp(at, travelled, line[:, axis]) for axis in (0, 1)], axis=1)


def distances(points: Polyline, line: Polyline) -> Float[np.ndarray, " points"]:
  """From each point to the nearest place on a line."""
  dx, dy = np.diff(line, axis=0).T
  x, y = points[:, :1] - line[:-1, 0], points[:, 1:] - line[:-1, 1]
  along = np.clip((x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1e-12), 0, 1)
  return np.sqrt(((x - along * dx) ** 2 + (y - along * dy) ** 2).min(axis=1))


def apart(one: Polyline, other: Polyline) -> float:
  """The median distance from the shorter line to the longer."""
  shorter, longer = sorted((one, other), key=length)
  return float(np.median(distances(resample(shorter, 9), longer)))


def line_spacing(lines: Sequence[Polyline]) -> float:
  """The mean distance between neighbouring lines; 0 for one line."""
  if len(lines) < 2:
    return 0.0
  return float(np.median(distances(resample(lines[0], 15), lines[-1]))) / (len(lines) - 1)


def nominal_spacing(staff: Staff) -> float:
  """The spacing; for a staff of one line, the spacing that would suit its thickness."""
  return staff.spacing or max(8.0, 8 * staff.thickness)


def outline(staff: Staff, margin: float) -> Polyline:
  """A polygon, clockwise on the page, that runs `margin` outside the top and bottom lines."""
  down = axes(staff.angle)[1] * margin
  return np.concatenate([staff.lines[0] - down, staff.lines[-1][::-1] + down])


def reading_order(staves: Sequence[Staff], *, columns: bool = True) -> tuple[Staff, ...]:
  """Top to bottom, and left to right within a row. With `columns`, each is read to its end."""
  if not staves:
    return ()
  ends = np.array([staff.ends for staff in staves])
  dx, dy = (ends[:, 1] - ends[:, 0]).sum(axis=0)
  ends = ends @ axes(np.degrees(np.arctan2(dy, dx))).T
  middle = ends[:, :, 1].mean(axis=1)
  half = np.array([max(s.spacing * len(s.lines) / 2, 4 * s.thickness, 1) for s in staves])
  boxes = np.stack([ends[:, 0, 0], ends[:, 1, 0], middle - half, middle + half], axis=1)
  everything = np.arange(len(staves))
  # Where all staves share some x, there is no gutter to look for.
  side_by_side = columns and boxes[:, 0].max() > boxes[:, 1].min()
  order = _by_columns(boxes, everything) if side_by_side else _by_rows(boxes)
  return tuple(staves[index] for index in order)


def _by_rows(boxes: Boxes) -> list[int]:
  rows: list[list[int]] = []
  for index in np.argsort(boxes[:, 2]):
    if rows and boxes[index, 2:].mean() < boxes[rows[-1][0], 3]:
      rows[-1].append(index)
    else:
      rows.append([index])
  return [index for row in rows for index in sorted(row, key=lambda i: boxes[i, 0])]


def _by_columns(boxes: Boxes, members: np.ndarray) -> list[int]:
  parts = _columns(boxes, members)
  if len(parts) == 1:
    # Rows that share a gutter stay together, so a wide staff above two columns is read first.
    parts = []
    for row in _clusters(boxes[:, 2:], members):
      if parts and len(_columns(boxes, np.r_[parts[-1], row])) > 1:
        parts[-1] = np.r_[parts[-1], row]
      else:
        parts.append(row)
  if len(parts) == 1:
    return [members[index] for index in _by_rows(boxes[members])]
  return [index for part in parts for index in _by_columns(boxes, part)]


def _columns(boxes: Boxes, members: np.ndarray) -> list[np.ndarray]:
  """The members split at gutters, provided that the parts stand side by side."""
  parts = _clusters(boxes[:, :2], members)
  lowest_top = max(boxes[part, 2].min() for part in parts)
  return parts if all(boxes[part, 3].max() > lowest_top for part in parts) else [members]


def _clusters(spans: Float[np.ndarray, "staves 2"], members: np.ndarray) -> list[np.ndarray]:
  """Groups of members whose spans overlap, in rising order."""
  members = members[np.argsort(spans[members, 0])]
  reach = np.maximum.accumulate(spans[members, 1])
  return np.split(members, np.flatnonzero(spans[members[1:], 0] > reach[:-1]) + 1)
