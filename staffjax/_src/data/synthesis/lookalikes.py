"""Ink that resembles staff lines and must stay: rules, frames, grids, hairpins, underlined text."""

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.data.synthesis.drawing import (
  STAFF,
  SYMBOL,
  TEXT,
  Drawing,
  Plane,
  fine_stroke,
  stamp,
  stroke,
)


def scatter_lookalikes(rng: Rng, page: Drawing, attempts: int) -> None:
  """Puts lookalikes, in place, wherever one fits between what is already on the page."""
  spacing = page.spacing
  height, width = page.planes.shape[:2]
  taken = np.zeros((height, width), np.uint8)
  for plane in cv2.split(page.planes):
    taken |= plane
  for staff in page.staves:
    points = np.concatenate(staff.lines)
    corners = np.array([points.min(0) - spacing * 0.8, points.max(0) + spacing * 0.8]).astype(int)
    cv2.rectangle(taken, corners[0].tolist(), corners[1].tolist(), 255, -1)
  for _ in range(attempts):
    layer, make = pick(rng, _LOOKALIKES)
    ink = make(rng, spacing)[: height - 1, : width - 1]
    for _ in range(12):
      top, left = rng.integers(height - ink.shape[0]), rng.integers(width - ink.shape[1])
      area = taken[top : top + ink.shape[0], left : left + ink.shape[1]]
      if cv2.countNonZero(area) < 0.01 * area.size:
        stamp(page.planes[..., layer], ink, top, left)
        # Rules that lie close together would be a staff.
        stamp(
          taken,
          np.full((len(ink) + 3 * int(spacing), ink.shape[1]), 255, np.uint8),
          top - int(1.5 * spacing),
          left,
        )
        break


def frame_page(rng: Rng, page: Drawing) -> None:
  """Rules a single or double frame just inside the page's edge, in place."""
  height, width = page.planes.shape[:2]
  plane = np.zeros((height, width), np.uint8)
  inset = page.spacing * rng.uniform(0.3, 0.8)
  for _ in range(pick(rng, (1, 1, 2))):
    _box(plane, inset, inset, width - inset, height - inset, _pen(rng, page.spacing))
    inset += page.spacing * rng.uniform(0.25, 0.45)
  plane[page.planes[..., STAFF] > 0] = 0
  stamp(page.planes[..., SYMBOL], plane, 0, 0)


def _canvas(height: float, width: float) -> Plane:
  return np.zeros((round(height) + 8, round(width) + 8), np.uint8)


def _pen(rng: Rng, spacing: float) -> float:
  return spacing * log_uniform(rng, 0.06, 0.22)


def _box(plane: Plane, left: float, top: float, right: float, bottom: float, pen: float) -> None:
  stroke(plane, [(left, top), (right, top), (right, bottom), (left, bottom)], pen, closed=True)


def _rule(rng: Rng, spacing: float) -> Plane:
  plane = _canvas(spacing * 0.7, spacing * log_uniform(rng, 4, 60))
  for y in pick(rng, ([4.0], [4.0], [4.0], [4, 4 + 0.4 * spacing], [4, 4 + 0.65 * spacing])):
    rows = np.array([y, y + rng.normal(0, 0.5) * chance(rng, 0.5)])
    fine_stroke(plane, np.array([2, plane.shape[1] - 2]), rows, _pen(rng, spacing))
  if chance(rng, 0.2):
    plane[:, np.arange(plane.shape[1]) % round(spacing) > 0.55 * spacing] = 0
  return plane


def _hairpin(rng: Rng, spacing: float) -> Plane:
  height, width = spacing * rng.uniform(0.7, 1.7), spacing * log_uniform(rng, 4, 28)
  plane = _canvas(height, width)
  stroke(plane, [(width, 4), (4, 4 + height / 2), (width, 4 + height)], _pen(rng, spacing))
  return plane[:, :: pick(rng, (1, -1))]


def _bracket(rng: Rng, spacing: float) -> Plane:
  height, width = spacing * rng.uniform(0.8, 2), spacing * log_uniform(rng, 5, 30)
  plane = _canvas(height, width)
  stroke(
    plane, [(4, height), (4, 4), (width, 4), (width, pick(rng, (4, height)))], _pen(rng, spacing)
  )
  stamp(plane, lettering.typeset(rng, pick(rng, ("1.", "2.")), height * 0.8), 9, round(spacing))
  return plane[:: pick(rng, (1, 1, -1))]


def chord_grid(rng: Rng, spacing: float, pen: float = 0.0) -> Plane:
  """A guitar chord diagram."""
  across, down = spacing * rng.uniform(0.5, 0.95), spacing * rng.uniform(0.6, 1.2)
  frets, pen = int(rng.integers(3, 6)), pen or _pen(rng, spacing) * 0.7
  strings = pick(rng, (6, 6, 6, 4))
  plane = _canvas(frets * down, (strings - 1) * across)
  for string in range(strings):
    x = 4 + string * across
    fine_stroke(plane.T, np.array([4, 4 + frets * down]), np.array([x, x]), pen)
    if chance(rng, 0.5):
      centre = (round(x), round(4 + (rng.integers(frets) + 0.5) * down))
      cv2.circle(plane, centre, round(across * rng.uniform(0.25, 0.35)), 255, -1, cv2.LINE_AA)
  for fret in range(frets + 1):
    nut = not fret and chance(rng, 0.5)
    ends, row = np.array([4, 4 + (strings - 1) * across]), np.full(2, 4 + down * fret)
    fine_stroke(plane, ends, row, pen * (1 + 1.5 * nut))
  return plane


def _caption(rng: Rng, spacing: float) -> Plane:
  """Words, bare or underlined or boxed."""
  text = lettering.words(rng, int(rng.integers(1, 6)))
  size = spacing * log_uniform(rng, 1, 3)
  ink = np.pad(lettering.typeset(rng, text.title(), size, chance(rng, 0.15)), round(size / 4) + 2)
  bottom, right = ink.shape[0] - 4, ink.shape[1] - 4
  if chance(rng, 0.45):
    stroke(ink, [(3, bottom), (right, bottom)], _pen(rng, spacing))
  elif chance(rng, 0.3):
    _box(ink, 3, 3, right, bottom, _pen(rng, spacing))
  return ink


def _title(rng: Rng, spacing: float) -> Plane:
  text = lettering.words(rng, int(rng.integers(1, 3))).upper()
  return lettering.typeset(rng, text, spacing * log_uniform(rng, 2.5, 14), chance(rng, 0.15))


def _paragraph(rng: Rng, spacing: float) -> Plane:
  size = spacing * log_uniform(rng, 0.8, 2)
  rows = int(rng.integers(2, 7))
  plane = _canvas(rows * size * 1.25, size * rng.uniform(10, 25))
  for row in range(rows):
    stamp(
      plane, lettering.typeset(rng, lettering.words(rng, 10), size), round(row * size * 1.25), 0
    )
  return plane


def _handwriting(rng: Rng, spacing: float) -> Plane:
  return lettering.scribble(
    rng, round(spacing * rng.uniform(8, 25)), spacing * rng.uniform(0.6, 1.2)
  )


def _woodcut(rng: Rng, spacing: float) -> Plane:
  """An ornament of solid shapes and close hatching."""
  plane = _canvas(spacing * rng.uniform(3, 9), spacing * rng.uniform(3, 9))
  shapes = clouds(rng, plane.shape, spacing * rng.uniform(0.5, 1.5))
  hatching = np.sin(np.arange(len(plane)) * 2 * np.pi / max(3.5, 0.25 * spacing))[:, None]
  plane[shapes + 0.8 * hatching > 0.4] = 255
  _box(plane, 3, 3, plane.shape[1] - 4, plane.shape[0] - 4, _pen(rng, spacing))
  return plane


def _border(rng: Rng, spacing: float) -> Plane:
  """A band of one printer's flower, repeated."""
  side = round(spacing * rng.uniform(0.8, 2))
  quarter = clouds(rng, (side, side), spacing * rng.uniform(0.15, 0.4) + 1) > rng.uniform(-0.2, 0.6)
  flower = np.block([[quarter, quarter[:, ::-1]], [quarter[::-1], quarter[::-1, ::-1]]])
  return _blurred(np.tile(flower, (pick(rng, (1, 2)), int(rng.integers(3, 10)))) * np.uint8(255))


def _blurred(plane: Plane) -> Plane:
  return cv2.GaussianBlur(np.pad(plane, 2), (3, 3), 0.6)


_LOOKALIKES = (
  *[(SYMBOL, make) for make in (_rule, _rule, _hairpin, _bracket, chord_grid, _woodcut, _border)],
  *[(TEXT, make) for make in (_caption, _caption, _title, _paragraph, _handwriting)],
)
