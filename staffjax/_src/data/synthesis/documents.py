"""Blocks with level lines and no staff: tables, forms, ruled writing, lyrics, staffless neumes."""

import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Plane, fine_stroke, stamp, stroke


def any_block(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  return pick(rng, (table, table, form, ruled_writing, neume_rows, neume_rows, prose))(
    rng, height, width, spacing
  )


def table(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  plane, pen = np.zeros((height, width), np.uint8), _pen(rng, spacing)
  pitch = spacing * log_uniform(rng, 1.2, 4.5)
  rows = np.arange(4, height - 4, pitch)[: rng.integers(3, 16)]
  shares = np.cumsum(rng.uniform(1, 3, rng.integers(2, 9)))
  columns = 4 + np.r_[0, shares] / shares[-1] * (width - 8) * rng.uniform(0.5, 1)
  for row in rows:
    _rule(plane, columns[0], columns[-1], row, pen)
  for x in pick(rng, (columns, columns, columns, columns[[0, -1]], ())) if len(rows) else ():
    _rule(plane.T, rows[0], rows[-1], x, pen)
  size, filled = pitch * rng.uniform(0.45, 0.75), rng.uniform(0.55, 1)
  for row in rows[:-1]:
    for left, cell in zip(columns, np.diff(columns), strict=False):
      if chance(rng, filled):
        text = pick(rng, (lettering.words(rng, int(rng.integers(1, 3))), str(rng.integers(2000))))
        ink = lettering.typeset(rng, text, size)[:, : max(1, round(cell - size))]
        stamp(plane, ink, round(row + (pitch - len(ink)) / 2), round(left + size / 2))
  return plane


def form(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  """Captions, each with a line to write on."""
  plane, pen = np.zeros((height, width), np.uint8), _pen(rng, spacing)
  size = spacing * log_uniform(rng, 1, 2.2)
  for row in np.arange(1.5 * size, height - 4, size * rng.uniform(1.4, 3)):
    caption = lettering.typeset(rng, lettering.words(rng, 1).title() + ":", size)
    stamp(plane, caption, round(row) - len(caption), 4)
    _rule(plane, caption.shape[1] + size, width * pick(rng, (0.98, rng.uniform(0.5, 1))), row, pen)
    if chance(rng, 0.4):
      entry = lettering.scribble(rng, width // 3, 0.7 * size)
      stamp(plane, entry, round(row - 1.4 * size), caption.shape[1] + round(2 * size))
  return plane


def ruled_writing(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  """An exercise book, or a scribe's ruled text."""
  plane, pen = np.zeros((height, width), np.uint8), _pen(rng, spacing)
  pitch, gothic = spacing * log_uniform(rng, 1.3, 4), chance(rng, 0.4)
  for row in np.arange(pitch, height - 4, pitch):
    _rule(plane, 2, width - 2, row, pen * 0.8)
    length = round(width * pick(rng, (1, 1, rng.uniform(0.3, 1))))
    if gothic:
      words = lettering.book_hand(rng, length, 0.45 * pitch, 0.18, 0.44)
      stamp(plane, words, round(row - 0.9 * pitch), 0)
    elif chance(rng, 0.9):
      stamp(plane, lettering.scribble(rng, length, 0.45 * pitch), round(row - 0.9 * pitch), 0)
  return plane


def prose(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  plane, size = np.zeros((height, width), np.uint8), spacing * log_uniform(rng, 1.2, 2.6)
  line = lettering.typeset(rng, lettering.words(rng, 40), size, chance(rng, 0.2))
  for row in np.arange(0, height - len(line), size * rng.uniform(1.1, 1.7)):
    stamp(plane, np.roll(line, rng.integers(line.shape[1]), axis=1), round(row), 0)
  return plane


def letter(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  """Old handwriting, with long dashes, underlining and words struck out."""
  plane, size = np.zeros((height, width), np.uint8), spacing * log_uniform(rng, 0.6, 3)
  nib = lettering.Nib.draw(rng, 2 * size) if chance(rng, 0.5) else None
  slope, struck = rng.normal(0, 0.015), pick(rng, (0.05, 0.3, 1))
  for row in np.arange(size, height - 3 * size, size * rng.uniform(1.2, 3.2)):
    left = round(size * pick(rng, (1, 1, rng.uniform(1, 8))))
    stamp(plane, lettering.scribble(rng, width - left, size, nib), round(row), left)
    for _ in range(rng.poisson(struck)):
      xs = rng.uniform(0, width) + np.linspace(0, size * log_uniform(rng, 3, 40), 6)
      ys = row + size * (pick(rng, (0.9, 1.5, 2.1)) + rng.normal(0, 0.04, 6)) + slope * (xs - xs[0])
      stroke(plane, np.c_[xs, ys], size * rng.uniform(0.06, 0.16))
  return plane


def lyrics(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  """Verses whose long syllables have extenders, one under another like the lines of a staff."""
  plane, pen = np.zeros((height, width), np.uint8), _pen(rng, spacing) * 0.8
  size = spacing * rng.uniform(1.3, 2.2)
  rows = np.arange(size, height - 0.3 * size, size * rng.uniform(0.95, 1.4))
  x, held = 3 * spacing, rng.uniform(0.3, 0.9)
  while x < width - 6 * spacing:
    long = chance(rng, held)
    end = min(width - spacing, x + spacing * (log_uniform(rng, 8, 70) if long else 5))
    for row in rows:
      ink = lettering.typeset(rng, lettering.syllable(rng), size)
      stamp(plane, ink, round(row) - len(ink) + 1, round(x))
      if long and chance(rng, 0.9):
        _rule(plane, x + ink.shape[1] + 3, end, row, pen)
    x = end + spacing
  return plane


def neume_rows(rng: Rng, height: int, width: int, spacing: float) -> Plane:
  """Staffless notation whose signs are mostly level strokes in a row, as Byzantine neumes are."""
  plane = np.zeros((height, width), np.uint8)
  unit, weight = spacing * log_uniform(rng, 1.2, 3.2), spacing * log_uniform(rng, 0.1, 0.35)
  level, gap = rng.uniform(0.5, 0.95), rng.uniform(0.08, 0.6)
  for row in np.arange(1.2 * unit, height - 1.6 * unit, unit * rng.uniform(2, 3.6)):
    x = unit
    while x < width - 2 * unit:
      length = unit * rng.uniform(0.8, 1.4)
      if chance(rng, level):
        curl = [(x + 0.15 * unit, row - 0.25 * unit)] * chance(rng, 0.4)
        stroke(plane, [*curl, (x, row), (x + length, row - rng.uniform(0, 0.05) * unit)], weight)
      else:
        length /= 2
        turn = np.linspace(0, rng.uniform(2, 5), 8) + rng.uniform(0, 6)
        arc = np.stack([1 + np.cos(turn), np.sin(turn)], axis=1) * length / 2
        stroke(plane, arc + (x, row), weight)
      if chance(rng, 0.35):
        above = np.array([x + length / 2, row + pick(rng, (-0.45, -0.45, 0.35)) * unit])
        stroke(plane, above + rng.normal(0, 0.13 * unit, (3, 2)), weight)
      if chance(rng, 0.7):
        words = lettering.typeset(rng, lettering.syllable(rng), 0.7 * unit)
        stamp(plane, words, round(row + 0.6 * unit), round(x))
      x += length + gap * unit
  return plane


def _pen(rng: Rng, spacing: float) -> float:
  return max(1.0, spacing * log_uniform(rng, 0.06, 0.18))


def _rule(plane: Plane, left: float, right: float, row: float, pen: float) -> None:
  if right > left:
    fine_stroke(plane, np.array([left, right]), np.array([row, row]), pen)
