"""Shows where a result is wrong."""

import pathlib
import re
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.png import encode_pixels
from staffjax._src.pages.page import Gray, Mask, Pixels
from staffjax._src.system.files import atomic_write
from staffjax._src.training.evaluation.damage import Damage
from staffjax._src.training.evaluation.scoring import Assessment, has_pixels

_MARK, _LOST, _KEPT = (0, 150, 0), (220, 0, 0), (0, 70, 255)


def save_errors(found: Assessment, folder: pathlib.Path) -> None:
  """Writes `METHOD/SET/PAGE.errors.png`, for a page that has labelled pixels or boxes."""
  gray, score = found.truth.page.gray, found.score
  if has_pixels(found.truth):
    picture = error_picture(gray, found.labels, found.truth.labels)
    picture = with_damage_marked(picture, found.harm) if found.harm else picture
  elif found.opened_notes is not None:
    picture = opened_notes_picture(gray, found.labels >= label.SYMBOL, found.opened_notes)
  else:
    return
  parts = (re.sub(r"\W+", "_", name).strip("_") or "pages" for name in (score.method, score.set))
  with atomic_write(folder.joinpath(*parts, f"{score.page}.errors.png")) as file:
    file.write(encode_pixels(picture))


def error_picture(gray: Gray, predicted: label.Labels, truth: label.Labels) -> Pixels:
  """The page, pale, with lost symbols red, and staff or paper that was kept as symbol blue."""
  picture = _pale(gray)
  wrong = (predicted != truth) & (truth != label.UNLABELLED)
  found, true = predicted >= label.SYMBOL, truth >= label.SYMBOL
  picture[wrong & true & ~found] = _LOST
  picture[wrong & found & ~true] = _KEPT
  picture[wrong & ~found & ~true] = (255, 170, 0)
  # A method that knows no text is right to call it symbol.
  if predicted.max() > label.SYMBOL:
    picture[wrong & found & true] = (160, 0, 200)
  return picture


def result_picture(predicted: label.Labels, truth: label.Labels) -> Pixels:
  """Kept symbols black and staff gray, but lost symbols red and all else that was kept blue."""
  found, true = predicted >= label.SYMBOL, truth >= label.SYMBOL
  kinds = np.select([found & true, true, found, predicted == label.STAFF], [1, 2, 3, 4])
  return np.array([(255,) * 3, (0,) * 3, _LOST, _KEPT, (215,) * 3], np.uint8)[kinds]


def with_damage_marked(picture: Pixels, damage: Damage) -> Pixels:
  """A green box around each damaged symbol, which names what befell it."""
  marked = picture.copy()
  for box, kinds in damage.by_box().items():
    _mark(marked, box, kinds)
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
