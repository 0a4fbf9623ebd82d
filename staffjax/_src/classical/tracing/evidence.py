"""Evidence for and against a staff's candidate lines, from all the ink around them.

A line may lie under beams, or be so thick that it was labelled symbol. A row of strokes may be
ledger lines, or the ruling that a text stands on.
"""

import dataclasses

import cv2
import numpy as np

from staffjax._src.classical.tracing.flow import Values
from staffjax._src.classical.tracing.measures import is_symbol
from staffjax._src.classical.tracing.strokes import Strokes
from staffjax._src.pages import labels as label

# In spacings: how far from its level a line is looked for, and where the spaces are read.
_ON_LINE, _IN_SPACE = 0.14, 0.36
_UNBROKEN = 0.92  # of the staff's length
_LETTERS = 0.55  # strokes in a spacing, at the least, along a row of text


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
  """What the page shows along each candidate line.

  Attributes:
    unbroken: It is inked from end to end, and thin here and there.
    short: It has hardly any ink near one end of the staff.
    shift: From its level to the middle of its ink where that is thin.
    alone: Away from all symbols, the share of it that shows. Ledger lines have none.
    under_text: A row of letters stands on it.
  """

  unbroken: np.ndarray
  short: np.ndarray
  shift: Values
  alone: Values
  under_text: np.ndarray


def weigh(page: Strokes, levels: Values, spacing: float, left: float, right: float) -> Evidence:
  height, width = page.labels.shape
  x = np.arange(left, right + 1, max(2, round(spacing / 3.5))).astype(int)
  reach, space = max(1, round(_ON_LINE * spacing)), max(2, round(_IN_SPACE * spacing))
  offsets = np.arange(-reach, reach + 1)
  at = (page.flow.rows(x, levels) + 0.5).astype(int) * width + x
  seen = page.labels.take(at + width * np.r_[-space, space, offsets][:, None, None], mode="clip")
  seen *= (at >= 0) & (at < height * width)
  above, below = is_symbol(seen[:2])
  on_line = seen[2:]
  inked, bare = on_line.any(axis=0), (on_line == label.STAFF).any(axis=0)
  thin = inked & ~above & ~below
  ink = (on_line > 0) & thin

  marked = (above | below | (inked & ~bare)).view(np.uint8)
  clear = cv2.dilate(marked, np.ones((1, 7), np.uint8)) == 0
  # Where no other line shows either, the staff has faded.
  clear &= bare.sum(axis=0) - bare >= 2
  letters = (above[:, 1:] > above[:, :-1]).sum(axis=1) * spacing / max(right - left, spacing)
  usual = np.sort(letters)[len(letters) // 2]
  tenth = max(1, len(x) // 10)
  return Evidence(
    unbroken=(inked.sum(axis=1) >= _UNBROKEN * len(x)) & (thin.sum(axis=1) >= 0.03 * len(x)),
    short=np.minimum(inked[:, :tenth].mean(axis=1), inked[:, -tenth:].mean(axis=1)) < 0.2,
    shift=offsets @ ink.sum(axis=2) / np.maximum(ink.sum(axis=(0, 2)), 1),
    alone=((bare & clear).sum(axis=1) + 2) / (clear.sum(axis=1) + 2),
    under_text=letters > max(_LETTERS, 2.2 * usual),
  )
