"""Manuscript pages: neumes or letters on hand-ruled staves, with text, rubrics and initials."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.drawing import Drawing, Plane, fill, stamp, stroke
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff

_NOTATIONS = ("square", "square", "square", "gothic", "gothic", "cursive", "mensural", "letters")
_EARLY_NOTATIONS = ("square", "square", "gothic", "cursive", "cursive")


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Scribe:
  """One page's hand. Lengths are in pixels."""

  notation: str
  lines: int
  spacing: float
  note: float
  hairline: float
  x_height: float
  weight: float
  pitch: float
  crowding: float
  typeset: bool


def write_chant(
  rng: Rng, height: int, width: int, spacing: float, count: int | None = None
) -> Drawing:
  """`count` fixes the lines in a staff. With 0 the neumes stand on bare parchment."""
  notation = pick(rng, _NOTATIONS if count is None else _EARLY_NOTATIONS)
  if count is None:
    count = {"letters": 6, "mensural": 5}.get(notation) or pick(rng, [4] * 10 + [5] * 3 + [3])
  weight = rng.uniform(0.1, 0.24)
  scribe = _Scribe(
    notation=notation,
    lines=count,
    spacing=spacing,
    note=spacing * rng.uniform(0.35, 0.95),
    hairline=spacing * rng.uniform(0.04, 0.11),
    x_height=spacing * rng.uniform(0.8, 1.8),
    weight=weight,
    pitch=weight * rng.uniform(1.1, 1.5) + 0.2,
    crowding=rng.uniform(0.7, 2.6),
    typeset=chance(rng, 0.3),
  )
  lines, notes, text, rubric = (np.zeros((height, width), np.uint8) for _ in range(4))
  staff_height = max(scribe.lines - 1, 2) * spacing
  gap = max(scribe.x_height * rng.uniform(1.6, 2.6), 1.7 * spacing)
  if scribe.lines == 1:
    gap *= rng.uniform(1, 2.2)
  staves, top = [], 1.5 * spacing
  while top + staff_height + gap < height:
    left, right = spacing, width - spacing
    if chance(rng, 0.12):
      for row in np.arange(top, top + staff_height + gap - scribe.x_height, 2.3 * scribe.x_height):
        _write_line(rng, scribe, text, rubric, left, right, row + scribe.x_height)
      top += staff_height + gap + scribe.x_height
      continue
    if chance(rng, 0.3):
      capital = lettering.initial(rng, (staff_height + gap) * rng.uniform(0.45, 0.95))
      inline = chance(rng, 0.4)
      x = rng.uniform(left, right) if inline else 0
      stamp(
        rubric if chance(rng, 0.8) else text,
        capital,
        round(top + staff_height + gap * 0.8) - len(capital),
        round(x),
      )
      left += 0 if inline else capital.shape[1]
    if chance(rng, 0.15):
      stop = rng.uniform(0.5, 0.85) * width
      _write_line(rng, scribe, rubric, rubric, stop + spacing, right, top + staff_height * 0.7)
      right = stop
    if right - left > 6 * spacing:
      first = top + spacing * (scribe.lines == 1)
      if scribe.lines:
        staves.append(straight_staff(left, right, first, scribe.lines, spacing))
      if chance(rng, 0.95) or scribe.lines < 2:
        _write_notes(rng, scribe, notes, left, right, top, staff_height)
    baseline = top + staff_height + (gap + scribe.x_height) * rng.uniform(0.48, 0.56)
    _write_line(rng, scribe, text, rubric, left, width - spacing, baseline)
    top += staff_height + gap
  ruled = rule_staves(rng, lines, staves, Ruling.draw(rng, spacing, chance(rng, 0.85)), spacing)
  return Drawing(planes=cv2.merge([lines, notes, text, rubric]), spacing=spacing, staves=ruled)


def _write_line(
  rng: Rng, scribe: _Scribe, text: Plane, rubric: Plane, left: float, right: float, baseline: float
) -> None:
  size = scribe.x_height
  while right - left > 3 * size:
    length = round(min(right - left, size * rng.uniform(6, 30)))
    if scribe.typeset:
      line = lettering.typeset(rng, lettering.words(rng, 5), 2.1 * size, chance(rng, 0.6))
      line, rise = line[:, :length], 1.5 * size
    elif scribe.notation == "letters":
      line, rise = lettering.scribble(rng, length, size), 2 * size
    else:
      line, rise = lettering.book_hand(rng, length, size, scribe.weight, scribe.pitch), 1.75 * size
    stamp(rubric if chance(rng, 0.13) else text, line, round(baseline - rise), round(left))
    left += line.shape[1]


def _write_notes(
  rng: Rng, scribe: _Scribe, plane: Plane, left: float, right: float, top: float, height: float
) -> None:
  half = scribe.spacing / 2
  lowest = round(height / half)
  clef = top + scribe.spacing * rng.integers(0, 2)
  for side in (-1, 1):
    _square(plane, left + half, clef + side * half * 0.7, scribe.note * 0.8, half * 0.8, 0.15)
  stroke(plane, [(left + half * 0.4, clef - half), (left + half * 0.4, clef + half)], half * 0.3)

  x, step = left + 2 * scribe.spacing, lowest // 2
  while x < right - 2 * scribe.spacing:
    if chance(rng, 0.07):
      reach = rng.uniform(-0.3, 1.2) * scribe.spacing
      stroke(plane, [(x, top - reach), (x + rng.normal(), top + height + reach)], scribe.hairline)
      x += scribe.spacing
    previous = None
    for _ in range(pick(rng, (1, 1, 1, 2, 2, 3, 5))):
      step = int(np.clip(step + pick(rng, (-2, -1, -1, 0, 1, 1, 2)), -1, lowest + 1))
      here = np.array([x, top + step * half + rng.normal(0, 0.1 * half)])
      x += _write_note(rng, scribe, plane, here, previous)
      previous = here
    x += scribe.spacing * scribe.crowding * rng.uniform(0.4, 1.6)


def _write_note(
  rng: Rng, scribe: _Scribe, plane: Plane, here: np.ndarray, previous: np.ndarray | None
) -> float:
  """Writes one note, joined to `previous` where the notation does that; returns its width."""
  (x, y), size, spacing = here, scribe.note * rng.uniform(0.9, 1.1), scribe.spacing
  diamond = here + size * np.array([(0, -0.7), (0.5, 0), (0, 0.7), (-0.5, 0)])
  if scribe.notation == "letters":
    letter = lettering.typeset(rng, pick(rng, "abcdefgh0123457"), spacing * 1.3, chance(rng, 0.4))
    stamp(plane, letter, round(y - len(letter) / 2), round(x))
    return spacing
  if scribe.notation == "mensural":
    if chance(rng, 0.4):
      fill(plane, diamond)
    else:
      lettering.pen_path(plane, np.vstack([diamond, diamond[:1]]), size * np.array([0.12, -0.12]))
    if chance(rng, 0.7):
      side = pick(rng, (-1, 1))
      stroke(
        plane, [(x, y + side * 0.6 * size), (x, y + side * 2.6 * spacing)], scribe.hairline * 1.4
      )
    return size * 1.5
  if scribe.notation in ("gothic", "cursive"):
    heavy = scribe.notation == "gothic"
    nib = size * (0.3 if heavy else 0.13) * np.array([1, -0.9])
    path = [here - size * 0.22, here + size * 0.22]
    if not heavy and chance(rng, 0.5):
      path = [here + (-0.6 * size, 0), here + (0, 0.1 * size), here + (0.6 * size, -0.1 * size)]
    if previous is not None and chance(rng, 0.6):
      path.insert(0, previous)
    lettering.pen_path(plane, np.array(path), nib)
    if chance(rng, 0.45):
      foot = here + (0 if heavy else -0.4 * spacing, spacing * rng.uniform(0.9, 2))
      lettering.pen_path(plane, np.array([here, foot]), nib * 0.7)
    return size
  if previous is not None and y > previous[1] and chance(rng, 0.35):
    fill(plane, here + (diamond - here) * 0.9)
    return size * 0.9
  if chance(rng, 0.05):
    # The slanted band of a porrectus, or a long note lying on the line.
    _square(plane, x + size, y, 3 * size, size * 0.9, pick(rng, (0, 0.35)))
    return 3 * size
  _square(plane, x, y, size, size * rng.uniform(0.85, 1.15), rng.normal(-0.05, 0.07))
  if previous is not None:
    stroke(plane, [(x - size / 2, previous[1]), (x - size / 2, y)], scribe.hairline)
  elif chance(rng, 0.4):
    edge = x + pick(rng, (-0.45, 0.45)) * size
    stroke(plane, [(edge, y), (edge, y + spacing * rng.uniform(0.8, 1.7))], scribe.hairline)
  return size * pick(rng, (1, 1, 1, 0.1))


def _square(plane: Plane, x: float, y: float, width: float, height: float, slope: float) -> None:
  corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2)
  fill(plane, corners + np.outer(corners[:, 0], (0, slope)) + (x, y))
