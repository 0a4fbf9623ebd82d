"""What `staffjax.train` returns."""

import dataclasses
import pathlib

from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.run import Outcome


@dataclasses.dataclass(frozen=True, kw_only=True)
class Training:
  """A finished run.

  Attributes:
    model: The folder of its best model, for `load` and `evaluate`.
    step: The step that it ended at.
    best_step: The step of the best model.
    best_score: That model's validation score, in percent.
    measure: The name of that score.
    history: The logged losses and validation scores, a row each, with their "step".
    runs: In a sweep, all the runs that this call made or found finished.
    comparison: In a sweep whose every run has ended, the tables of `compare` for them.
  """

  model: pathlib.Path
  step: int
  best_step: int
  best_score: float
  measure: str
  history: tuple[dict[str, float], ...] = dataclasses.field(repr=False)
  runs: tuple["Training", ...] = dataclasses.field(default=(), repr=False)
  comparison: str = dataclasses.field(default="", repr=False)


def training_of(outcome: Outcome, folder: pathlib.Path) -> Training:
  return Training(
    model=folder / "model",
    step=outcome.step,
    best_step=outcome.best_step,
    best_score=outcome.best_score,
    measure=outcome.measure,
    history=tuple(read_metrics(outcome.workdir)),
  )
