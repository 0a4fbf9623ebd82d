"""Pages with little on them, as in primers and sketchbooks, where only layout tells a staff.

Staves have no clefs, any number of lines and few notes. Rules, grids and stubs lie between them.
"""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Drawing, Plane, fill, fine_stroke, stamp, stroke
from staffjax._src.data.synthesis.lookalikes import chord_grid
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff
from staffjax._src.pages.staves.staff import Staff

_COUNTS = (1, 1, 4, 4, 4, 5, 5, 5, 5, 6, 6)


def write_worksheet(rng: Rng, height: int, width: int, spacing: float) -> Drawing:
  lines, symbols, text = (np.zeros((height, width), np.uint8) for _ in range(3))
  ruling = Ruling(thickness=max(1.0, spacing * log_uniform(rng, 0.06, 0.25)))
  if chance(rng, 0.3):
    ruling = Ruling.draw(rng, spacing, by_hand=chance(rng, 0.5))
  counts = pick(rng, (_COUNTS, *[(pick(rng, _COUNTS),)] * 2))
  apart = pick(rng, (2, *[log_uniform(rng, 2, 8)] * 5))
  pen = min(ruling.thickness, 0.2 * spacing)
  left = spacing * pick(rng, (0, 0, rng.uniform(5, 11)))
  staves, top = [], spacing
  while top < height - 7 * spacing:
    if chance(rng, 0.14):
      top += pick(rng, (_grids, _dashed_rows))(rng, symbols, top, spacing, pen) + 2.5 * spacing
      continue
    count = pick(rng, counts)
    size = spacing * pick(rng, (*[1] * 6, rng.uniform(0.65, 1.45)))
    top += (count == 1) * 2 * spacing
    row = _row(rng, left, width, top, count, size)
    for staff in row:
      if count == 1 or chance(rng, 0.85):
        _write_notes(rng, symbols, staff, size)
    if left and count > 1 and chance(rng, 0.8):
      _stub(rng, symbols, row[0], left - spacing * rng.uniform(1.7, 3.5), pen)
    staves += row
    top += (count - 1) * size
    if count > 1 and chance(rng, 0.25):
      top += _rules_below(rng, symbols, row[0], pen)
    elif count > 1 and apart == 2 and chance(rng, 0.4):
      # A part of the text's ruling, in step with the staves on both sides of it.
      start = rng.uniform(0, 0.6 * width)
      ends = np.array([start, start + rng.uniform(0.1, 0.4) * width])
      fine_stroke(symbols, ends, np.full(2, top + spacing), pen)
    top += spacing * max(apart * pick(rng, (1, 1, rng.uniform(1, 2))), 4 * (count == 1))
  staves = [staff for staff in staves if staff.lines[-1][0, 1] < height - spacing]
  ruled = rule_staves(rng, lines, staves, ruling, spacing)
  planes = cv2.merge([lines, symbols, text, np.zeros_like(text)])
  return Drawing(planes=planes, spacing=spacing, staves=ruled)


def _row(rng: Rng, left: float, width: int, top: float, count: int, size: float) -> list[Staff]:
  """One staff or two side by side, whose lines may be unevenly spaced."""
  left = min(left + size * pick(rng, (0, 0, 0, rng.uniform(0, 14))), width / 2)
  right = width - size * pick(rng, (1, 1, rng.uniform(1, 6)))
  spans = [(left, right)]
  if right - left > 40 * size and chance(rng, 0.25):
    gap = rng.uniform(left + 14 * size, right - 22 * size)
    spans = [(left, gap), (gap + size * rng.uniform(3, 8), right)][: pick(rng, (1, 2, 2))]
  errors = rng.uniform(-0.09, 0.09, count) * size * chance(rng, 0.15)
  staves = [straight_staff(start, end, top, count, size) for start, end in spans]
  return [
    dataclasses.replace(s, lines=tuple(x + (0, e) for x, e in zip(s.lines, errors, strict=True)))
    for s in staves
  ]


def _write_notes(rng: Rng, plane: Plane, staff: Staff, size: float) -> None:
  (x, top), (right, _), count = *staff.lines[0], len(staff.lines)
  if count > 1 and chance(rng, 0.15):
    _recite(rng, plane, pick(rng, staff.lines), size)
  if count > 3 and chance(rng, 0.1):
    _stack(rng, plane, staff, size)
  pitch, stems = size * log_uniform(rng, 2, 7), pick(rng, (0, 3, 3, 3, -3))
  radii, tilt = size * rng.uniform((0.5, 0.36), (0.7, 0.52)), pick(rng, (0, -20))
  steps = pick(rng, ((0,), (0,), (-1, 0, 1))) if count == 1 else range(-1, 2 * count)
  x += size * rng.uniform(1.5, 4)
  while x < right - 1.5 * size:
    y, width = top + pick(rng, steps) * size / 2, pick(rng, (-1, -1, -1, 2))
    cv2.ellipse(plane, ((x, y), tuple(2 * radii), tilt), (255,), width, cv2.LINE_AA)
    if stems:
      foot = x + 0.85 * radii[0] * np.sign(stems)
      stroke(plane, [(foot, y), (foot, y - stems * size)], 0.12 * size)
    x += pitch * rng.uniform(0.85, 1.15)


def _recite(rng: Rng, plane: Plane, line: np.ndarray, size: float) -> None:
  """A dense row of square notes on one pitch, which looks like writing on its ruling."""
  (x, y), right = line[0], line[-1, 0]
  width, gap, height, lift = size * rng.uniform((0.3, 0.3, 0.5, -0.3), (0.8, 0.7, 0.8, 0.15))
  while (x := x + width + gap) < right - size:
    low, high = y - lift, y - lift - height
    fill(plane, [(x, low), (x + width, low), (x + width, high), (x, high)])


def _stack(rng: Rng, plane: Plane, staff: Staff, size: float) -> None:
  """Heavy chords or letters, one above another, which hide much of the inner lines."""
  (x, top), (right, bottom) = staff.lines[0][0], staff.lines[-1][-1]
  width, gap, high, low = size * rng.uniform((0.5, 0.9, 0, 0), (1.1, 2.5, 1.2, 1.2))
  high, low = top + high, bottom - low
  while (x := x + width + gap) < right - size:
    fill(plane, [(x, low), (x + width, low), (x + width, high), (x, high)])


def _stub(rng: Rng, plane: Plane, staff: Staff, right: float, pen: float) -> None:
  """The bare end of a staff of the facing page."""
  shift = staff.spacing * pick(rng, (0, rng.uniform(-3, 3)))
  for line in staff.lines:
    fine_stroke(plane, np.array([0, right]), line[:, 1] + shift, pen)


def _rules_below(rng: Rng, plane: Plane, staff: Staff, pen: float) -> float:
  """One or two, out of step with the staff. Returns the room that they take."""
  (left, bottom), right, room = staff.lines[-1][0], staff.lines[-1][1, 0], 0.0
  for step in (log_uniform(rng, 1.28, 2.6), rng.uniform(0.8, 1.6))[: pick(rng, (1, 1, 2))]:
    room += step * staff.spacing
    fine_stroke(plane, np.array([left, right]), np.full(2, bottom + room), pen)
    right = pick(rng, (right, rng.uniform((left + right) / 2, right)))
  return room


def _grids(rng: Rng, plane: Plane, top: float, spacing: float, pen: float) -> float:
  """A row of chord diagrams. Returns its height."""
  grid = chord_grid(rng, spacing * log_uniform(rng, 0.9, 1.8), pen)
  step = grid.shape[1] + round(spacing * log_uniform(rng, 1.2, 8))
  for left in range(round(spacing * rng.uniform(1, 6)), plane.shape[1] - step, step):
    stamp(plane, grid, round(top), left)
  return len(grid)


def _dashed_rows(rng: Rng, plane: Plane, top: float, spacing: float, pen: float) -> float:
  """Lines to write on, with even dashes and wider gaps. Returns their height."""
  period, inked = spacing * log_uniform(rng, 0.6, 2.6), rng.uniform(0.25, 0.5)
  rows = top + spacing * log_uniform(rng, 0.9, 1.8) * np.arange(rng.integers(2, 7))
  for row in rows:
    for x in np.arange(spacing, plane.shape[1] - period, period):
      fine_stroke(plane, np.array([x, x + inked * period]), np.full(2, row), pen)
  return float(rows[-1] - top)
