"""Checks the finder's staves against the page at its full size.

In the finder's small picture a row of ledger lines or of specks looks like a staff line, and a
short staff like nothing much. So it proposes, and each line is then confirmed or not by its
support: the share of its length, apart from where symbols cover it, at which a line shows.
"""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Bool, Float

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.pages.staves.fitting import fitted, read_labels
from staffjax._src.pages.staves.geometry import nominal_spacing
from staffjax._src.pages.staves.staff import Staff

Lines = Float[np.ndarray, "lines points 2"]
Marks = Bool[np.ndarray, "lines samples"]

# The support that confirms a line which the finder proposed, and one which it did not.
_CONFIRMED, _WHOLE = 0.75, 0.9
# A line is weak below this share of its staff's usual support, if the finder has doubts too.
_WEAK, _DOUBTFUL = 0.85, 0.8
# Rows of handwriting, seen from afar, make staves of less confidence than this.
_UNLIKELY = 0.5
# An outer line that is this many spacings from the next is a rule.
_OUT_OF_STEP = 1.2
# In spacings: the longest gap that is bridged, stub of a facing page, and ledger line.
_LONGEST_GAP, _LONGEST_STUB, _LONGEST_LEDGER = 30, 12, 3
_FULL_STAFF = 3 * _LONGEST_STUB
_FEWEST_SYMBOLS = 3  # on a page's only line
_SAMPLES = 4  # between two points of a line


def confirmed(
  staves: Sequence[Staff], proposals: Sequence[Staff], labels: label.Labels
) -> list[Staff]:
  """The fitted `staves`, mended, and those of the `proposals` that the page's ink bears out.

  A staff that needs no mending comes back as the same object.
  """
  labels = np.ascontiguousarray(labels)
  if not any(_is_plain_staff(staff, labels) for staff in staves) or _is_one_rule(staves, labels):
    return []
  counts = [len(staff.lines) - _ledgers(staff, labels).sum() for staff in staves]
  usual = int(np.bincount(counts, [s.confidence**2 * len(s.lines[0]) for s in staves]).argmax())
  mended = [part for staff in staves for part in _recounted(staff, usual, len(staves), labels)]
  # Short pieces stand beside full staves. Alone they are more likely strokes of handwriting.
  has_music = usual > 3 and max(len(staff.lines[0]) for staff in staves) >= _FULL_STAFF
  for staff in fitted([s for s in proposals if has_music and len(s.lines) == usual], labels):
    if _support(labels, np.array(staff.lines), staff.spacing).min() >= _CONFIRMED:
      mended.append(staff)
  mended = _joined([_without_stub(staff, labels) for staff in mended], labels)
  return [staff if staff in staves else fitted([staff], labels)[0] for staff in mended]


def _is_plain_staff(staff: Staff, labels: label.Labels) -> bool:
  """A page with no such staff has only rows of writing or of neumes."""
  lines = np.array(staff.lines)
  if lines.shape[1] >= _FULL_STAFF:
    return True
  if len(lines) == 1:
    return bool((2 * np.ptp(lines[0], axis=0) > labels.shape[::-1]).any())
  return staff.confidence >= _UNLIKELY or _support(labels, lines, staff.spacing).min() >= _WHOLE


def _is_one_rule(staves: Sequence[Staff], labels: label.Labels) -> bool:
  """Whether the page has a single line, with next to nothing on it."""
  if sum(len(staff.lines) for staff in staves) > 1:
    return False
  _, (covered,) = _marks(labels, np.array(staves[0].lines), nominal_spacing(staves[0]))
  return int(np.count_nonzero(covered[1:] > covered[:-1])) < _FEWEST_SYMBOLS


def _recounted(staff: Staff, usual: int, of: int, labels: label.Labels) -> list[Staff]:
  """Without weak lines beyond the page's `usual` count, and with one that has vanished.

  The page has `of` staves.
  """
  lines, count = np.array(staff.lines), len(staff.lines)
  if count == 3:
    # Where the second line of five has vanished, the finder takes the first for a rule.
    seven = lines[1] + (lines[2] - lines[0]) / 2 * np.arange(-3, 4)[:, None, None]
    first, last = _support(labels, seven[[0, -1]], staff.spacing) > _WHOLE
    return [_with_lines(staff, seven[:5] if first else seven[2:]) if first != last else staff]
  doubtful = staff.confidence < _DOUBTFUL
  if count < 3 or not (count > usual > 2 or doubtful):
    return [staff]
  support = _support(labels, lines, staff.spacing)
  # One staff or two set no usual count.
  if count == usual - 1 or (of <= 2 and count <= usual):
    wider = np.array([2 * lines[0] - lines[1], *lines, 2 * lines[-1] - lines[-2]])
    first, last = _support(labels, wider[[0, -1]], staff.spacing) > _WHOLE * np.median(support)
    if first != last:
      return [_with_lines(staff, wider[:-1] if first else wider[1:])]
  if not count > usual > 2:
    # With no ink to place it, a line belongs half way between its neighbours.
    (gone,) = (np.minimum(support[:-2], support[2:]) - support[1:-1] > _WHOLE).nonzero()
    lines[gone + 1] = (lines[gone] + lines[gone + 2]) / 2
    return [_with_lines(staff, lines) if len(gone) else staff]
  gaps = np.linalg.norm(np.diff(lines, axis=0), axis=-1).mean(axis=1)
  rules = np.zeros(count, bool)
  rules[[0, -1]] = gaps[[0, -1]] > _OUT_OF_STEP * np.median(gaps)
  weak = rules | _ledgers(staff, labels) | (doubtful & (support < _WEAK * np.median(support)))
  best = int(np.convolve(support * ~rules, np.ones(usual), "valid").argmax())
  # Ledger lines between two close staves can make one of them.
  parts = np.add.outer([0, count - usual] if count > 2 * usual else [best], range(usual))
  return (
    [_with_lines(staff, lines[part]) for part in parts] if np.delete(weak, parts).all() else [staff]
  )


def _ledgers(staff: Staff, labels: label.Labels) -> Bool[np.ndarray, " lines"]:
  """The lines beyond a staff's fifth that show only in short dashes, while five are whole."""
  if len(staff.lines) <= 5:
    return np.zeros(len(staff.lines), bool)
  shown, covered = _marks(labels, np.array(staff.lines), staff.spacing)
  support = shown.sum(axis=1) / np.maximum((~covered).sum(axis=1), 1)
  long = cv2.erode(shown.view(np.uint8), np.ones((1, _LONGEST_LEDGER * _SAMPLES), np.uint8))
  dashed = (support < _WHOLE) & (long.mean(axis=1) < 0.1)
  return dashed & (np.sort(support)[-5] > 0.97)


def _without_stub(staff: Staff, labels: label.Labels) -> Staff:
  """A bare piece that runs from the picture's edge to a gap in every line is the facing page's."""
  lines, size = np.array(staff.lines), np.array(labels.shape[::-1])
  if len(lines) < 3 or lines.shape[1] < _FULL_STAFF:
    return staff
  for way in (1, -1):
    end = lines[:, ::way][:, :_LONGEST_STUB]
    if np.minimum(end[:, 0], size - end[:, 0]).mean(axis=0).min() < staff.spacing:
      shown, covered = _marks(labels, end, staff.spacing)
      gap = np.convolve(~(shown | covered).any(axis=0), np.ones(_SAMPLES), "valid") == _SAMPLES
      first, last = gap.argmax(), len(gap) - gap[::-1].argmax()
      if first > _SAMPLES and not covered[:, :first].any() and shown[:, :first].mean() > 0.9:
        return _with_lines(staff, lines[:, ::way][:, last // _SAMPLES + 1 :][:, ::way])
  return staff


def _joined(staves: list[Staff], labels: label.Labels) -> list[Staff]:
  """Pieces in line with each other become one staff where their lines go on between them."""
  ends = np.array([staff.ends for staff in staves])
  along = (ends[:, 1] - ends[:, 0]).sum(axis=0)
  along /= np.hypot(*along)
  steps = ends[None, :, 0] - ends[:, None, 1]
  ahead, aside = steps @ along, np.abs(steps @ (along[::-1] * (1, -1)))
  # A lone line has no spacing of its own, but its points are about one apart.
  spacings = np.array([s.spacing or np.hypot(*(s.lines[0][2] - s.lines[0][1])) for s in staves])
  near = (ahead > -spacings) & (ahead < _LONGEST_GAP * spacings) & (aside < 0.6 * spacings)
  for one, other in sorted(np.argwhere(near).tolist(), key=lambda pair: ahead[tuple(pair)]):
    left, right = np.array(staves[one].lines), np.array(staves[other].lines)
    if len(left) != len(right):
      continue
    count = 2 + max(0, round(ahead[one, other] / spacings[one]))
    bridge = np.linspace(left[:, -2], right[:, 1], count + 1, axis=1)
    shown, covered = _marks(labels, bridge, spacings[one])
    # Two staves of several lines are parted by even a short gap, as before a coda.
    if (shown | covered).mean() >= (_CONFIRMED if len(left) == 1 else 0.97) and shown.mean() > 0.3:
      whole = _with_lines(staves[one], np.hstack([left[:, :-2], bridge, right[:, 2:]]))
      rest = [staff for index, staff in enumerate(staves) if index not in (one, other)]
      return _joined([*rest, whole], labels)
  return staves


def along_lines(staves: Sequence[Staff], shape: tuple[int, ...]) -> Mask:
  """The pixels that the staves' lines may have inked."""
  near = np.zeros(shape, np.uint8)
  for staff in staves:
    paths = [np.rint(line).astype(np.int32) for line in staff.lines]
    cv2.polylines(near, paths, False, 1, max(3, round(0.7 * nominal_spacing(staff))))
  return near.view(bool)


def _with_lines(staff: Staff, lines: Lines) -> Staff:
  return dataclasses.replace(staff, lines=tuple(lines))


def _support(labels: label.Labels, lines: Lines, spacing: float) -> Float[np.ndarray, " lines"]:
  shown, covered = _marks(labels, lines, spacing)
  return shown.sum(axis=1) / np.maximum((~covered).sum(axis=1), 1)


def _marks(labels: label.Labels, lines: Lines, spacing: float) -> tuple[Marks, Marks]:
  """Along each line: where it shows as a thin stroke, and where a symbol may hide it."""
  samples = np.linspace(lines[:, :-1], lines[:, 1:], _SAMPLES, endpoint=False, axis=2)
  run = (lines[:, -1] - lines[:, 0]).sum(axis=0)
  reach = max(1.5, 0.16 * spacing)
  offsets = np.r_[-0.42 * spacing, np.linspace(-reach, reach, 2 * int(reach) + 3), 0.42 * spacing]
  down = offsets[:, None, None, None] * run[::-1] * (-1, 1) / np.hypot(*run)
  ink = read_labels(labels, *np.moveaxis(samples.reshape(len(lines), -1, 2) + down, -1, 0)) > 0
  covered = ink[0] | ink[-1]
  return ink[1:-1].any(axis=0) & ~covered, covered
