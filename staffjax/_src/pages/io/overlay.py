"""A picture to judge a result by."""

import io

import cv2
import numpy as np
from jaxtyping import UInt8
from PIL import Image

from staffjax._src.pages import labels as label
from staffjax._src.pages.io.png import PALETTE, fitting_profile
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import axes, nominal_spacing
from staffjax._src.pages.staves.staff import Polyline, Staff
from staffjax._src.system.errors import InputError

# Orange, blue and bluish green. They differ in lightness too, and so for colour-blind readers.
TINTS = PALETTE.copy()
TINTS[label.STAFF : label.TEXT + 1] = [(255, 130, 0), (0, 50, 170), (0, 140, 130)]
TINTS[label.TEXT + 1 :: 4] = (150, 60, 200)  # The palette's green is taken by text here.
_STAFF_MARK = (190, 40, 150)
_FRACTION_BITS = 4
_LONGEST_JPEG = 65500


def render_overlay(result: MethodResult) -> UInt8[np.ndarray, "height width 3"]:
  """The page, paled, with what was taken out in orange, symbols in blue and text in green.

  Ink with no tint was taken for paper. Each staff has a purple bracket outside both its ends,
  with a tick for each line: nothing is drawn along a line, where it would hide the result.
  """
  page = result._page
  paper = page.gray if page.bilevel else ~page.pixels if page.negative else page.pixels
  picture = cv2.convertScaleAbs(paper, alpha=0.7, beta=76)
  if picture.ndim == 2:
    picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2RGB)
  for staff in result.staves:
    paths = [np.rint(path * 2**_FRACTION_BITS).astype(np.int32) for path in _brackets(staff)]
    width = max(1, round(nominal_spacing(staff) / 10))
    cv2.polylines(picture, paths, False, _STAFF_MARK, width, cv2.LINE_AA, _FRACTION_BITS)
  tints = cv2.applyColorMap(result.labels, TINTS[:, None])
  # The page shows through, so a dark stroke that went with a pale line can still be seen.
  cv2.addWeighted(tints, 0.7, picture, 0.3, 0, dst=tints)
  return cv2.copyTo(tints, result.labels, picture)


def _brackets(staff: Staff) -> list[Polyline]:
  along, paths = axes(staff.angle)[0] * nominal_spacing(staff), []
  for end, outwards in ((0, -along), (-1, along)):
    tips = np.array([line[end] for line in staff.lines])
    paths += [np.array([tip + 0.3 * outwards, tip + 0.9 * outwards]) for tip in tips]
    paths.append(tips + 0.9 * outwards)
  return paths


def encode_overlay(result: MethodResult) -> bytes:
  if max(result.labels.shape) > _LONGEST_JPEG:
    raise InputError(
      f"{result._page.name}: an overlay is a JPEG, which holds at most {_LONGEST_JPEG:,} pixels a "
      "side. Write 'labels' instead."
    )
  file, pixels = io.BytesIO(), render_overlay(result)
  profile = fitting_profile(result._page.profile, pixels)
  # Subsampled colour would smear lines that are one pixel thick.
  Image.fromarray(pixels).save(
    file, "JPEG", quality=85, subsampling=0, dpi=result._page.dpi or (0, 0), icc_profile=profile
  )
  return file.getvalue()
