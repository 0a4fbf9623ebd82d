"""A picture to judge a result by."""

import io

import cv2
import numpy as np
from jaxtyping import UInt8
from PIL import Image

from staffjax._src.io.png import PALETTE
from staffjax._src.pages import labels as label
from staffjax._src.result import Result
from staffjax._src.system.errors import InputError

_TINTS = PALETTE.copy()
_TINTS[label.STAFF : label.TEXT + 1] = [(255, 70, 0), (0, 60, 190), (0, 150, 90)]
_TINTS[label.TEXT + 1 :: 4] = (150, 60, 200)  # The palette's green is taken by text here.
_STAFF_MARK = (255, 190, 0)
_FRACTION_BITS = 4
_LONGEST_JPEG = 65500


def render_overlay(result: Result) -> UInt8[np.ndarray, "height width 3"]:
  """The page, paled, with staff in red, symbols in blue, text in green and traced lines in gold."""
  page = result._page
  paper = page.gray if page.bilevel else ~page.pixels if page.negative else page.pixels
  picture = cv2.convertScaleAbs(paper, alpha=0.7, beta=76)
  if picture.ndim == 2:
    picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2RGB)
  # Under the tints, so that a traced line shows in the gaps and never hides a wrong label.
  for staff in result.staves:
    ends = [np.array([line[end] for line in staff.lines]) for end in (0, -1)]
    paths = [np.rint(path * 2**_FRACTION_BITS).astype(np.int32) for path in (*staff.lines, *ends)]
    width = round(staff.thickness) + 2
    cv2.polylines(picture, paths, False, _STAFF_MARK, width, cv2.LINE_8, _FRACTION_BITS)
  tints = cv2.applyColorMap(result.labels, _TINTS[:, None])
  return cv2.copyTo(
    cv2.addWeighted(tints, 0.85, picture, 0.15, 0, dst=tints), result.labels, picture
  )


def encode_overlay(result: Result) -> bytes:
  if max(result.labels.shape) > _LONGEST_JPEG:
    raise InputError(
      f"{result._page.name}: an overlay is a JPEG, which holds at most {_LONGEST_JPEG:,} pixels a "
      "side. Write 'labels' instead."
    )
  file = io.BytesIO()
  # Subsampled colour would smear lines that are one pixel thick.
  Image.fromarray(render_overlay(result)).save(
    file, "JPEG", quality=85, subsampling=0, dpi=result._page.dpi or (0, 0)
  )
  return file.getvalue()
