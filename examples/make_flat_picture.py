"""Writes the picture in docs/straight.md: a generated page as photographed, flat, and as a strip.

python -m examples.make_flat_picture
"""

import pathlib

import cv2
import numpy as np
from PIL import Image

import staffjax
from benchmarks.camera import Camera, Photograph
from staffjax._src.data.synthesis import scanner
from staffjax._src.data.synthesis.generator import Generator

_PICTURE = pathlib.Path(__file__).parents[1] / "docs" / "straight.jpg"
_NUMBER, _HEIGHT, _GAP = 0, 560, 12


def main() -> None:
  drawing = Generator(seed=5, kinds=["piano"], spacing=(16, 16), size=(1400, 1400)).draw(_NUMBER)
  seen = Photograph(drawing, Camera(roll=-5, pitch=-20, yaw=-6, curl=55, curl_width=0.16)).drawing
  page, _ = scanner.photograph(np.random.default_rng(_NUMBER), seen, colour=True)
  result = staffjax.remove_staff(page)
  before, after = (_scaled(p, _HEIGHT / len(p)) for p in (page, result.flat().pixels))
  pages = np.hstack([before, np.full((_HEIGHT, _GAP, 3), 255, np.uint8), after])
  strip = result.strips()[0].pixels
  rows = [pages, np.full_like(pages[:_GAP], 255), _scaled(strip, pages.shape[1] / strip.shape[1])]
  Image.fromarray(np.vstack(rows)).save(_PICTURE, quality=80)


def _scaled(pixels: np.ndarray, zoom: float) -> np.ndarray:
  return cv2.resize(pixels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)


if __name__ == "__main__":
  main()
