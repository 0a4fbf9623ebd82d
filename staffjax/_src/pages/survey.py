"""Measures a page's staff spacing and direction, before anything knows where the staves are.

Thin dark lines are kept and all else dropped. A staff then puts a comb into the autocorrelation
of a window's projection along its lines. All projections come from one Fourier transform, each
as a slice through the origin.
"""

import dataclasses
import functools

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.pages.page import Gray

_WINDOW = 192
# The windows that are read, and the places along each side of the page to choose them from.
_GLANCE, _LOOK = (5, 5), (14, 14)
_SPARSE = np.arange(0, _WINDOW, 24)
_ANGLES = np.arange(-90, 90, 1.0)
_SPACINGS = np.geomspace(4.5, 38, 120)
# Shrinking the page brings wider spacings into the window.
_SHRINKS, _WIDEST = (2, 4, 8), 125
_PLAIN, _CERTAIN, _LIKELY, _PLAUSIBLE = 0.2, 0.11, 0.05, 0.006


@dataclasses.dataclass(frozen=True, kw_only=True)
class Survey:
  """Attributes:
  spacing: Pixels between the centres of neighbouring lines; None if no staff shows.
  angle: Degrees from -90 to 90, positive where staves descend to the right.
  strength: The comb's share of the lines' energy: about 0.1 to 0.5 on a clear page.
  """

  spacing: float | None = None
  angle: float = 0.0
  strength: float = 0.0

  @property
  def certain(self) -> bool:
    """A clear comb that a window holds at full size. Nothing but staves gives that."""
    return self.strength > _CERTAIN and (self.spacing or 0) < _SPACINGS[-3]


def survey(gray: Gray) -> Survey:
  return likeliest(candidates(gray))


def candidates(gray: Gray) -> list[Survey]:
  """The best comb at each level, from fine to coarse; just one if that is beyond doubt."""
  glance = _comb(gray, 1, _GLANCE)
  # A slope must be measured on the whole page, since the page may be turned by it.
  if glance.certain and glance.strength > _PLAIN and abs(glance.angle) < 2:
    return [glance]
  found = [_comb(gray, 1)]
  if not found[0].certain:
    top, left = (max(0, n // 2 - 2 * _WINDOW) for n in gray.shape)
    middle = gray[top : top + 4 * _WINDOW, left : left + 4 * _WINDOW]
    tiny = _comb(cv2.resize(middle, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC), 0.5)
    if (tiny.spacing or 0) < 9 and tiny.strength > _LIKELY:
      found.insert(0, tiny)
    for level in _SHRINKS:
      if min(gray.shape) >= 64:
        gray = cv2.resize(gray, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        found.append(_comb(gray, level))
  return [c for c in found if c.strength > _PLAUSIBLE and (c.spacing or 0) < _WIDEST]


def likeliest(found: list[Survey]) -> Survey:
  """From afar, rows of text look like staff lines, so a coarser comb must be clearly better."""
  best = Survey()
  for candidate in found:
    # Thick lines can answer at about half their spacing. Rows of text lie much further apart.
    near = (candidate.spacing or 0) < 2.5 * (best.spacing or 0)
    if (near or best.strength < _LIKELY) and candidate.strength > (1.5 + near / 2) * best.strength:
      best = candidate
  return best


def _comb(gray: Gray, level: float, effort: tuple[int, int] = _LOOK) -> Survey:
  """`level` is the page's pixels in one of `gray`."""
  power = np.zeros((_WINDOW, _WINDOW), np.float32)
  windows = _busy_windows(gray, *effort)
  for ridges in windows:
    spectrum = cv2.dft(ridges, flags=cv2.DFT_COMPLEX_OUTPUT)
    spectrum *= spectrum
    energy = spectrum[..., 0] + spectrum[..., 1]
    power += energy / (float(energy.sum()) + 1e-6)
  slices = cv2.remap(power, *_polar_grid(), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
  # Curved staves spread over a few degrees.
  slices = slices + 0.5 * (np.roll(slices, 1, 0) + np.roll(slices, -1, 0))
  # In small products. A large one wakes OpenBLAS's threads, which then spin for about 0.1 s.
  bands = slices.reshape(18, -1, slices.shape[1]) / max(len(windows), 1)
  one, two, half, third = ((bands @ wave).reshape(len(slices), -1) for wave in _waves())
  scores = np.minimum(one, 2 * two) + 0.5 * np.minimum(one, two)
  # A comb also answers at multiples of its spacing, and beams can answer at half of it.
  scores -= np.maximum(np.maximum(half, third), 0) * 1.2 + 0.5 * np.maximum(two - one, 0)
  row, column = np.unravel_index(scores.argmax(), scores.shape)
  # Wavy staves are steepest over the longest stretch, so take the middle of all their slopes.
  turns = (_ANGLES - _ANGLES[row] + 90) % 180 - 90
  near = scores[:, max(0, column - 4) : column + 5].max(axis=1)
  weights = np.maximum(near - 0.2 * near[row], 0) * (np.abs(turns) < 45)
  angle = (_ANGLES[row] + weights @ turns / max(weights.sum(), 1e-9) + 90) % 180 - 90
  spacing, strength = float(_SPACINGS[column]) * level, float(scores[row, column])
  return Survey(spacing=spacing, angle=round(float(angle), 1), strength=strength)


def _busy_windows(gray: Gray, count: int, across: int) -> list[Float[np.ndarray, "window window"]]:
  """The thin dark lines in windows spread over the inked parts of the page."""
  short = [max(0, _WINDOW - n) for n in gray.shape]
  if any(short):
    gray = cv2.copyMakeBorder(gray, 0, short[0], 0, short[1], cv2.BORDER_CONSTANT, value=255)
  tops, lefts = (_starts(n, min(across, 2 * n // _WINDOW - 1)) for n in gray.shape)
  # Sparse rows and columns cross lines of any direction.
  rows, columns = ((starts[:, None] + _SPARSE).ravel() for starts in (tops, lefts))
  along = _roughness(gray[rows], lefts)
  down = _roughness(cv2.transpose(gray.take(columns, axis=1)), tops)
  busy = (along + down.T).ravel()
  inked = np.flatnonzero(busy >= 0.35 * np.quantile(busy, 0.9) + 0.65 * busy.min())
  chosen = inked[np.unique(np.linspace(0, len(inked) - 1, count).astype(int))]
  windows = []
  for top, left in zip(tops[chosen // len(lefts)], lefts[chosen % len(lefts)], strict=True):
    place = gray[top : top + _WINDOW, left : left + _WINDOW]
    ridges = cv2.morphologyEx(place, cv2.MORPH_BLACKHAT, np.ones((7, 7), np.uint8))
    # The root keeps black notes and letters from drowning faint lines.
    soft = np.sqrt(cv2.GaussianBlur(ridges.astype(np.float32), (5, 5), 0.8) + 2)
    windows.append((soft - cv2.blur(soft, (15, 15))) * _taper())
  return windows


def _starts(length: int, count: int) -> np.ndarray:
  """Evenly spread, and clear of the margins where they are few."""
  margin = max(0.0, (length / count - _WINDOW) / 2)
  return np.linspace(margin, length - _WINDOW - margin, count).astype(int)


def _roughness(rows: Gray, starts: np.ndarray) -> np.ndarray:
  """For the sparse rows of each band of windows, in the window at each of `starts`."""
  total = cv2.integral(cv2.absdiff(rows[:, 2:], rows[:, :-2]))[:: len(_SPARSE)]
  return np.diff(total[:, starts + _WINDOW - 2] - total[:, starts], axis=0)


@functools.cache
def _taper() -> np.ndarray:
  ramp = np.minimum(np.hanning(_WINDOW) * 3, 1).astype(np.float32)
  return np.outer(ramp, ramp)


@functools.cache
def _polar_grid() -> tuple[np.ndarray, np.ndarray]:
  radii, angles = np.arange(_WINDOW // 2), np.radians(_ANGLES)[:, None]
  return (-radii * np.sin(angles)).astype(np.float32), (radii * np.cos(angles)).astype(np.float32)


@functools.cache
def _waves() -> tuple[np.ndarray, ...]:
  """Turn a slice of the power spectrum into autocorrelation at 1, 2, ½ and ⅓ spacings."""
  phase = 2 * np.pi * np.arange(_WINDOW // 2)[:, None] / _WINDOW * _SPACINGS
  return tuple(np.cos(phase * multiple).astype(np.float32) for multiple in (1, 2, 1 / 2, 1 / 3))
