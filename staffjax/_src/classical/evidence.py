"""Stave and line evidence (Timofte and Van Gool), and the search for the pattern that has most."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Int16, UInt8

from staffjax._src.pages.page import Gray, Mask
from staffjax._src.pages.staves.runs import Runs, period_votes

_SIGMA = 3  # Weight of a line's own pixels against those of its neighbours.
_SECTIONS = 24  # Places across the page at which the search looks,
_PAIR_GAP = 9  # each through two columns this far apart.
_NOISE_FIT = 0.6  # Share of the full line evidence that texture reaches by chance.


@dataclasses.dataclass(frozen=True)
class Pattern:
  """A stave in cross-section: `lines` lines, `thickness` (α) thick, one every `period` (α + β)."""

  lines: int
  thickness: int
  period: int

  @property
  def jitter(self) -> int:
    """δ: the height of the interval in which a line may lie."""
    return min(2 * self.thickness, self.period - 2)

  @property
  def full_line_evidence(self) -> int:
    return self.thickness * (_SIGMA + 2) + self.jitter // 2 * 2


def stave_evidence(ink: Mask, pattern: Pattern) -> UInt8[np.ndarray, "height width"]:
  """Equation 2: how many lines and spaces are in place, for a top line at each pixel."""
  period, margin = pattern.period, pattern.thickness // 2
  height = len(ink)
  padded = np.pad(ink, ((0, pattern.lines * period), (0, 0))).view(np.uint8)
  line = cv2.dilate(padded, np.ones((pattern.jitter, 1), np.uint8))
  solid = cv2.erode(padded, np.ones((period - 2 * margin, 1), np.uint8), anchor=(0, 0))
  both = line[: len(line) - margin] + (1 - solid[margin:])
  evidence = np.zeros(ink.shape, np.uint8)
  for k in range(pattern.lines):
    evidence += both[k * period : k * period + height]
  return evidence


def line_evidence(ink: Mask, pattern: Pattern) -> Int16[np.ndarray, "height width"]:
  """Equation 5: ink on a line and on its two neighbours, and paper on both sides of the line."""
  period, flank = pattern.period, pattern.jitter // 2

  def window(size: int) -> np.ndarray:
    pixels = np.ascontiguousarray(ink).view(np.uint8)
    return cv2.boxFilter(
      pixels, cv2.CV_16S, (1, size), normalize=False, borderType=cv2.BORDER_CONSTANT
    )

  on_line = window(pattern.thickness)
  evidence = (_SIGMA + 1) * on_line + 2 * flank - window(pattern.thickness + 2 * flank)
  evidence[period:] += on_line[:-period]
  evidence[:-period] += on_line[period:]
  return evidence


@dataclasses.dataclass(frozen=True)
class Discovery:
  """The best threshold (ink is at or below it) and pattern, and the evidence for them."""

  evidence: float
  threshold: int
  pattern: Pattern


def discover(gray: Gray, thresholds: Sequence[int], lines: int) -> Discovery | None:
  """Searches threshold, thickness and spacing for level staves. None if nothing looks like one."""
  width = gray.shape[1]
  left = np.linspace(0, max(0, width - 1 - _PAIR_GAP), _SECTIONS + 2)[1:-1].astype(int)
  sections = gray[:, np.r_[left, np.minimum(left + _PAIR_GAP, width - 1)]]

  def best(options: list[tuple[int, Pattern]]) -> Discovery | None:
    scored = [Discovery(_overall(sections <= t, p) * width, t, p) for t, p in options]
    return max((d for d in scored if d.evidence > 0), key=lambda d: d.evidence, default=None)

  rough = best([(t, p) for t in thresholds for p in _proposals(sections <= t, lines)])
  if rough is None:
    return None
  period, thickness = rough.pattern.period, rough.pattern.thickness
  return best(
    [
      (rough.threshold, Pattern(lines, alpha, nearby))
      for nearby in range(max(4, period - 1), period + 2)
      for alpha in range(max(1, thickness // 2), min(nearby // 2, 2 * thickness) + 1)
    ]
  )


def _proposals(ink: Mask, lines: int) -> list[Pattern]:
  """The patterns worth scoring: the commonest periods, each with its runs' usual thickness."""
  runs = Runs.of(ink)
  if lines == 1:
    # One line has no period, so take one that is in the usual proportion to its thickness.
    usual = np.bincount(runs.length[runs.length <= 16], minlength=1).argmax()
    return [Pattern(1, int(usual), 8 * int(usual))] if usual else []
  periods = runs.periods()
  votes = period_votes(runs) if lines > 2 else np.bincount(periods, minlength=256)[:256]
  votes[:4] = 0
  proposals = []
  for _ in range(3):
    if votes[period := int(votes.argmax())]:
      thickness = min(int(np.median(runs.length[periods == period])), period // 2)
      proposals.append(Pattern(lines, thickness, period))
      votes[period - 1 - period // 8 : period + 2 + period // 8] = 0
  return proposals


def _overall(sections: Mask, pattern: Pattern) -> float:
  """Line evidence above chance, summed over the staves that both columns of a section show."""
  lines, period = pattern.lines, pattern.period
  height = len(sections)
  fit = line_evidence(np.pad(sections, ((0, lines * period), (0, 0))), pattern)
  fit = cv2.dilate(fit, np.ones((pattern.jitter | 1, 1), np.uint8))
  total = np.stack([fit[k * period : k * period + height] for k in range(lines)]).sum(axis=0)
  # The outer lines lack a neighbour each.
  total = total.astype(np.float32) / (lines * pattern.full_line_evidence - 2 * pattern.thickness)
  total *= stave_evidence(sections, pattern) == 2 * lines
  slack = np.ones((5, 1), np.uint8)
  both = np.minimum(total[:, :_SECTIONS], cv2.dilate(total[:, _SECTIONS:], slack))
  # Spread over the stave's height, each counts by its area: hatching cannot win by numbers.
  covered = cv2.dilate(both, np.ones((lines * period, 1), np.uint8))
  return float(np.square(np.maximum(covered - _NOISE_FIT, 0)).sum())
