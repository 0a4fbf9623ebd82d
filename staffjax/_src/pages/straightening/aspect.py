"""Square pixels for a page whose resolution differs by axis, as a fax's does."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.geometry import line_spacing
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.mesh import Points

# Ratios of the two resolutions. Below is rounding, and above is a mistake in the file.
_LEAST_RATIO, _MOST_RATIO = 1.02, 5.0


def square_dpi(dpi: tuple[float, float] | None) -> tuple[float, float] | None:
  """The resolution of a flat page: the finer of the two, along both axes."""
  if dpi and _LEAST_RATIO * min(dpi) < max(dpi) <= _MOST_RATIO * min(dpi):
    return max(dpi), max(dpi)
  return dpi


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Stretch:
  """The enlargement of a page's coarser axis that makes its pixels square.

  Attributes:
    shape: The stretched page's height and width.
    zoom: The factors for x and y.
  """

  shape: tuple[int, int]
  zoom: Points

  @classmethod
  def of(cls, page: Page) -> "Stretch":
    size = np.array(page.shape[::-1])
    dpi = square_dpi(page.dpi)
    stretched = (
      np.rint(size * np.divide(dpi, page.dpi)) if dpi and page.dpi and dpi != page.dpi else size
    )
    return cls(shape=(int(stretched[1]), int(stretched[0])), zoom=stretched / size)

  @property
  def is_identity(self) -> bool:
    return bool((self.zoom == 1).all())

  def to_page(self, points: Points) -> Points:
    return points if self.is_identity else (points + 0.5) / self.zoom - 0.5

  def labels(self, labels: Labels) -> Labels:
    if self.is_identity:
      return labels
    return cv2.resize(labels, self.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)

  def staff(self, staff: Staff) -> Staff:
    if self.is_identity:
      return staff
    lines = tuple((line + 0.5) * self.zoom - 0.5 for line in staff.lines)
    across = float(self.zoom[int(abs(staff.angle) <= 45)])
    return dataclasses.replace(
      staff, lines=lines, spacing=line_spacing(lines), thickness=staff.thickness * across
    )
