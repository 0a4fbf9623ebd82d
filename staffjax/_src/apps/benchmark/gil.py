"""Samples how much of the time the GIL is held. Linux only."""

import random
import threading
import time
from typing import Self


class GilProbe:
  """A thread that wakes at random. It gives up its core once to sleep, and again if it then has
  to wait for the GIL, which the kernel counts."""

  def __init__(self) -> None:
    self._samples: list[bool] = []
    self._done, self._thread = False, threading.Thread(target=self._sample)

  def __enter__(self) -> Self:
    self._thread.start()
    return self

  def __exit__(self, *_: object) -> None:
    self._done = True
    self._thread.join()

  @property
  def share(self) -> float:
    """In percent."""
    return 100 * sum(self._samples) / max(len(self._samples), 1)

  def _sample(self) -> None:
    import resource

    while not self._done:
      before = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
      time.sleep(random.uniform(0.005, 0.015))
      self._samples.append(resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw > before + 1)
