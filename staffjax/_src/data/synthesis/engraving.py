"""Printed music: an engraver lays it out without staff lines, and we rule those."""

import contextlib

import cv2
import numpy as np

from staffjax._src.data.synthesis import music
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, pick
from staffjax._src.data.synthesis.drawing import Drawing, Plane
from staffjax._src.data.synthesis.engravers import excerpts, lilypond, musescore, verovio
from staffjax._src.data.synthesis.engravers.layout import Layout, RefusedError
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError, UsageError

ENGRAVERS = ("verovio", "musescore", "lilypond")
_PROGRAMS = {"musescore": musescore, "lilypond": lilypond}
# The square staff spacings that a measure of one staff takes, at the least.
_MEASURE_AREA = 290
_ATTEMPTS = 6


def require_engraver(name: str) -> None:
  """Says how to install it, if it is missing."""
  if name in _PROGRAMS:
    _PROGRAMS[name].program()


def installed_engravers() -> list[str]:
  found = []
  for name in ENGRAVERS:
    with contextlib.suppress(UsageError):
      require_engraver(name)
      found.append(name)
  return found


def engrave_random(
  rng: Rng, height: int, width: int, spacing: float, texture: str, flush: bool = False
) -> Drawing:
  options = music.layout_options(rng, texture)
  laid = verovio.lay_out(rng, music.compose(rng, texture), height, width, spacing, **options)
  cleared = texture == "tablature" and chance(rng, 0.5)
  return _print(rng, laid, spacing, flush=flush, cleared=cleared)


def engrave_score(
  rng: Rng, height: int, width: int, spacing: float, engraver: str, scores: str
) -> Drawing:
  """A part of one of the MusicXML files in the folder `scores`."""
  measures = height * width / spacing**2 / _MEASURE_AREA
  for _ in range(_ATTEMPTS):
    path = pick(rng, excerpts.score_files(scores))
    part = excerpts.excerpt(rng, path, measures)
    try:
      if engraver in _PROGRAMS:
        laid = _PROGRAMS[engraver].lay_out(rng, part, height, width, spacing)
      else:
        laid = verovio.lay_out(rng, part.xml, height, width, spacing)
      if not laid.staves or len(laid.staves) % part.staves:
        raise RefusedError("its staves do not make whole systems")
    except RefusedError as error:
      refusal = error
    else:
      return _print(rng, laid, spacing)
  raise InputError(
    f"{path}: {engraver} could not engrave it ({refusal}), nor {_ATTEMPTS - 1} other excerpts. "
    "Check that it opens these scores."
  )


def _print(
  rng: Rng, laid: Layout, spacing: float, *, flush: bool = False, cleared: bool = False
) -> Drawing:
  symbols, text = laid.symbols, laid.text
  # A system taller than the page runs off it.
  staves = [staff for staff in laid.staves if staff.lines[0][0, 1] < len(symbols)]
  by_hand = chance(rng, 0.15)
  if by_hand:
    symbols = _unsteady(rng, symbols, spacing)
  if staves and not by_hand and chance(rng, 0.5):
    ruling = Ruling(thickness=staves[0].thickness)
  else:
    ruling = Ruling.draw(rng, spacing, by_hand)
  lines = np.zeros_like(symbols)
  ruled = rule_staves(rng, lines, staves, ruling, spacing)
  if flush and not by_hand:
    symbols = cv2.max(symbols, _shared_with(symbols, lines, spacing))
  if cleared:
    _clear_behind_frets(lines, cv2.max(symbols, text), ruled, spacing)
  size = max(laid.per_system, 1)
  return Drawing(
    planes=cv2.merge([lines, symbols, text, np.zeros_like(text)]),
    spacing=spacing,
    staves=ruled,
    systems=tuple(tuple(range(len(ruled))[n : n + size]) for n in range(0, len(ruled), size)),
    printed=True,
  )


def _clear_behind_frets(
  lines: Plane, ink: Plane, staves: tuple[Staff, ...], spacing: float
) -> None:
  """Modern tablature clears the line behind each number."""
  behind = cv2.dilate(ink, np.ones((5, round(spacing * 0.3) | 1), np.uint8))
  for staff in staves:
    if len(staff.lines) != 5 and len(staff.lines) > 1:
      top, bottom = staff.lines[0][0, 1] - spacing, staff.lines[-1][0, 1] + spacing
      rows = slice(max(0, int(top)), int(bottom))
      lines[rows][behind[rows] > 0] = 0


def _shared_with(symbols: Plane, lines: Plane, spacing: float) -> Plane:
  """The lines, through their whole thickness, in each column where a symbol reaches into them."""
  shared = cv2.inRange(cv2.min(symbols, lines), 64, 255)
  inked = cv2.inRange(lines, 1, 255)
  for _ in range(round(spacing / 2)):
    shared = cv2.dilate(shared, np.ones((3, 1), np.uint8)) & inked
  return lines & shared


def _unsteady(rng: Rng, plane: Plane, spacing: float) -> Plane:
  """Bends type a little, so that it looks written, punched by hand or cut in wood."""
  ys, xs = np.indices(plane.shape, np.float32)
  amount = rng.uniform(0.02, 0.09) * spacing
  xs += amount * clouds(rng, plane.shape, 1.3 * spacing)
  ys += amount * clouds(rng, plane.shape, 1.3 * spacing)
  return cv2.remap(plane, xs, ys, cv2.INTER_LINEAR)
