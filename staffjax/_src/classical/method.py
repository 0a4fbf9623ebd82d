"""The classical methods behind the interface that all methods share."""

import numpy as np

import staffjax
from staffjax._src.classical.binarize import binarize, check_binarizer
from staffjax._src.classical.line_track import line_track_height
from staffjax._src.classical.removal import drop_background
from staffjax._src.classical.stave_dp import stave_dp
from staffjax._src.pages.page import Page
from staffjax._src.result import Result
from staffjax._src.staves.lines import MAX_LINES
from staffjax._src.system.errors import UsageError

_MOST_LINES = {"stave_dp": 12, "lth": MAX_LINES, "alth": MAX_LINES}


class ClassicalMethod:
  """`stave_dp`, `lth` or `alth`. It holds only settings, so threads may share it.

  Args:
    binarize: How a gray page becomes bilevel. None follows the method's paper.
    staff_lines: The number of lines in a staff.
    mask_background: Label the ink that is far from every staff as background.
  """

  def __init__(
    self,
    name: str,
    *,
    binarize: str | None = None,
    staff_lines: int = 5,
    mask_background: bool = False,
  ) -> None:
    if name not in _MOST_LINES:
      raise UsageError(f"unknown classical method {name!r}. Choose from {', '.join(_MOST_LINES)}.")
    if binarize is not None:
      check_binarizer(binarize)
    if not isinstance(staff_lines, int | np.integer) or not 1 <= staff_lines <= _MOST_LINES[name]:
      raise UsageError(
        f"staff_lines is {staff_lines!r}, but {name} takes a whole number from 1 to "
        f"{_MOST_LINES[name]}."
      )
    self._name = name
    self._binarizer = binarize or (None if name == "stave_dp" else "otsu")
    self._lines = int(staff_lines)
    self._mask_background = mask_background

  @property
  def name(self) -> str:
    return self._name

  @property
  def fingerprint(self) -> str:
    return (
      f"{self._name} {staffjax.__version__} binarize={self._binarizer} "
      f"staff_lines={self._lines} mask_background={self._mask_background}"
    )

  def separate(self, page: Page, *, probabilities: bool = False) -> Result:
    gray, bilevel = page.gray, page.bilevel
    if self._binarizer and not bilevel:
      gray, bilevel = ~binarize(gray, self._binarizer) * np.uint8(255), True
    if self._name == "stave_dp":
      labels, staves = stave_dp(gray, self._lines, bilevel=bilevel)
    else:
      labels, staves = line_track_height(gray == 0, self._lines, adaptive=self._name == "alth")
    if self._mask_background:
      labels = drop_background(labels, staves)
    return Result(
      labels=labels,
      method=self._name,
      probabilities=(255 * np.eye(3, dtype=np.uint8))[labels] if probabilities else None,
      _page=page,
      _angle=float(np.median([staff.angle for staff in staves])) if staves else 0.0,
      _staves=staves,
    )
