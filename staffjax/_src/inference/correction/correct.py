"""Corrects a network's labels by the staves that they show."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from staffjax._src.inference.correction.dropped import dropped
from staffjax._src.inference.correction.leftovers import leftovers
from staffjax._src.inference.correction.strays import is_ink, strays
from staffjax._src.inference.correction.surround import surround
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.result import Result
from staffjax._src.staves.crossings import Places
from staffjax._src.staves.staff import Staff
from staffjax._src.staves.trace import trace
from staffjax._src.system import pool


class _Change(NamedTuple):
  places: Places
  old: np.ndarray
  new: np.ndarray | int


def corrected(result: Result, run: pool.Runner = pool.directly) -> Result:
  """Ink on no staff is not staff, and a bare stretch of a traced line is. A desk is not ink.

  Changes the arrays of `result` in place, and returns it with its staves.
  """
  page = result._page
  gray = None if page.bilevel else page.gray
  staves, changes = run(functools.partial(_correct, result.labels, gray, result._angle))
  for places, old, new in changes:
    result.labels[places] = new
    # The new class trades probabilities with the old, so the likeliest class is still the label.
    if (chances := result.probabilities) is not None:
      was, now = (*places, old), (*places, new)
      chances[was], chances[now] = chances[now], chances[was]
  return dataclasses.replace(result, _staves=staves)


def _correct(
  labels: label.Labels, gray: Gray | None, angle: float
) -> tuple[tuple[Staff, ...], list[_Change]]:
  """Corrects `labels`, and lists what it changed. A bilevel page has no `gray`."""
  changes = []

  def relabel(places: Places, new: np.ndarray | int) -> None:
    changes.append(_Change(places, labels[places], new))
    labels[places] = new

  tracing = trace(labels, angle)
  stray = strays(labels, tracing, angle)
  inked = gray is None or is_ink(gray, labels, stray, tracing.staves)
  relabel(stray, np.where(inked, label.SYMBOL, label.BACKGROUND))
  relabel(leftovers(labels, tracing.staves), label.STAFF)
  if gray is not None:
    relabel(surround(gray, labels, tracing.staves), label.BACKGROUND)
    if not tracing.staves:
      relabel(dropped(gray, labels), label.SYMBOL)
  return tracing.staves, changes
