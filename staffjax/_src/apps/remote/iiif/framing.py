"""Cuts, mirrors and turns a downloaded image as its canvas shows it."""

import cv2
import numpy as np

from staffjax._src.apps.remote.iiif.presentation import Picture
from staffjax._src.pages.io.pixels import upright
from staffjax._src.pages.page import Page, Pixels
from staffjax._src.system.errors import InputError

_ORIENTATION_OF_QUARTERS = (1, 6, 3, 8)


def framed(page: Page, picture: Picture, scale: float) -> Page:
  """`scale` is the size of `page` over that of the image to which the region refers."""
  pixels = page.pixels
  if picture.region:
    units = np.array(page.shape[::-1]) / 100 if picture.region.startswith("pct:") else scale
    corner, extent = np.array(picture.region.removeprefix("pct:").split(","), float).reshape(2, 2)
    (left, top), (right, bottom) = np.rint(np.array([corner, corner + extent]) * units).astype(int)
    pixels = pixels[top:bottom, left:right]
    if not pixels.size:
      raise InputError(f"its region {picture.region} lies outside its image.")
  quarters = round(picture.turn / 90)
  pixels = np.ascontiguousarray(pixels[:, ::-1] if picture.mirrored else pixels)
  pixels = upright(pixels, _ORIENTATION_OF_QUARTERS[quarters % 4])
  if rest := picture.turn - 90 * quarters:
    pixels = _tilted(pixels, rest, page.bilevel)
  dpi = page.dpi[::-1] if page.dpi and quarters % 2 else page.dpi
  return Page.of(pixels, dpi=dpi, profile=page.profile)


def _tilted(pixels: Pixels, degrees: float, bilevel: bool) -> Pixels:
  """Turned clockwise, on enough paper of its own colour to hold its corners."""
  size = np.array(pixels.shape[1::-1])
  matrix = cv2.getRotationMatrix2D(((size - 1) / 2).tolist(), -degrees, 1)
  wider = np.ceil(np.abs(matrix[:, :2]) @ size).astype(int)
  matrix[:, 2] += (wider - size) / 2
  paper = np.quantile(pixels[::8, ::8], 0.5, axis=(0, 1), method="higher")
  sampling = cv2.INTER_NEAREST if bilevel else cv2.INTER_CUBIC
  border = np.atleast_1d(paper).tolist()
  return cv2.warpAffine(pixels, matrix, wider.tolist(), flags=sampling, borderValue=border)
