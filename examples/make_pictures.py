"""Writes the demo's generated page, and the README's close-up of another, before and after.

python examples/make_pictures.py
"""

import pathlib

import numpy as np
from PIL import Image

import staffjax
from staffjax._src.data.synthesis.damage import damage_page
from staffjax._src.data.synthesis.generator import Generator

_HERE = pathlib.Path(__file__).parent


def _scanned(kind: str, number: int, spacing: int, size: tuple[int, int]) -> np.ndarray:
  drawing = Generator(seed=5, kinds=[kind], spacing=(spacing, spacing), size=size).draw(number)
  return damage_page(np.random.default_rng(number), drawing, "colour").page.pixels


def main() -> None:
  Image.fromarray(_scanned("piano", 11, 16, (900, 1600))).save(_HERE / "page.jpg", quality=92)
  page = _scanned("ties", 2, 24, (700, 1900))
  result = staffjax.remove_staff(page)
  pictures = (page, result.clean(), ~result.symbols * np.uint8(255))
  parts = [np.asarray(Image.fromarray(p).convert("L"))[170:425, 90:1390] for p in pictures]
  Image.fromarray(np.vstack(parts)).save(_HERE.parent / "docs" / "before-after.jpg", quality=92)


if __name__ == "__main__":
  main()
