"""Settles a page's staff spacing where the picture alone leaves it in doubt.

Faint lines between rows of heavy text are the usual case. The network then looks at a part of the
page at each likely scale, and the spacing is measured on the lines that it finds.
"""

import dataclasses
from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.inference.framing import Framing
from staffjax._src.models.folder import Reading
from staffjax._src.pages import labels as label
from staffjax._src.pages import survey
from staffjax._src.pages.page import Page, Pixels

# The side of the part, as the network sees it.
_PART = 1000
_CONVINCING, _LEAST_STAFF_PIXELS = 0.12, 1500


def measure(
  page: Page, pixels: Pixels, reading: Reading, classify: Callable[[Pixels], label.Labels] | None
) -> survey.Survey:
  """`classify` labels a part of `pixels`; None for a network that does not know staff lines."""
  found = survey.candidates(page.gray)
  guess = survey.likeliest(found)
  if classify is None or not reading.spacing or (len(found) == 1 and guess.certain):
    return guess
  saw_lines = False
  for candidate in found:
    side = round(_PART / Framing.of(page.shape, candidate, reading).zoom)
    top, left = (max(0, (n - side) // 2) for n in page.shape)
    part = pixels[top : top + side, left : left + side]
    framing = Framing.of(part.shape[:2], candidate, reading)
    staff = cv2.inRange(classify(framing.forward(part)), label.STAFF, label.STAFF)
    if np.count_nonzero(staff) > _LEAST_STAFF_PIXELS:
      saw_lines, seen = True, survey.survey(~staff)
      if seen.spacing and seen.strength > _CONVINCING and abs(seen.angle) < 20:
        return dataclasses.replace(candidate, spacing=seen.spacing / framing.zoom)
  # The middle of a page with few staves may be bare; but a weak comb with no lines is just text.
  return guess if saw_lines or guess.strength > _CONVINCING else survey.Survey()
