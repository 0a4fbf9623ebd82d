"""Shows where a result is wrong."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Mask, Pixels
from staffjax._src.training.evaluation.damage import Damage

_MARK = (0, 150, 0)


def error_picture(gray: Gray, predicted: label.Labels, truth: label.Labels) -> Pixels:
  """The page, pale, with lost symbols red, and staff or paper that was kept as symbol blue."""
  picture = _pale(gray)
  wrong = (predicted != truth) & (truth != label.UNLABELLED)
  found, true = predicted >= label.SYMBOL, truth >= label.SYMBOL
  picture[wrong & true & ~found] = (220, 0, 0)
  picture[wrong & found & ~true] = (0, 70, 255)
  picture[wrong & ~found & ~true] = (255, 170, 0)
  # A method that knows no text is right to call it symbol.
  if predicted.max() > label.SYMBOL:
    picture[wrong & found & true] = (160, 0, 200)
  return picture


def with_damage_marked(picture: Pixels, damage: Damage) -> Pixels:
  """A green box around each damaged symbol, which names what befell it."""
  marked = picture.copy()
  ys, xs = np.nonzero(damage.damaged[damage.symbols])
  owners = damage.symbols[ys, xs]
  for number in np.flatnonzero(damage.damaged):
    left, top, width, height = cv2.boundingRect(np.stack([xs, ys], axis=1)[owners == number])
    kinds = ", ".join(kind for kind in ("cut", "opened", "joined") if getattr(damage, kind)[number])
    _mark(marked, (left, top, left + width, top + height), kinds)
  return marked


def opened_notes_picture(gray: Gray, kept: Mask, opened: Sequence[Box]) -> Pixels:
  """The page, pale, with the kept ink black and a green box around each opened note."""
  picture = _pale(gray)
  picture[kept] = 0
  for box in opened:
    _mark(picture, box, "opened")
  return picture


def _pale(gray: Gray) -> Pixels:
  return np.repeat((160 + gray // 8 * 3)[..., None], 3, axis=-1)


def _mark(picture: Pixels, box: Box, text: str) -> None:
  left, top, right, bottom = box
  cv2.rectangle(picture, (left - 4, top - 4), (right + 3, bottom + 3), _MARK)
  cv2.putText(picture, text, (left - 4, top - 8), cv2.FONT_HERSHEY_PLAIN, 1, _MARK)
