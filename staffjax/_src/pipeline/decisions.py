"""What the host still has to decide after the network: for resampled pages and one-output nets."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Mask, Page


def order_of_ties(classes: int) -> list[int]:
  """The earlier class wins a tie: rather leave a line than cut a symbol."""
  return [label.SYMBOL, label.STAFF, *range(label.TEXT, classes), label.BACKGROUND]


def likeliest(page: Page, planes: Sequence[Gray]) -> label.Labels:
  """The class with the highest probability. On a bilevel page, all ink and no paper gets one."""
  order = order_of_ties(len(planes))
  labels, best = np.full(page.shape, order[0], np.uint8), planes[order[0]]
  for index in order[1:-1] if page.bilevel else order[1:]:
    better = cv2.compare(planes[index], best, cv2.CMP_GT)
    labels = cv2.copyTo(np.full_like(labels, index), better, labels)
    best = cv2.max(best, planes[index])
  return cv2.bitwise_and(labels, ~page.gray) if page.bilevel else labels


def relabel(
  labels: label.Labels, planes: Sequence[Gray], y: np.ndarray, x: np.ndarray, new: int
) -> None:
  """In place. The classes trade their probabilities, so that the likeliest stays the label."""
  old = labels[y, x]
  for index, plane in enumerate(planes):
    at = y[old == index], x[old == index]
    plane[at], planes[new][at] = planes[new][at], plane[at]
  labels[y, x] = new


def rest_as_staff(page: Page, symbols: Mask) -> label.Labels:
  """For networks that only select symbols: the ink they leave behind is the staff."""
  if page.bilevel:
    return (page.gray == 0) * (symbols.view(np.uint8) + np.uint8(label.STAFF))
  # A gray page does not say what is ink. Take thin, long, dark strokes clear of the symbols.
  thin = cv2.morphologyEx(page.gray, cv2.MORPH_BLACKHAT, np.ones((11, 1), np.uint8))
  strong = (thin > 20) & (thin > cv2.dilate(thin, np.ones((5, 1), np.uint8)) // 2)
  strong &= cv2.dilate(symbols.view(np.uint8), np.ones((3, 3), np.uint8)) == 0
  staff = cv2.morphologyEx(strong.view(np.uint8), cv2.MORPH_OPEN, np.ones((1, 5), np.uint8))
  return staff + symbols * np.uint8(label.SYMBOL)


def with_staff_plane(labels: label.Labels, symbol: Gray) -> list[Gray]:
  """Three class probabilities from a one-output network's."""
  staff = ~symbol * (labels == label.STAFF)
  return [~symbol - staff, staff, symbol]
