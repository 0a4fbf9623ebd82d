"""Corrects a network's labels by the staves that they show."""

import dataclasses

import numpy as np

from staffjax._src.inference.correction.leftovers import leftovers
from staffjax._src.inference.correction.strays import is_ink, strays
from staffjax._src.inference.correction.surround import surround
from staffjax._src.pages import labels as label
from staffjax._src.result import Result
from staffjax._src.staves.trace import trace


def corrected(result: Result) -> Result:
  """Ink on no staff is not staff, and a bare stretch of a traced line is. A desk is not ink.

  Changes the arrays of `result` in place, and returns it with its staves.
  """
  labels, page = result.labels, result._page
  tracing = trace(labels, result._angle)
  stray = strays(labels, tracing, result._angle)
  inked = page.bilevel or is_ink(page.gray, labels, stray, tracing.staves)
  _relabel(result, stray, np.where(inked, label.SYMBOL, label.BACKGROUND))
  _relabel(result, leftovers(labels, tracing.staves), np.array(label.STAFF))
  if not page.bilevel:
    _relabel(result, surround(page.gray, labels, tracing.staves), np.array(label.BACKGROUND))
  return dataclasses.replace(result, _staves=tracing.staves)


def _relabel(result: Result, places: tuple[np.ndarray, np.ndarray], new: np.ndarray) -> None:
  """The new class trades probabilities with the old, so the likeliest class is still the label."""
  if (chances := result.probabilities) is not None:
    was, now = (*places, result.labels[places]), (*places, new)
    chances[was], chances[now] = chances[now], chances[was]
  result.labels[places] = new
