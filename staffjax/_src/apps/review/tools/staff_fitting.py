"""Fits staff lines to the ink near a gesture: a new staff, a moved line, another line count."""

import dataclasses
import statistics
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.apps.review.tools import ink
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.geometry import (
  axes,
  length,
  line_spacing,
  nominal_spacing,
  resample,
)
from staffjax._src.pages.staves.staff import Polyline, Staff

MOST_LINES = 12
_BLOCK_SPACINGS = 3  # The width of the blocks in which lines are taken to be straight.
_MOST_BLOCKS = 64
# Shares of a typical line's ink: below the first a line is none, above the second it surely is one.
_FAINTEST_LINE, _PLAIN_LINE = 0.2, 0.7

# Darkness at whole-pixel offsets across a guide line, averaged over blocks along it.
Profiles = Float[np.ndarray, "blocks offsets"]


@dataclasses.dataclass(frozen=True)
class _Band:
  """The page around a guide line, straightened. The middle offset of `profiles` is the guide."""

  guide: Polyline
  across: np.ndarray
  profiles: Profiles

  def line(self, offsets: np.ndarray) -> Polyline:
    """The polyline through one offset for each block."""
    return self.guide + (offsets - self.profiles.shape[1] // 2)[:, None] * self.across

  def strength(self, offsets: np.ndarray) -> float:
    rows = np.arange(self.profiles.shape[1])
    near = cv2.dilate(self.profiles, np.ones((1, 3), np.uint8))
    pairs = zip(offsets, near, strict=True)
    return float(np.median([np.interp(at, rows, profile, 0, 0) for at, profile in pairs]))


def new_staff(
  page: Page, staves: Sequence[Staff], start: np.ndarray, end: np.ndarray
) -> Staff | None:
  """The staff that a drag from one of its ends to the other runs through; None if no line shows."""
  guide = np.array([start, end])
  dx, dy = end - start
  if (dx if abs(dx) >= abs(dy) else dy) < 0:
    guide = guide[::-1]
  guess = ink.usual_spacing(page, staves)
  band = _band(page, guide, guess, round((9 if staves else 16) * guess))
  spacing = _period(band.profiles, guess if staves else None)
  rows = np.arange(band.profiles.shape[1])
  from_guide = np.abs(rows - len(rows) // 2) / spacing

  # Three neighbouring lines fix the course, and the staff grows outwards from them.
  shifted = [[np.interp(rows + k * spacing, rows, p, 0, 0) for p in band.profiles] for k in (-1, 1)]
  triples = (band.profiles + np.sum(shifted, axis=0)) * np.exp(-((from_guide / 4) ** 2))
  middle = _best_path(triples, spacing)
  found = {0: _snapped(band, middle, spacing)}
  for k in range(1, 9):  # Each from its neighbour, since ruling by hand is uneven.
    found[k] = _snapped(band, found[k - 1] + spacing, spacing)
    found[-k] = _snapped(band, found[1 - k] - spacing, spacing)
  strength = {k: band.strength(offsets) for k, offsets in found.items()}
  seed = max((-1, 0, 1), key=lambda k: strength[k])
  if strength[seed] < 0.02:
    return None
  first, last = _extent(strength, seed, statistics.mode([len(s.lines) for s in staves] or [5]))
  lines = tuple(band.line(found[k]) for k in range(first, last + 1))
  return Staff(lines=lines, spacing=line_spacing(lines), thickness=_thickness(band, found[seed]))


def moved(page: Page, staff: Staff, index: int, by: float, *, snap: bool) -> Staff:
  """With one line moved `by` pixels down across the staff, and then onto the ink nearest to it."""
  line = staff.lines[index] + axes(staff.angle)[1] * by
  others = [other for n, other in enumerate(staff.lines) if n != index]
  return _with_lines(staff, [*others, _on_ink(page, staff, line)[0] if snap else line])


def with_line_count(page: Page, staff: Staff, count: int) -> Staff:
  """Adds or drops outer lines, on the side where that leaves the most line on ink."""

  def inked(line: Polyline) -> float:
    """Ledger lines are as dark as a line, but leave gaps. Darkness decides only a tie."""
    snapped, darkness = _on_ink(page, staff, line)
    window = ink.window_around(page, [staff], snapped, 0)
    points = np.rint(resample(snapped, 500) - (window.left, window.top)).astype(int)
    x, y = points.clip(0, np.array(window.ink.shape[::-1]) - 1).T
    return length(line) * (ink.grown(window.ink, 1)[y, x].mean() + 0.05 * darkness)

  lines = list(staff.lines)
  step = axes(staff.angle)[1] * nominal_spacing(staff)
  while len(lines) < count:
    above, below = (_on_ink(page, staff, line)[0] for line in (lines[0] - step, lines[-1] + step))
    lines = [above, *lines] if inked(above) > inked(below) else [*lines, below]
  while len(lines) > count:
    lines = lines[1:] if inked(lines[0]) < inked(lines[-1]) else lines[:-1]
  return _with_lines(staff, lines)


def without_line(staff: Staff, index: int) -> Staff | None:
  lines = [line for n, line in enumerate(staff.lines) if n != index]
  return _with_lines(staff, lines) if lines else None


def with_end(page: Page, staff: Staff, end: int, point: np.ndarray) -> Staff | None:
  """Cut or prolonged, so that its start (0) or end (1) is level with `point`."""
  along = axes(staff.angle)[0] * (1 if end else -1)
  lines = []
  for line in staff.lines:
    outwards = line if end else line[::-1]
    reach, wanted = outwards @ along, float(point @ along)
    if wanted < reach[0] + nominal_spacing(staff):
      return None
    if wanted > reach[-1]:
      more = np.array([outwards[-1], outwards[-1] + along * (wanted - reach[-1])])
      more = _on_ink(page, staff, more if end else more[::-1])[0]
      outwards = np.concatenate([outwards, (more if end else more[::-1])[1:]])
    else:
      tip = [np.interp(wanted, reach, outwards[:, axis]) for axis in (0, 1)]
      outwards = np.concatenate([outwards[reach < wanted], [tip]])
    lines.append(outwards if end else outwards[::-1])
  return _with_lines(staff, lines)


def _extent(strength: dict[int, float], seed: int, usual: int) -> tuple[int, int]:
  """The first and last line of a staff: `usual` lines, unless the ink plainly says otherwise."""
  starts = [k for k in range(seed - usual + 1, seed + 1) if {k, k + usual - 1} <= strength.keys()]
  first = max(starts, key=lambda k: sum(strength[k + n] for n in range(usual)), default=seed)
  last = first + usual - 1 if starts else seed
  typical = float(np.median(sorted(strength[k] for k in range(first, last + 1))[-3:]))
  faintest = max(_FAINTEST_LINE * typical, 0.05 * strength[seed])
  while first < seed and strength[first] < faintest:
    first += 1
  while last > seed and strength[last] < faintest:
    last -= 1
  plain = max(_PLAIN_LINE * typical, faintest)
  while strength.get(first - 1, 0) > plain and last - first + 1 < MOST_LINES:
    first -= 1
  while strength.get(last + 1, 0) > plain and last - first + 1 < MOST_LINES:
    last += 1
  return first, last


def _with_lines(staff: Staff, lines: Sequence[Polyline]) -> Staff:
  down = axes(staff.angle)[1]
  ordered = tuple(sorted(lines, key=lambda line: float(resample(line, 9).mean(axis=0) @ down)))
  return Staff(lines=ordered, spacing=line_spacing(ordered), thickness=staff.thickness)


def _on_ink(page: Page, staff: Staff, line: Polyline) -> tuple[Polyline, float]:
  """The line drawn to the ink close to it, and that ink's darkness."""
  spacing = float(np.clip(nominal_spacing(staff), 6, 120))
  band = _band(page, line, spacing, round(spacing), axes(staff.angle)[1])
  middle = np.full(len(band.guide), float(band.profiles.shape[1] // 2))
  offsets = _snapped(band, middle, spacing)
  return band.line(offsets), band.strength(offsets)


def _band(
  page: Page, guide: Polyline, spacing: float, reach: int, across: np.ndarray | None = None
) -> _Band:
  if across is None:
    dx, dy = guide[-1] - guide[0]
    across = axes(np.degrees(np.arctan2(dy, dx)))[1]
  blocks = int(np.clip(length(guide) / (_BLOCK_SPACINGS * spacing), 2, _MOST_BLOCKS))
  columns = resample(guide, 16 * blocks)
  places = (columns + np.arange(-reach, reach + 1)[:, None, None] * across).astype(np.float32)
  # OpenCV samples only pictures of under 32,768 pixels a side.
  size = np.array(page.shape[::-1])
  left, top = np.clip(places.min(axis=(0, 1)) - 2, 0, size - 1).astype(int)
  right, bottom = np.clip(places.max(axis=(0, 1)) + 2, 1, size).astype(int)
  part = page.gray[top:bottom, left:right][:32766, :32766]
  places -= (left, top)
  gray = cv2.remap(part, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
  # A top-hat across the lines keeps thin ink, and drops beams, noteheads and shadows.
  upright = np.ones((max(5, round(0.6 * spacing)) | 1, 1), np.uint8)
  paper = cv2.morphologyEx(gray, cv2.MORPH_CLOSE, upright) + np.float32(1)
  thin = (1 - (gray + np.float32(1)) / paper).T
  # A line runs through a whole block, and a row of letters does not.
  samples = np.sort(thin.reshape(blocks, 16, -1), axis=1)
  profiles = samples[:, 2:10].mean(axis=1)
  profiles -= np.median(profiles, axis=1, keepdims=True)
  return _Band(resample(guide, blocks), across, cv2.GaussianBlur(profiles.clip(0), (3, 1), 0))


def _period(profiles: Profiles, usual: float | None) -> float:
  """The staff spacing, from the autocorrelation across the band."""
  size = profiles.shape[1]
  centred = (profiles - profiles.mean(axis=1, keepdims=True)) * np.hanning(size)
  power = (np.abs(np.fft.rfft(centred, 2 * size)) ** 2).sum(axis=0)
  score = np.fft.irfft(power)[: size // 3]
  peaks = [n for n in range(5, len(score) - 1) if score[n - 1] < score[n] >= score[n + 1]]
  best = max((score[n] for n in peaks), default=0)
  if best <= 0.1 * score[0]:
    return usual or size / 32
  lag = next(n for n in peaks if score[n] >= 0.7 * best)
  return lag + _vertex(*score[lag - 1 : lag + 2])


def _snapped(band: _Band, offsets: np.ndarray, spacing: float, reach: float = 0.35) -> np.ndarray:
  """The best course within `reach` spacings of `offsets`. With no ink there, it stays put."""
  rows, steps = np.arange(band.profiles.shape[1]), np.arange(-reach, reach + 1e-6, reach / 12)
  pairs = zip(offsets, band.profiles, strict=True)
  scores = np.array([np.interp(at + steps * spacing, rows, p, 0, 0) for at, p in pairs])
  scores -= 0.01 * np.abs(steps)
  return offsets + spacing * steps[_best_path(scores, 12 / reach).astype(int)]


def _best_path(scores: Profiles, spacing: float) -> np.ndarray:
  """One offset for each block, by the Viterbi algorithm: high scores, and few steps between."""
  rows = np.arange(scores.shape[1])
  steps = np.abs(rows[:, None] - rows) / spacing
  cost = max(float(np.median(scores.max(axis=1))), 0.02) * 6 * steps**2
  total, choices = scores[0], []
  for row in scores[1:]:
    options = total - cost
    choices.append(options.argmax(axis=1))
    total = options.max(axis=1) + row
  path = [int(total.argmax())]
  for choice in reversed(choices):
    path.append(int(choice[path[-1]]))
  return np.array(path[::-1], float)


def _thickness(band: _Band, offsets: np.ndarray) -> float:
  """The median width of a line's profile at half its height."""
  widths = []
  for at, profile in zip(np.rint(offsets).astype(int), band.profiles, strict=True):
    at = int(np.clip(at, 0, len(profile) - 1))
    low = np.r_[-1, np.flatnonzero(profile < profile[at] / 2), len(profile)]
    widths.append(low[low > at].min() - low[low < at].max() - 1)
  return float(np.clip(np.median(widths), 1, 20))


def _vertex(before: float, peak: float, after: float) -> float:
  """The offset of the top of the parabola through three samples."""
  return float((before - after) / min(2 * (before - 2 * peak + after), -1e-12))
