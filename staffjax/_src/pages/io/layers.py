"""RGBA layers for Rodan's jobs, and the ZIP of them that Pixel.js exports."""

import io
import zipfile
from collections.abc import Iterator

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.io.png import encode_pixels
from staffjax._src.pages.result import MethodResult


def encode_layers(result: MethodResult) -> Iterator[bytes]:
  """0 background, 1 symbols, 2 staff, 3 text, then further classes. Alpha is the mask."""
  page = cv2.cvtColor(result._page.rgb, cv2.COLOR_RGB2RGBA)
  for index in [label.BACKGROUND, label.SYMBOL, label.STAFF, *range(3, len(result.classes))]:
    layer = np.full_like(page, 255)
    layer[..., 3] = 0
    layer = cv2.copyTo(page, (result.labels == index).view(np.uint8), layer)
    yield encode_pixels(layer, result._page.dpi, result._page.profile)


def encode_pixeljs(result: MethodResult) -> bytes:
  """The whole page counts as the selected region. Readers count the members, so add none."""
  image = encode_pixels(
    cv2.cvtColor(result._page.rgb, cv2.COLOR_RGB2RGBA), result._page.dpi, result._page.profile
  )
  file = io.BytesIO()
  with zipfile.ZipFile(file, "w") as archive:

    def add(name: str, content: bytes) -> None:
      member = zipfile.ZipInfo(name)  # Undated, so that equal results give equal bytes.
      member.external_attr = 0o644 << 16
      archive.writestr(member, content)

    add("Image.png", image)
    for number, layer in enumerate(encode_layers(result)):
      add(f"rgba PNG - Layer {number or '0 (Background)'}.png", layer)
    add("rgba PNG - Selected regions.png", image)
  return file.getvalue()
