"""Labels as they are stored in corrections: 8-bit PNGs, whole or cut to what they change."""

import io

import cv2
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections.entries import Patch


def encode_patch(labels: label.Labels, left: int, top: int) -> Patch | None:
  """The labelled part of a window at (`left`, `top`) on the page; None if there is none."""
  x, y, width, height = cv2.boundingRect((labels != label.UNLABELLED).view(np.uint8))
  if not width:
    return None
  image, file = Image.fromarray(labels[y : y + height, x : x + width]), io.BytesIO()
  image.save(file, "PNG", compress_level=4)
  return Patch(left=left + x, top=top + y, png=file.getvalue())


def decode_labels(png: bytes, room: tuple[int, int]) -> label.Labels:
  """Raises ValueError unless it is an 8-bit PNG of at most `room`, a height and a width."""

  try:
    # Not Image.open, whose cap on pixels is below that on pages.
    image = PngImageFile(io.BytesIO(png))
    if image.mode not in ("P", "L") or image.height > room[0] or image.width > room[1]:
      raise ValueError("a picture of labels does not fit the page")
    return np.array(image)
  except (OSError, SyntaxError) as error:
    raise ValueError("a picture of labels is damaged") from error


def paint(labels: label.Labels, patch: Patch) -> None:
  """Writes a patch into `labels`."""
  window = labels[patch.top :, patch.left :]
  values = decode_labels(patch.png, window.shape)
  window = window[: values.shape[0], : values.shape[1]]
  np.copyto(window, values, where=values != label.UNLABELLED)
