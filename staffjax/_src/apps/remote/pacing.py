"""How quickly a host is asked: at the user's rate at most, and more slowly once it says 429."""

import math
import threading
import time

CONNECTIONS_A_HOST = 4
FIRST_PAUSE = 0.5
_LONGEST_BACKOFF, _LONGEST_INTERVAL = 15.0, 10.0
_LONGEST_WAIT = 300.0
_RECOVERY = 0.95  # What each answer leaves of the interval between requests.


class HostClosedError(Exception):
  """The host is not to be asked for now. The message says why."""


class Host:
  """The pace of the requests to one host. All threads share it, so one's refusal slows them all.

  Args:
    patience: The seconds of nothing but refusals after which requests stop waiting for it.
  """

  def __init__(self, requests_per_second: float | None, patience: float) -> None:
    self.connections = threading.Semaphore(CONNECTIONS_A_HOST)
    self._least_interval = 1 / requests_per_second if requests_per_second else 0.0
    self._patience = patience
    self._lock = threading.Lock()
    self._interval = self._backoff = 0.0
    self._last_start = self._last_refusal = self._quiet_until = -math.inf
    self._refusing_since = math.inf

  def wait_for_turn(self, stop: threading.Event) -> float:
    """Returns the time at which the request starts, or at which `stop` was set."""
    while True:
      with self._lock:
        now = time.monotonic()
        pause = self._quiet_until - now
        if pause > _LONGEST_WAIT:
          raise HostClosedError(f"the server asks for a pause of {pause / 60:.0f} minutes")
        if pause > 0 and (lasted := self._last_refusal - self._refusing_since) > self._patience:
          raise HostClosedError(f"the server has refused all requests for {lasted:.0f} s")
        pause = max(pause, self._last_start + max(self._interval, self._least_interval) - now)
        if pause <= 0 or stop.is_set():
          self._last_start = now
          return now
      stop.wait(pause)

  def served(self, started: float) -> None:
    """The request that began at `started` got any answer but a refusal."""
    with self._lock:
      if started > self._last_refusal:
        self._refusing_since, self._backoff = math.inf, 0.0
        self._interval *= _RECOVERY

  def refused(self, started: float, retry_after: float) -> None:
    """The request that began at `started` was one too many. `retry_after` may be 0."""
    with self._lock:
      now = time.monotonic()
      if started > self._last_refusal:  # Requests that were in flight together count as one.
        if not self._backoff:  # Once only, or an outage would leave the rest at a crawl.
          slower = 2 * max(self._interval, self._least_interval, FIRST_PAUSE / 10)
          self._interval, self._refusing_since = min(slower, _LONGEST_INTERVAL), now
        self._backoff = min(max(2 * self._backoff, FIRST_PAUSE), _LONGEST_BACKOFF)
        self._last_refusal = now
      pause = min(retry_after, 86400) or self._backoff
      self._quiet_until = max(self._quiet_until, now + pause)
