"""Pixel measures, in percent. Pixels whose true label is 255 are left out of all of them."""

import cv2
import numpy as np
from jaxtyping import Int

from staffjax._src.pages import labels as label

# Rows are true labels and columns predicted ones.
Confusion = Int[np.ndarray, "255 255"]


def confusion(predicted: label.Labels, truth: label.Labels) -> Confusion:
  counts = np.zeros((256, 256), np.int64)
  # OpenCV returns float32 counts, which are exact only below 2**24.
  rows = max(1, 2**23 // truth.shape[1])
  for top in range(0, len(truth), rows):
    pair = [np.ascontiguousarray(image[top : top + rows]) for image in (truth, predicted)]
    counts += cv2.calcHist(pair, [0, 1], None, [256, 256], [0, 256, 0, 256]).astype(np.int64)
  return counts[: label.UNLABELLED, : label.UNLABELLED]


def score(predicted: label.Labels, truth: label.Labels) -> dict[str, float]:
  return scores_of(confusion(predicted, truth))


def scores_of(counts: Confusion) -> dict[str, float]:
  """Precision, recall and F for symbols (text included) and for staff, and the error rate."""
  scores = {}
  for name, group in (("symbol", slice(label.SYMBOL, None)), ("staff", slice(1, 2))):
    hits, true, found = counts[group, group].sum(), counts[group].sum(), counts[:, group].sum()
    scores[f"{name}_precision"] = _percent(hits, found, true)
    scores[f"{name}_recall"] = _percent(hits, true, found)
    scores[f"{name}_f"] = _percent(2 * hits, true + found)
  wrong = counts.sum() - counts[0, 0] - counts[1, 1] - counts[2:, 2:].sum()
  scores["error_rate"] = 100 * float(wrong) / max(int(counts[1:].sum()), 1)
  return scores


def ink_f(counts: Confusion) -> float:
  """The F-measure of all ink against paper, as in the DIBCO competitions."""
  return _percent(2 * counts[1:, 1:].sum(), counts[1:].sum() + counts[:, 1:].sum())


def confused_ink(counts: Confusion) -> dict[str, float]:
  """The staff that was kept as symbol, and the symbols that were taken as staff, where any is."""
  staff, symbols = counts[label.STAFF], counts[label.SYMBOL :].sum(axis=0)
  wrong = {
    "bare_line_left": (staff[label.SYMBOL :].sum(), staff.sum()),
    "clear_symbols_taken": (symbols[label.STAFF], symbols.sum()),
  }
  return {name: _percent(part, whole) for name, (part, whole) in wrong.items() if whole}


def class_f1(counts: Confusion, classes: int) -> list[float | None]:
  """Each class's F1, or None if the truth has none of it. Further labels count as symbol."""
  kept = counts.copy()
  if classes > label.SYMBOL:
    kept[label.SYMBOL] += kept[classes:].sum(0)
    kept[:, label.SYMBOL] += kept[:, classes:].sum(1)
  kept = kept[:classes, :classes]
  return [
    _percent(2 * kept[k, k], kept[k].sum() + kept[:, k].sum()) if kept[k].any() else None
    for k in range(classes)
  ]


def macro_f1(counts: Confusion, classes: int) -> float:
  """The mean F1 of the classes that the truth has, background included."""
  return float(np.mean([f for f in class_f1(counts, classes) if f is not None] or [0.0]))


def _percent(part: int, whole: int, other: int = 0) -> float:
  """Finding nothing where there is nothing is a perfect score."""
  return 100 * float(part) / float(whole) if whole else (0.0 if other else 100.0)
