"""The paired difference between two methods on one measure."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy.stats

from staffjax._src.apps.evaluation import Scores
from staffjax._src.system import arguments
from staffjax._src.system.errors import UsageError
from staffjax._src.training.evaluation import paired
from staffjax._src.training.evaluation.measures import MEASURES
from staffjax._src.training.evaluation.scoring import scale_of

COMPARABLE = tuple(key for key, measure in MEASURES.items() if measure.better)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Difference:
  """One method against a baseline, on one measure and the same pages.

  Attributes:
    set: The dataset.
    measure: The name of a field of `Scores`.
    method: The method's name.
    baseline: The baseline's name.
    value: The method's figure. None where it has none, as for line left when it finds no line.
    baseline_value: The baseline's figure.
    difference: `value` less `baseline_value`.
    interval: The difference's 95% interval over pages. One page gives none.
    verdict: "better" or "worse" if the whole interval lies on that side of zero, else "not shown".
    pages_better: How many pages the method wins.
    pages_worse: How many it loses.
    wilcoxon_p: The two-sided p of the signed-rank test on the pages' figures, which papers report.
  """

  set: str
  measure: str
  method: str
  baseline: str
  value: float | None
  baseline_value: float | None
  difference: float | None
  interval: tuple[float, float] | None
  verdict: Literal["better", "worse", "not shown"]
  pages_better: int
  pages_worse: int
  wilcoxon_p: float | None

  @classmethod
  def between(
    cls, baseline: Sequence[Scores], method: Sequence[Scores], measure: str = "symbol_f"
  ) -> "Difference":
    """Compares scores that you have, such as those of the folds of a cross-validation.

    Args:
      baseline: A row for each page, as in `Evaluation.pages`.
      method: The same pages, in the same order.
      measure: The name of a field of `Scores`.

    Raises:
      StaffjaxError: The measure is unknown, or the pages are not the same.
    """
    if measure not in COMPARABLE:
      raise arguments.wrong("measure", measure, f"one of {', '.join(COMPARABLE)}")
    if not baseline or [row.page for row in baseline] != [row.page for row in method]:
      raise UsageError("the two have different pages, or none. Give the same pages, in one order.")
    pairs = zip(baseline, method, strict=True)
    counts = np.array([[_part_and_whole(row, measure) for row in pair] for pair in pairs], float)
    parts, wholes = counts[counts[..., 1].any(axis=1)].transpose(2, 0, 1)
    if MEASURES[measure].unit == "count":
      wholes = wholes / max(len(wholes), 1)
    totals = zip(parts.sum(axis=0).tolist(), wholes.sum(axis=0).tolist(), strict=True)
    first, second = (part / whole if whole else None for part, whole in totals)
    sign = 1 if MEASURES[measure].better == "higher" else -1
    shared = wholes.all(axis=1)
    gains = sign * np.diff(parts[shared] / wholes[shared]).ravel()
    interval = paired.interval(parts, wholes)
    least, most = sorted(sign * bound for bound in interval or (0, 0))
    return cls(
      set=method[0].set,
      measure=measure,
      method=method[0].method,
      baseline=baseline[0].method,
      value=second,
      baseline_value=first,
      difference=None if first is None or second is None else second - first,
      interval=interval,
      verdict="better" if least > 0 else "worse" if most < 0 else "not shown",
      pages_better=int((gains > 0).sum()),
      pages_worse=int((gains < 0).sum()),
      wilcoxon_p=float(scipy.stats.wilcoxon(gains[gains != 0]).pvalue) if gains.any() else None,
    )


def _part_and_whole(row: Scores, measure: str) -> tuple[float, float]:
  """A mean over pages is a pooled ratio in which each page counts once."""
  if measure in row.counts:
    part, whole = row.counts[measure]
    return scale_of(measure) * part, whole
  # Line F1 is pooled too, and has no count on a page with no line, true or found.
  value = None if measure == "line_f1" else getattr(row, measure)
  return (0, 0) if value is None else (value, 1)
