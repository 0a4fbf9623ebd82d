"""Shows where a result is wrong."""

import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Pixels


def error_picture(gray: Gray, predicted: label.Labels, truth: label.Labels) -> Pixels:
  """The page, pale, with lost symbols red, and staff or paper that was kept as symbol blue."""
  picture = np.repeat((160 + gray // 8 * 3)[..., None], 3, axis=-1)
  wrong = (predicted != truth) & (truth != label.UNLABELLED)
  found, true = predicted >= label.SYMBOL, truth >= label.SYMBOL
  picture[wrong & true & ~found] = (220, 0, 0)
  picture[wrong & found & ~true] = (0, 70, 255)
  picture[wrong & ~found & ~true] = (255, 170, 0)
  # A method that knows no text is right to call it symbol.
  if predicted.max() > label.SYMBOL:
    picture[wrong & found & true] = (160, 0, 200)
  return picture
