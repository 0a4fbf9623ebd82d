"""Writes the demo's generated page, and the README's picture of it before and after.

python examples/make_pictures.py
"""

import pathlib

import numpy as np
from PIL import Image

import staffjax
from staffjax._src.synthesis.damage import damage_page
from staffjax._src.synthesis.generator import Generator

_HERE = pathlib.Path(__file__).parent
_NUMBER = 11


def main() -> None:
  drawing = Generator(seed=5, kinds=["piano"], spacing=(16, 16), size=(900, 1600)).draw(_NUMBER)
  page = damage_page(np.random.default_rng(_NUMBER), drawing, "colour").page
  Image.fromarray(page.pixels).save(_HERE / "page.jpg", quality=92)
  result = staffjax.remove_staff(_HERE / "page.jpg")
  symbols = np.dstack([~result.symbols * np.uint8(255)] * 3)
  pictures = (np.asarray(Image.open(_HERE / "page.jpg")), result.clean(), symbols)
  margins = ((0, 0), (0, 12), (0, 0))
  parts = [np.pad(p[70:500, 30:660], margins, constant_values=255) for p in pictures]
  Image.fromarray(np.hstack(parts)).save(_HERE.parent / "docs" / "before-after.jpg", quality=90)


if __name__ == "__main__":
  main()
