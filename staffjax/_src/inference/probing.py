"""Settles a page's staff spacing where the picture alone leaves it in doubt.

Faint lines between rows of heavy text are the usual case. The network then looks at a part of the
page at each likely scale, and the spacing is measured on the staves that it finds.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from staffjax._src.inference.framing import Framing
from staffjax._src.models.folder import Reading
from staffjax._src.pages import labels as label
from staffjax._src.pages import survey
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.pages.survey import Survey
from staffjax._src.staves import marks
from staffjax._src.staves.crossings import read_across
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.trace import trace_staves
from staffjax._src.system import pool

Classify = Callable[[Pixels], label.Labels]

# The side of the part, as the network sees it.
_PART = 1000
_CONVINCING, _BEYOND_DOUBT = 0.12, 0.2
# The share of a staff's lines that must show, under a convincing comb and under a weak one.
_INKED, _WHOLE = 0.5, 0.8
# Strokes follow one another at most this many spacings apart, as a rule.
_WIDEST_PITCH = 1.5


def measure(
  page: Page,
  pixels: Pixels,
  reading: Reading,
  classify: Classify | None,
  run: pool.Runner = pool.directly,
) -> Survey:
  """`classify` labels a part of `pixels`; None for a network that does not know staff lines."""
  found = run(functools.partial(survey.candidates, page.gray))
  guess = survey.likeliest(found)
  if classify is None or not reading.spacing or (len(found) == 1 and guess.certain):
    return guess
  rows = [comb for comb in found if _is_writing(page.gray, comb)]
  combs = [comb for comb in found if comb not in rows]
  guess = survey.likeliest(combs)
  if guess.strength > _BEYOND_DOUBT and all(_agree(guess, comb) for comb in combs):
    return guess

  row_angles = [comb.angle for comb in rows if comb.strength > _CONVINCING]
  plain = Survey(spacing=_spacing_by_marks(page.gray, reading), angle=[*row_angles, 0.0][0])
  least, broken = _CONVINCING, []
  for candidate in _different([*combs, plain], page, reading):
    labels, zoom = _labels_of_a_part(pixels, candidate, reading, classify)
    traced = run(functools.partial(trace_staves, labels))
    inked = _INKED if candidate.strength > _CONVINCING else _WHOLE
    staves = [staff for staff in traced if _is_clear(labels, staff, inked)]
    if spacings := [staff.spacing / zoom for staff in staves if len(staff.lines) > 2]:
      return dataclasses.replace(candidate, spacing=float(np.median(spacings)))
    if candidate.spacing and _are_broken_staves(labels, traced, candidate.spacing * zoom):
      broken.append(candidate)
    if staves:
      plain, least = dataclasses.replace(plain, angle=candidate.angle), _BEYOND_DOUBT
  # These outweigh a lone line, which in another direction may be a row of stems.
  if broken:
    return broken[0]
  # The middle of a page with few staves may be bare; but a weak comb with no staff is just text.
  return guess if guess.strength > least else plain


def _is_writing(gray: Gray, comb: Survey) -> bool:
  if comb.spacing is None or comb.spacing < marks.CLOSEST_ROWS:
    return False
  level = gray if abs(comb.angle) < 45 else gray.T
  return marks.are_writing(*marks.ink_on_cuts(level, comb.spacing), comb.spacing)


def _agree(guess: Survey, comb: Survey) -> bool:
  """A fine comb that is much weaker may still be the staves. A coarse one is their rows."""
  return comb.strength < 0.035 or (comb.spacing or 0) > 0.9 * (guess.spacing or 0)


def _spacing_by_marks(gray: Gray, reading: Reading) -> float | None:
  """For a page with no comb whose marks are too large for the network; otherwise None."""
  greatest = reading.spacing[1]
  spacing = marks.stroke_pitch(marks.ink_on_cuts(gray, greatest)[1]) / _WIDEST_PITCH
  return spacing if spacing > greatest else None


def _different(candidates: list[Survey], page: Page, reading: Reading) -> list[Survey]:
  """The first of those that would show the page to the network in the same way."""
  views: dict[tuple[float, ...], Survey] = {}
  for candidate in candidates:
    framing = Framing.of(page.shape, candidate, reading)
    view = round(4 * np.log(framing.zoom)), framing.quarter, round(framing.skew / 6)
    views.setdefault(view, candidate)
  return list(views.values())


def _labels_of_a_part(
  pixels: Pixels, candidate: Survey, reading: Reading, classify: Classify
) -> tuple[label.Labels, float]:
  """The labels of the middle of the page, and their zoom."""
  side = round(_PART / Framing.of(pixels.shape[:2], candidate, reading).zoom)
  top, left = (max(0, (n - side) // 2) for n in pixels.shape[:2])
  part = pixels[top : top + side, left : left + side]
  framing = Framing.of(part.shape[:2], candidate, reading)
  return classify(framing.forward(part)), framing.zoom


def _are_broken_staves(labels: label.Labels, staves: Sequence[Staff], spacing: float) -> bool:
  """Several staves at the comb's own spacing, however many gaps their lines have."""
  alike = [s for s in staves if len(s.lines) > 3 and abs(s.spacing / spacing - 1) < 0.1]
  return sum(_is_clear(labels, staff, 0) for staff in alike) > 1


def _is_clear(labels: label.Labels, staff: Staff, least_inked: float) -> bool:
  """At the wrong scale, a network finds scraps of staff in grids, shading and letters."""
  seen = np.hstack([read_across(labels, line, line, 2) for line in staff.lines])
  inked, bare = seen.any(axis=0).mean(), (seen == label.STAFF).any(axis=0).mean()
  is_long = np.ptp(staff.ends[:, 0]) > min(20 * staff.spacing, labels.shape[1] / 2)
  return bool(is_long and inked > least_inked and bare > 0.3)
