"""How dark a real page's pixels are against the paper around them, for making pseudo-labels."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Field
from staffjax._src.pages.levels import levelled, shade
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.staff import Staff, median_spacing

# A mark that takes less of the light than this is paper.
FAINT = 0.1


def usual_spacing(staves: Sequence[Staff]) -> float:
  return median_spacing(staves) or 20.0


def darkness_of(page: Page, staves: Sequence[Staff]) -> Field:
  """The share of the paper's light that each pixel takes."""
  gray, spacing = (
    shade(np.atleast_3d(levelled(page, colour=True, balance=True))),
    usual_spacing(staves),
  )
  side = round(1.5 * spacing) | 1
  calm = cv2.GaussianBlur(gray, (0, 0), max(0.8, spacing / 16))
  paper = cv2.blur(cv2.morphologyEx(calm, cv2.MORPH_CLOSE, np.ones((side, side))), (side, side))
  ink = cv2.GaussianBlur(gray.astype(np.float32), (0, 0), 0.5)
  return np.clip(0.98 - ink / np.maximum(paper, 1), 0, 1)


def is_rim(darkness: Field) -> Mask:
  """Outside a stroke's true width: less than about half as dark as its middle."""
  return darkness < 0.45 * cv2.dilate(darkness, np.ones((5, 5), np.uint8))
