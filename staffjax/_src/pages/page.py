"""The one page type."""

import dataclasses

import cv2
import numpy as np
from jaxtyping import Bool, Int, UInt8

from staffjax._src.pages.polarity import is_negative

Gray = UInt8[np.ndarray, "height width"]
Pixels = UInt8[np.ndarray, "height width *rgb"]
Mask = Bool[np.ndarray, "height width"]
# Corners as (x, y), clockwise. The pixels on its edges belong to it.
Polygon = Int[np.ndarray, "corners 2"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Cut:
  """How a page was cut from a larger picture, in that picture's pixels.

  Attributes:
    page: The picture's number in its file, from 1.
    region: What was kept.
    outline: The page within that.
  """

  page: int
  region: Polygon
  outline: Polygon


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Page:
  """An upright page. Build one with `Page.of`.

  Attributes:
    pixels: The page in its own colours, gray or RGB.
    gray: Dark ink on light paper, whatever the page's polarity. Only 0 and 255 if `bilevel`.
    bilevel: The pixels take at most two values.
    negative: `pixels` show light ink on a dark ground.
    dpi: Horizontal and vertical resolution, where the file states it.
    name: The file's name, for messages and for formats that refer to their image.
    profile: The file's ICC profile, which says what colours the values of `pixels` stand for.
    cut: Where it lay in the input, if it was cropped or split.
  """

  pixels: Pixels
  gray: Gray
  bilevel: bool
  negative: bool
  dpi: tuple[float, float] | None = None
  name: str = "page"
  profile: bytes | None = dataclasses.field(default=None, repr=False)
  cut: Cut | None = None

  @classmethod
  def of(
    cls,
    pixels: Pixels,
    *,
    dpi: tuple[float, float] | None = None,
    name: str = "page",
    profile: bytes | None = None,
  ) -> "Page":
    """Finds the polarity of 8-bit gray or RGB pixels, and whether they are bilevel."""
    pixels = np.ascontiguousarray(pixels)
    gray = pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
    two_tone = _as_bilevel(gray)
    if two_tone is not None:
      gray = two_tone
    negative = bool(is_negative(gray))
    return cls(
      pixels=pixels,
      gray=cv2.bitwise_not(gray) if negative else gray,
      bilevel=two_tone is not None,
      negative=negative,
      dpi=dpi,
      name=name,
      profile=profile,
    )

  @property
  def shape(self) -> tuple[int, int]:
    return self.gray.shape

  @property
  def origin(self) -> tuple[int, int]:
    """The x and y of its top left pixel in the input."""
    x, y = self.cut.region.min(axis=0).tolist() if self.cut else (0, 0)
    return x, y

  @property
  def rgb(self) -> UInt8[np.ndarray, "height width 3"]:
    """The page's own colours in three channels."""
    return self.pixels if self.pixels.ndim == 3 else cv2.cvtColor(self.pixels, cv2.COLOR_GRAY2RGB)


def _as_bilevel(gray: Gray) -> Gray | None:
  """The darker of two values as 0 and the lighter as 255; None if there are more than two."""
  seen = np.flatnonzero(np.bincount(gray[::16, ::16].ravel())).tolist()
  if len(seen) > 2:
    return None
  low, high = seen if seen == [0, 255] else (int(gray.min()), int(gray.max()))
  if low == high:
    return np.full_like(gray, 255)
  if high - low > 1 and cv2.countNonZero(cv2.inRange(gray, low + 1, high - 1)):
    return None
  return gray if (low, high) == (0, 255) else cv2.threshold(gray, low, 255, cv2.THRESH_BINARY)[1]
