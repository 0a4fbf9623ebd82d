"""Changes of size, angle and surround that a good method should not mind."""

import dataclasses
from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.datasets.example import LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page

_FRAME = 120


def _moved(
  truth: LabelledPage, zoom: float = 1.0, degrees: float = 0.0, border: int = 0
) -> LabelledPage:
  """Bilevel pages and labels take the nearest pixel, so that they still agree exactly."""
  page = truth.page
  size = np.array(page.shape[::-1])
  matrix = cv2.getRotationMatrix2D(((size - 1) / 2).tolist(), degrees, zoom)
  canvas = (np.abs(matrix[:, :2]) @ size).round().astype(int) + 2 * border
  # A nudge, so that no pixel lies exactly between two others.
  matrix[:, 2] += (canvas - size) / 2 + 0.01

  def move(image: np.ndarray, sampling: int, outside: float) -> np.ndarray:
    return cv2.warpAffine(image, matrix, canvas.tolist(), flags=sampling, borderValue=[outside] * 4)

  sampling = cv2.INTER_NEAREST if page.bilevel else cv2.INTER_LINEAR
  pixels = move(page.pixels, sampling, 0 if border else float(np.median(page.pixels[::8, ::8])))
  staves = truth.staves and tuple(
    dataclasses.replace(s, lines=tuple(line @ matrix[:, :2].T + matrix[:, 2] for line in s.lines))
    for s in truth.staves
  )
  return dataclasses.replace(
    truth,
    page=Page.of(pixels, name=page.name),
    labels=move(truth.labels, cv2.INTER_NEAREST, label.UNLABELLED),
    staves=staves,
  )


ALTERATIONS: dict[str, Callable[[LabelledPage], LabelledPage]] = {
  "none": lambda truth: truth,
  "half": lambda truth: _moved(truth, zoom=0.5),
  "double": lambda truth: _moved(truth, zoom=2),
  "turn12": lambda truth: _moved(truth, degrees=12),
  "turn90": lambda truth: _moved(truth, degrees=90),
  "frame": lambda truth: _moved(truth, border=_FRAME),
}
