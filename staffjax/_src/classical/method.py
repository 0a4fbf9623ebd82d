"""The classical methods behind the interface that all methods share."""

import numpy as np

from staffjax._src.classical.binarize import binarize, check_binarizer
from staffjax._src.classical.gray_pages import separate_gray
from staffjax._src.classical.line_track import line_track_height
from staffjax._src.classical.removal import Separation, near_staves
from staffjax._src.classical.stave_dp import stave_dp
from staffjax._src.pages.page import Gray, Mask, Page
from staffjax._src.pages.result import MethodResult, dials_text
from staffjax._src.pages.specks import find_specks, speck_label
from staffjax._src.system.errors import UsageError

# The release in which these methods' results last changed. Raising it redoes finished pages.
_LAST_CHANGED = "0.2.0"
# How far an `ink` of 1 raises the threshold.
_INK_SHADES = 12
_MAX_LINES = {"stave_dp": 12, "lth": 6, "alth": 6}


class ClassicalMethod:
  """`stave_dp`, `lth` or `alth`. It holds only settings, so threads may share it.

  Args:
    binarize: How a gray page becomes bilevel. None finds the staves at one threshold and
      the symbols at another.
    staff_lines: The number of lines in a staff.
    mask_background: Label the ink that is far from every staff as background.
    accurate_lines: False leaves out section 2.3 of `stave_dp`, as its paper's ablation does.
    ink: Above 0 keeps paler marks of a gray page, and below 0 fewer.
    min_speck: Drop loose specks narrower than this many staff spacings.
  """

  def __init__(
    self,
    name: str,
    *,
    binarize: str | None = None,
    staff_lines: int = 5,
    mask_background: bool = False,
    accurate_lines: bool = True,
    ink: float = 0.0,
    min_speck: float = 0.0,
  ) -> None:
    if name not in _MAX_LINES:
      raise UsageError(f"unknown classical method {name!r}. Choose from {', '.join(_MAX_LINES)}.")
    if binarize is not None:
      check_binarizer(binarize)
    if not isinstance(staff_lines, int | np.integer) or not 1 <= staff_lines <= _MAX_LINES[name]:
      raise UsageError(
        f"staff_lines is {staff_lines!r}, but {name} takes a whole number from 1 to "
        f"{_MAX_LINES[name]}."
      )
    self._name = name
    self._binarizer = binarize
    self._lines = int(staff_lines)
    self._mask_background = mask_background
    self._accurate = accurate_lines
    self._ink, self._min_speck = ink, min_speck

  @property
  def name(self) -> str:
    return self._name

  @property
  def fingerprint(self) -> str:
    return (
      f"{self._name} {_LAST_CHANGED} binarize={self._binarizer} "
      f"staff_lines={self._lines} mask_background={self._mask_background} "
      f"accurate_lines={self._accurate}{dials_text(self._ink, self._min_speck)}"
    )

  def separate(self, page: Page, *, probabilities: bool = False) -> MethodResult:
    shift = round(_INK_SHADES * np.clip(self._ink, -99, 99))
    if page.bilevel:
      labels, staves = self._from_ink(page.gray == 0)
    elif self._binarizer:
      labels, staves = self._from_ink(binarize(page.gray, self._binarizer, shift))
    else:
      labels, staves = separate_gray(page.gray, self._from_gray, self._from_ink, shift)
    if self._mask_background:
      labels = labels * near_staves(labels.shape, staves)
    if self._min_speck:
      labels[find_specks(labels, staves, self._min_speck)] = speck_label(page.bilevel)
    return MethodResult(
      labels=labels,
      method=self._name,
      probabilities=(255 * np.eye(3, dtype=np.uint8))[labels] if probabilities else None,
      _page=page,
      _angle=float(np.median([staff.angle for staff in staves])) if staves else 0.0,
      _staves=staves,
    )

  def _from_ink(self, ink: Mask) -> Separation:
    if self._name == "stave_dp":
      return stave_dp(~ink * np.uint8(255), self._lines, bilevel=True, accurate=self._accurate)
    return line_track_height(ink, self._lines, adaptive=self._name == "alth")

  def _from_gray(self, gray: Gray) -> Separation:
    if self._name == "stave_dp":
      return stave_dp(gray, self._lines, bilevel=False, accurate=self._accurate)
    return self._from_ink(binarize(gray, "blist"))
