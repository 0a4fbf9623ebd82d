"""The manifest as a run uses it: what earlier runs did, and the lines that this one adds."""

import dataclasses

from staffjax._src.apps.archive import manifest
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.running.job import Outcome
from staffjax._src.apps.archive.stores.store import Recorder


@dataclasses.dataclass(frozen=True)
class Ledger:
  """Only the process that started the run has one. Threads may share it."""

  history: manifest.History
  recorder: Recorder

  def enter(self, outcome: Outcome, source: Source) -> Outcome:
    """Appends the outcome's record, unless it says nothing new."""
    record = outcome.record
    if not record:
      return outcome
    # A line that is otherwise the same clears a failure that no longer holds.
    if outcome.unchanged and not self.history.refused_since(record, source.name):
      return outcome
    record["finished"] = manifest.now()
    self.recorder.append(record)
    return dataclasses.replace(outcome, unchanged=False) if outcome.unchanged else outcome
