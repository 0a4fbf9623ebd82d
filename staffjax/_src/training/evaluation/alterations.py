"""Changes of size, angle and surround that a good method should not mind."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page


@dataclasses.dataclass(frozen=True, kw_only=True)
class Alteration:
  """A page scaled, turned, or set in a black border of so many pixels."""

  zoom: float = 1.0
  degrees: float = 0.0
  border: int = 0

  def placement(self, shape: tuple[int, int]) -> tuple[np.ndarray, list[int]]:
    """The affine matrix from a page's points to the altered page's, and its width and height."""
    size = np.array(shape[::-1])
    if self == Alteration():
      return np.eye(2, 3), size.tolist()
    matrix = cv2.getRotationMatrix2D(((size - 1) / 2).tolist(), self.degrees, self.zoom)
    canvas = (np.abs(matrix[:, :2]) @ size).round().astype(int) + 2 * self.border
    # A nudge, so that no pixel lies exactly between two others.
    matrix[:, 2] += (canvas - size) / 2 + 0.01
    return matrix, canvas.tolist()

  def __call__(self, truth: LabelledPage) -> LabelledPage:
    """Bilevel pages and labels take the nearest pixel, so that they still agree exactly.

    Boxes cannot be turned, and are dropped, as is what the page needs to pass.
    """
    if self == Alteration():
      return truth
    page = truth.page
    matrix, canvas = self.placement(page.shape)

    def move(image: np.ndarray, sampling: int, outside: float) -> np.ndarray:
      return cv2.warpAffine(image, matrix, canvas, flags=sampling, borderValue=[outside] * 4)

    sampling = cv2.INTER_NEAREST if page.bilevel else cv2.INTER_LINEAR
    paper = 0 if self.border else float(np.median(page.pixels[::8, ::8]))
    staves = truth.staves and tuple(
      dataclasses.replace(s, lines=tuple(p @ matrix[:, :2].T + matrix[:, 2] for p in s.lines))
      for s in truth.staves
    )
    return dataclasses.replace(
      truth,
      page=Page.of(move(page.pixels, sampling, paper), name=page.name),
      labels=move(truth.labels, cv2.INTER_NEAREST, label.UNLABELLED),
      staves=staves,
      boxes=None,
      expected=None,
    )


ALTERATIONS = {
  "none": Alteration(),
  "half": Alteration(zoom=0.5),
  "double": Alteration(zoom=2),
  "turn12": Alteration(degrees=12),
  "turn90": Alteration(degrees=90),
  "frame": Alteration(border=120),
}
