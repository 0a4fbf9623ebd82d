"""Turns the staff finder's maps into staves."""

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages.staves.staff import Staff

# For each row and column, out of 255: a line's centre is here; this is inside a staff.
Maps = UInt8[np.ndarray, "rows columns 2"]

# A column is about one spacing. A staff has `SHORTEST` of them that are `SURE` to be inside it, or
# else `LONG` that are more likely than not.
SHORTEST, LONG, SURE = 5, 25, 235
# By the count of lines. No page teaches staves of two, so a short pair is a double rule.
_SHORTEST_OF_FEW = {1: 8, 2: 2 * LONG}
# One or two lines with less confidence than this are rules.
_RULE = 0.8
# The least sum of three rows that makes a line.
FAINTEST = 100
_HALF = 128
# A line's place in its staff is the median over this many columns each way.
_SLOWLY = 10


def decode_staves(maps: Maps, row: float, column: float) -> list[Staff]:
  """The staves in pixels of a picture in which the maps' rows and columns have these sizes."""
  return propose_staves(maps, row, column)[0]


def propose_staves(maps: Maps, row: float, column: float) -> tuple[list[Staff], list[Staff]]:
  """As `decode_staves`, and then the staves that are too short and faint to take on trust.

  Each connected patch of the inside is one staff. Its commonest count of lines is the staff's,
  and the columns that have that count place them.
  """
  line, inside = cv2.split(maps)
  mass = cv2.boxFilter(line, cv2.CV_16U, (1, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
  padded = cv2.copyMakeBorder(line, 1, 1, 0, 0, cv2.BORDER_CONSTANT)
  # Opened, so that a bridge of a column or two does not join one staff to the next.
  body = cv2.morphologyEx((inside >= _HALF).view(np.uint8), cv2.MORPH_OPEN, np.ones((1, 3)))
  _, patches, boxes, _ = cv2.connectedComponentsWithStats(body)
  # An outer line lies on its patch's very edge.
  patches = cv2.dilate(patches.astype(np.float32), np.ones((5, 1), np.uint8))
  peaks = (line > padded[:-2]) & (line >= padded[2:]) & (mass >= FAINTEST) & (patches > 0)
  xs, ys = np.nonzero(peaks.T)
  centres = ys + (padded[ys + 2, xs].astype(np.float32) - padded[ys, xs]) / mass[ys, xs]
  strengths, owners = np.minimum(mass[ys, xs] / 255, 1), patches[ys, xs]
  sure = cv2.erode(inside, np.ones((1, SHORTEST), np.uint8))[ys, xs] >= SURE
  # In a small crop, a staff is long if it nearly fills it.
  kept = boxes[:, cv2.CC_STAT_WIDTH] >= min(LONG, 0.75 * line.shape[1])
  kept[owners[sure].astype(int)] = True
  staves: tuple[list[Staff], list[Staff]] = [], []
  for patch in np.flatnonzero(kept[1:] | (boxes[1:, cv2.CC_STAT_WIDTH] >= SHORTEST)) + 1:
    (own,) = (owners == patch).nonzero()
    staff = _staff(xs[own], centres[own], strengths[own], row, column) if len(own) else None
    if staff and (len(staff.lines) > 2 or staff.confidence >= _RULE):
      staves[not kept[patch]].append(staff)
  return staves


def _staff(
  xs: np.ndarray, ys: np.ndarray, strengths: np.ndarray, row: float, column: float
) -> Staff | None:
  """From one patch's peaks, sorted by column and then by row."""
  counts = np.bincount(xs)
  lines = int((np.bincount(counts)[1:] * np.sqrt(np.arange(1, counts.max() + 1))).argmax()) + 1
  whole = counts[xs] == lines
  columns, heights = xs[whole][::lines], ys[whole].reshape(-1, lines)
  (present,) = (2 * counts > lines).nonzero()
  if len(present) < _SHORTEST_OF_FEW.get(lines, SHORTEST):
    return None
  drift = np.zeros(len(counts))
  if lines > 1:
    gaps = heights[:, 1:] - heights[:, :-1]
    usual = _middle(gaps)
    period = float(_middle(usual))
    drift = _drift(xs, ys, strengths, present, period)
    sound = (np.abs(gaps - usual) < 0.3 * usual).all(axis=1)
    if sound.any():
      # A missing line and a stray one can make up the count, but then they shift the staff.
      level = heights[:, 0] - drift[columns]
      sound &= np.abs(level - _middle(level[sound])) < 0.5 * period
      columns, heights = columns[sound], heights[sound]
  span = np.arange(present[0], present[-1] + 1)
  filled = _filled(span, columns, heights - drift[columns, None], xs, ys - drift[xs]) + drift[span]
  filled = _with_inner_lines(_in_parallel(filled), usual) if lines > 2 else filled
  points = np.empty((*filled.shape, 2))
  points[..., 0], points[..., 1] = (span + 0.5) * column - 0.5, (filled + 0.5) * row - 0.5
  # From the middle of the end columns to their edges, along the staff's own slope.
  points[:, [0, -1]] += (points[:, [0, -1]] - points[:, [2, -3]]).sum(axis=0) / (4 * len(points))
  return Staff(
    lines=tuple(points),
    spacing=float(_middle(heights[:, -1] - heights[:, 0])) * row / max(len(filled) - 1, 1),
    thickness=1.0,
    confidence=float(strengths[whole].sum()) / len(strengths[whole]) * len(columns) / len(span),
  )


def _middle(values: np.ndarray) -> np.ndarray:
  """The lower median along the first axis. NumPy's own holds the GIL for much longer."""
  return np.sort(values, axis=0)[(len(values) - 1) // 2]


def _drift(
  xs: np.ndarray, ys: np.ndarray, strengths: np.ndarray, present: np.ndarray, period: float
) -> np.ndarray:
  """How far the staff has moved down by each column: the unwrapped phase of its lines.

  Unlike their mean, that is the same whichever of them are missing.
  """
  waves = strengths * np.exp(2j * np.pi / period * ys)
  sums = np.bincount(xs, waves.real) + 1j * np.bincount(xs, waves.imag)
  sums = np.convolve(sums, [0.5, 1, 0.5], "same")[present]
  turns = np.angle(sums[1:] * sums[:-1].conj()).cumsum() / (2 * np.pi)
  return period * np.interp(np.arange(xs[-1] + 1), present, np.append(0, turns))


def _in_parallel(lines: np.ndarray) -> np.ndarray:
  """One shape for all, from which each line departs only slowly. A beam pulls one line aside."""
  shape = lines.sum(axis=0) / len(lines)
  last = lines.shape[1] - 1
  reach = min(_SLOWLY, last)
  around = last - np.abs(last - np.abs(np.arange(last + 1)[:, None] + np.arange(-reach, reach + 1)))
  for _ in range(2):
    offsets = np.sort((lines - shape)[:, around])[..., reach]
    ranked = np.sort(lines - offsets, axis=0)
    shape = (ranked[len(lines) // 2] + ranked[(len(lines) - 1) // 2]) / 2
  return shape + offsets


def _with_inner_lines(lines: np.ndarray, gaps: np.ndarray) -> np.ndarray:
  """A gap of twice the others has lost a line."""
  (lost,) = (np.abs(gaps / _middle(gaps) - 2) < 0.25).nonzero()
  if not len(lost):
    return lines
  return np.insert(lines, lost + 1, (lines[lost] + lines[lost + 1]) / 2, axis=0)


def _filled(
  span: np.ndarray, columns: np.ndarray, heights: np.ndarray, xs: np.ndarray, ys: np.ndarray
) -> np.ndarray:
  """Each line's row in all columns of `span`. Where lines are missing, the rest lead them."""
  filled = np.array([np.interp(span, columns, line) for line in heights.T])
  lacking = np.zeros(xs[-1] + 1, bool)
  lacking[span], lacking[columns] = True, False
  loose = lacking[xs]
  if loose.any():
    at = xs[loose] - span[0]
    misses = ys[loose] - filled[:, at]
    miss = misses[np.abs(misses).argmin(axis=0), np.arange(len(at))]
    near = np.abs(miss) < 3
    total, number = (np.bincount(at[near], w, len(span)) for w in (miss[near], None))
    filled += total / np.maximum(number, 1)
  return filled
