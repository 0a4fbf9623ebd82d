"""Decides which single lines are staves, and not rules, brackets or the rows of a table."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.staves.measures import is_symbol
from staffjax._src.staves.runs import Runs
from staffjax._src.staves.staff import Staff


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Lone:
  """Attributes:
  size: The spacing that would suit it.
  across: Its length as a share of the picture's width.
  at_edge: It runs along the picture's top or foot, as frames and shadows do.
  inked, labelled: The shares of it that are ink, and that are labelled staff.
  crossings: How many symbols cross it between its ends.
  notes: How many quarters of it have a broad one.
  bare: The share of it that shows well away from all symbols. Ledger lines have none.
  accompanied: The share of it with a symbol close above or below.
  closed: A barline crosses its right end.
  framed: Uprights leave both its ends and go far, as in a table.
  """

  staff: Staff
  size: float
  length: float
  across: float
  at_edge: bool
  inked: float
  labelled: float
  crossings: int
  notes: int
  bare: float
  accompanied: float
  closed: bool
  framed: bool

  @property
  def trusted(self) -> bool:
    """Much of it is labelled staff, and so it need not be whole."""
    return self.labelled > 0.25

  @property
  def holds_notes(self) -> bool:
    return self.notes >= (2 if self.trusted else 3)

  def shared_ends(self, other: Staff) -> int:
    return int(np.count_nonzero(np.abs(other.ends - self.staff.ends)[:, 0] < 3 * self.size))


def lone_staves(labels: label.Labels, lines: Sequence[Staff], full: Sequence[Staff]) -> list[Staff]:
  """Those of `lines` that are staves. `full` are the page's staves of several lines."""
  spacing = float(np.median([staff.spacing for staff in full] or [0]))
  lones = [_read(labels, line, spacing or _size(line)) for line in lines]
  lones = [
    lone for lone in lones if lone.trusted or (lone.inked > 0.9 and lone.length > 20 * lone.size)
  ]
  if lones and not full and labels.max() == label.STAFF:
    sure = lones  # Nothing is written yet.
  else:
    sure = [
      lone for lone in lones if (_fits_in(lone, full) if full else _stands_alone(lone, lones))
    ]
  # A piece of a staff that was also found whole says nothing of where staves end.
  whole = _longest(sure)
  staves = [lone for lone in lones if lone in sure or any(_is_kin(lone, one) for one in whole)]
  return [lone.staff for lone in _longest(staves)]


def _longest(lones: list[_Lone]) -> list[_Lone]:
  """Without those that lie on a longer one."""
  kept: list[_Lone] = []
  for lone in sorted(lones, key=lambda lone: -lone.length):
    if not any(_overlap(lone, other.staff) for other in kept):
      kept.append(lone)
  return kept


def is_table_row(labels: label.Labels, line: Staff) -> bool:
  lone = _read(labels, line, _size(line))
  return lone.framed and not lone.notes


def _size(line: Staff) -> float:
  return 8 + 4 * line.thickness


def _stands_alone(lone: _Lone, lones: list[_Lone]) -> bool:
  if lone.holds_notes:
    # Ornaments and the feet of large letters make short lines with blots on them.
    is_whole = lone.closed and lone.inked > 0.95
    return lone.length > 12 * lone.size and (lone.across > 0.5 or lone.labelled > 0.5 or is_whole)
  # Early neumes may all float clear of their line. Then it takes several rows to tell.
  rows = [other for other in lones if other.labelled > 0.5 and not _overlap(lone, other.staff)]
  in_rows = any(lone.shared_ends(other.staff) == 2 for other in rows)
  is_long = lone.labelled > 0.5 and lone.length > 25 * lone.size
  return in_rows and is_long and lone.accompanied > 0.15 and not lone.framed


def _fits_in(lone: _Lone, full: Sequence[Staff]) -> bool:
  if lone.at_edge or (lone.accompanied > 0.97 and not lone.holds_notes):
    return False
  ends = max(lone.shared_ends(staff) for staff in full)
  if ends == 2 and lone.closed and (lone.trusted or lone.crossings):
    return True
  share = lone.length / max(np.ptp(staff.ends[:, 0]) for staff in full)
  is_played = lone.holds_notes or (lone.trusted and lone.closed and lone.crossings >= 3)
  return is_played and lone.bare > 0.05 and share > (0.3 if ends else 0.75)


def _is_kin(lone: _Lone, staff: _Lone) -> bool:
  ends = lone.shared_ends(staff.staff)
  if ends == 2:
    return lone.trusted or lone.crossings >= 2
  if lone.labelled > 0.6 and lone.crossings >= 3:
    return lone.length > 0.3 * staff.length  # An initial or a rubric has shortened its row.
  is_line = lone.length > 0.3 * staff.length and (lone.inked > 0.75 or lone.labelled > 0.5)
  return ends == 1 and is_line and lone.notes >= (1 if lone.trusted else 2)


def _overlap(lone: _Lone, other: Staff) -> bool:
  left, right = (
    max(lone.staff.ends[0, 0], other.ends[0, 0]),
    min(lone.staff.ends[1, 0], other.ends[1, 0]),
  )
  ours, theirs = (np.interp((left + right) / 2, *one.lines[0].T) for one in (lone.staff, other))
  return bool(left < right and abs(ours - theirs) < 1.5 * lone.size)


def _read(labels: label.Labels, staff: Staff, size: float) -> _Lone:
  (line,) = staff.lines
  x = np.arange(max(0, int(line[0, 0])), min(labels.shape[1], int(line[-1, 0] + size / 2) + 1))
  y = np.rint(np.interp(x, *line.T)).astype(int)
  far, reach = round(2.5 * size), round(staff.thickness / 2 + max(1.5, 0.15 * size))
  rows = y + np.arange(-far, far + 1)[:, None]
  seen = labels[rows.clip(0, len(labels) - 1), x] * ((rows >= 0) & (rows < len(labels)))
  symbols, on_line, margin = is_symbol(seen), seen[far - 1 : far + 2], round(size)
  crossed = symbols[far - reach] & symbols[far + reach]
  closed = bool(crossed[-2 * margin :].any())
  # The ends do not count: a frame or a bracket has uprights there.
  crossed[:margin] = crossed[-margin:] = False
  marks = Runs.of(crossed[:, None])
  notes = marks[
    (marks.length >= max(1.5 * staff.thickness + 1, 0.3 * size)) & (marks.length < 5 * size)
  ]
  touched = symbols[far - reach] | symbols[far + reach]
  clear = np.convolve(touched, np.ones(min(2 * margin, len(x))), "same") == 0
  upright = np.maximum(symbols[: far - reach].all(axis=0), symbols[far + reach :].all(axis=0))
  return _Lone(
    staff=staff,
    size=size,
    length=len(x),
    across=len(x) / labels.shape[1],
    at_edge=bool(np.minimum(y, len(labels) - y).min() < 1.5 * size),
    inked=float(on_line.any(axis=0).mean()),
    labelled=float((on_line == label.STAFF).any(axis=0).mean()),
    crossings=len(marks),
    notes=len(np.unique(4 * notes.top // len(x))),
    bare=float((clear & on_line.any(axis=0)).mean()),
    accompanied=float((symbols[: far - reach].any(0) | symbols[far + reach :].any(0)).mean()),
    closed=closed,
    framed=bool(upright[:margin].any() and upright[-margin:].any()),
  )
