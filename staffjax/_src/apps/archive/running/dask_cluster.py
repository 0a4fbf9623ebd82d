"""A running `dask.distributed` cluster, as an executor for pages."""

import contextlib
import functools
import logging
import os
import pathlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from staffjax._src.apps.archive.running import tasks
from staffjax._src.apps.archive.running.cluster import Cluster, failure
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.result import Method
from staffjax._src.system.errors import StaffjaxError, UsageError, import_extra

_LOG = logging.getLogger("staffjax")
_SECONDS_BETWEEN_COUNTS = 1


class DaskCluster(Cluster):
  """Dask itself balances the tasks, and redoes those of a worker that dies."""

  def __init__(self, client: Any, load: Callable[[], Method]) -> None:
    super().__init__(client.get_executor(pure=False), functools.partial(_load_on_worker, load))
    self.killed = (import_extra("distributed", "dask").KilledWorker,)
    self._client, self._counting = client, threading.Lock()
    self._threads, self._due = -1, 0.0

  def threads(self) -> int:
    with self._counting:
      if time.monotonic() > self._due:
        try:
          threads = sum(self._client.nthreads().values())
        except Exception as error:
          self.abandoned.set()
          raise failure(error) from error
        if self._threads and not threads:
          _LOG.warning("The cluster has no workers. Waiting for one to join.")
        self._threads, self._due = threads, time.monotonic() + _SECONDS_BETWEEN_COUNTS
      return self._threads

  def forget(self, run: str) -> None:
    if not self.abandoned.is_set():
      with contextlib.suppress(Exception):  # Later runs push it out in any case.
        self._client.run(tasks.forget, run, on_error="ignore")


def _load_on_worker(load: Callable[[], Method]) -> Method:
  _share_gpus()
  return load()


@functools.cache
def _share_gpus() -> None:
  """Has JAX in a Dask worker take only its part of the GPUs that other workers see too."""
  _, job, gpus = _visible_gpus()
  if not gpus:
    return
  import distributed
  import jax

  # A worker that joins later must find memory left.
  os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
  client, host = distributed.get_client(), distributed.comm.get_address_host
  here = host(distributed.get_worker().address)
  near = [worker for worker in client.nthreads() if host(worker) == here]
  views = client.run(_visible_gpus, workers=near, on_error="ignore").values()
  alike = (pid for pid, other_job, seen in views if (other_job, {*seen}) == (job, {*gpus}))
  peers = sorted({os.getpid(), *alike})
  own = sorted(gpus)[peers.index(os.getpid()) % len(gpus) :: len(peers)]
  jax.config.update("jax_cuda_visible_devices", ",".join(str(gpus.index(gpu)) for gpu in own))


def _visible_gpus() -> tuple[int, str, list[str]]:
  """This process, its Slurm job, and its GPUs. Slurm numbers those of each job from 0."""
  on_host = ",".join(sorted(path.name for path in pathlib.Path("/dev").glob("nvidia[0-9]*")))
  listed = os.environ.get("CUDA_VISIBLE_DEVICES", on_host)
  return os.getpid(), os.environ.get("SLURM_JOB_ID", ""), [*filter(None, listed.split(","))]


@contextlib.contextmanager
def connected(scheduler: Any, load: Callable[[], Method]) -> Iterator[DaskCluster]:
  """`scheduler` is an address, or a Dask client or cluster, which is left open."""
  distributed = import_extra("distributed", "dask")
  if isinstance(scheduler, distributed.Client):
    yield DaskCluster(scheduler, load)
    return
  address = getattr(scheduler, "scheduler_address", scheduler)
  # Given no address, Dask would start a cluster of its own.
  if not isinstance(address, str) or ":" not in address:
    raise UsageError(
      f"the scheduler is {scheduler!r:.80}. Give an address such as tcp://HOST:8786, a Dask "
      "client or cluster, or a concurrent.futures executor."
    )
  try:
    client = distributed.Client(scheduler, set_as_default=False)
  except ValueError as error:
    raise UsageError(
      f"{printable(address)}: it is no Dask address. Give tcp://HOST:PORT."
    ) from error
  except (OSError, RuntimeError, TypeError) as error:
    raise StaffjaxError(
      f"{printable(address)}: no Dask scheduler answers there ({printable(str(error))[:200]}). "
      "Check the address, and that it runs."
    ) from error
  with contextlib.closing(client):
    yield DaskCluster(client, load)
