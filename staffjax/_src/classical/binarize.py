"""Four ways to tell ink from paper on a gray page."""

from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.pages.page import Gray, Mask
from staffjax._src.pages.staves.runs import Runs, period_votes
from staffjax._src.system.errors import UsageError

_STRIPS = 16
_REGULAR = 0.1  # the least share of a page's runs that its staff lines make


def binarize(gray: Gray, name: str, shift: int = 0) -> Mask:
  """True on the ink of a page that is dark on light. `name` is one of `BINARIZERS`.

  `shift` raises its threshold.
  """
  check_binarizer(name)
  if gray.min() == gray.max():
    return np.zeros(gray.shape, bool)
  return gray - np.int16(shift) <= BINARIZERS[name](gray)


def check_binarizer(name: str) -> None:
  if name not in BINARIZERS:
    raise UsageError(f"unknown binarisation {name!r}. Choose from {', '.join(BINARIZERS)}.")


def otsu_threshold(gray: Gray) -> int:
  return int(cv2.threshold(gray, 0, 255, cv2.THRESH_BINARY | cv2.THRESH_OTSU)[0])


def _sauvola(gray: Gray, k: float = 0.2) -> Gray:
  mean, deviation, _ = _window_statistics(gray, local_window(gray))
  return _enlarged(mean * (1 + k * (deviation / 128 - 1)), gray)


def wolf_threshold(
  gray: Gray, k: float = 0.5, window: int | None = None, within: Mask | None = None
) -> Gray:
  """Sauvola's idea, scaled by the darkest gray and highest local contrast of the page.

  Given `within`, only that part of the page sets the scale.
  """
  mean, deviation, stride = _window_statistics(gray, window or local_window(gray))
  if within is None:
    darkest, highest = gray.min(), deviation.max()
  else:
    # Not the extremes: a mask can take in a little of a black border.
    darkest = np.percentile(gray[::stride, ::stride][within[::stride, ::stride]], 0.1)
    highest = np.percentile(deviation[within[::stride, ::stride]], 99.9)
  contrast = np.minimum(deviation / max(highest, 1e-6), 1)
  return _enlarged(mean - k * (1 - contrast) * (mean - float(darkest)), gray)


def local_window(gray: Gray) -> int:
  return max(31, max(gray.shape) // 40)


def _window_statistics(gray: Gray, window: int) -> tuple[np.ndarray, np.ndarray, int]:
  """A window's mean and deviation at every few pixels, which is enough, and that stride."""
  stride = max(1, window // 25)
  values, size = gray[::stride, ::stride].astype(np.float64), (window // stride | 1,) * 2
  mean = cv2.blur(values, size)
  return mean, np.sqrt(np.maximum(cv2.blur(values**2, size) - mean**2, 0)), stride


def _enlarged(thresholds: np.ndarray, gray: Gray) -> Gray:
  return cv2.resize(np.clip(thresholds, 0, 255).astype(np.uint8), gray.shape[::-1])


def _blist(gray: Gray) -> np.ndarray:
  """For each column, the threshold at which most runs repeat at the staff's spacing."""
  width = gray.shape[1]
  x = np.linspace(0, width - 1, 8 * _STRIPS).astype(int)
  columns = gray[:, x]
  thresholds = np.unique(np.linspace(columns.min(), np.percentile(columns, 75), 40).astype(int))
  runs = [Runs.of(columns <= threshold) for threshold in thresholds]
  votes = np.array([period_votes(some) for some in runs])
  # Paper grain repeats too, but at the shortest distances, and so votes with little weight.
  period = int((votes.max(axis=0) * np.arange(votes.shape[1])).argmax())
  counts = np.array([_lines_by_strip(some, period) for some in runs])
  # Among the many runs of paper grain a few are regular by chance.
  counts[counts.sum(axis=1) < _REGULAR * np.array([len(some) for some in runs])] = 0
  peak = counts.max(axis=0)
  if not period or not peak.any():
    return np.array(otsu_threshold(gray))
  # Clean lines show over a range of thresholds, and its middle gives them their true thickness.
  good = counts >= 0.9 * peak
  best = (thresholds[:, None] * good).sum(axis=0) / good.sum(axis=0)
  trusted = peak >= peak.max() / 3
  centres = x.reshape(_STRIPS, -1).mean(axis=1)[trusted]
  degree = min(3, len(np.unique(centres)) // 3)
  curve = np.polynomial.Polynomial.fit(centres, best[trusted], degree, domain=[0, width])
  return curve(np.clip(np.arange(width), centres[0], centres[-1])).clip(0, 255).astype(np.uint8)


def _lines_by_strip(runs: Runs, period: int) -> np.ndarray:
  """Counts the runs that are thinner than a space and one period from both their neighbours."""
  regular = (np.abs(runs.periods() - period) <= 1 + period // 10) & (2 * runs.length <= period)
  return np.bincount(runs.column[1:][regular[1:] & regular[:-1]] // 8, minlength=_STRIPS)


BINARIZERS: dict[str, Callable[[Gray], int | np.ndarray]] = {
  "otsu": otsu_threshold,
  "sauvola": _sauvola,
  "wolf": wolf_threshold,
  "blist": _blist,
}
