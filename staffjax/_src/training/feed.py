"""Batches from Grain. A patch depends on the seed and its number alone, so a run resumes from its
step, and is the same on any number of devices and processes."""

import contextlib
import dataclasses
import multiprocessing
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent import futures

import cv2
import grain
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from staffjax._src.data.patches.crops import Patch
from staffjax._src.system.machine import keep_freed_memory, usable_cores
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.monitor import say
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.task import Batch, task_of

_MOST_WORKERS = 32
_SHARED_MEMORY = "/dev/shm"
# For each worker: two that wait, one that it is filling and one that is being read.
_BATCHES_HELD = 4


def local_batches(
  corpus: Corpus, recipe: Recipe, start: int, process: int = 0, processes: int = 1
) -> grain.MapDataset:
  """One process's rows of each batch, from step `start` on."""
  rows = recipe.batch // processes
  # Worker processes get a copy.
  corpus = dataclasses.replace(corpus, validation=[])

  def patch(index: int) -> Patch:
    step, row = divmod(index, rows)
    return task_of(recipe.network).example(
      corpus, recipe, step * recipe.batch + process * rows + row
    )

  return grain.MapDataset.range(start * rows, recipe.steps * rows).map(patch).batch(rows)


@contextlib.contextmanager
def prefetched(dataset: grain.MapDataset, *, workers: int, threads: int = 1) -> Iterator[Iterator]:
  """The dataset in order, made ahead by worker processes or, with none, by threads."""
  if workers:
    ahead = dataset.to_iter_dataset(grain.ReadOptions(num_threads=0, prefetch_buffer_size=0))
    options = grain.MultiprocessingOptions(num_workers=workers, per_worker_buffer_size=2)
    ahead = ahead.mp_prefetch(options, worker_init_fn=_prepare_worker)
  else:
    ahead = dataset.to_iter_dataset(
      grain.ReadOptions(num_threads=threads, prefetch_buffer_size=2 * threads)
    )
  with contextlib.closing(iter(ahead)) as iterator:
    yield iterator


class Batches:
  """Batches on their devices. A thread fetches the next while the present one is used."""

  def __init__(self, fetch: Callable[[], Batch], thread: futures.Executor) -> None:
    self._fetch, self._thread, self._next = fetch, thread, thread.submit(fetch)

  def is_ready(self) -> bool:
    return self._next.done()

  def __next__(self) -> Batch:
    batch = self._next.result()
    self._next = self._thread.submit(self._fetch)
    return batch


@contextlib.contextmanager
def batches(corpus: Corpus, recipe: Recipe, start: int, mesh: Mesh) -> Iterator[Batches]:
  dataset = local_batches(corpus, recipe, start, jax.process_index(), jax.process_count())
  workers, cores = recipe.patches.workers, usable_cores()
  if workers < 0:
    # On a CPU the cores are busy with the network; an accelerator leaves them for patches.
    workers = 0 if mesh.devices.flat[0].platform == "cpu" else min(_MOST_WORKERS, cores - 1)
  if workers and len(dataset):
    workers = within_shared_memory(workers, sum(a.nbytes for a in dataset[0].values()))
  if recipe.patches.workers < 0:
    workers = max(range(workers + 1), key=lambda n: recipe.patches.supply(n, recipe.batch))
  sharding = NamedSharding(mesh, PartitionSpec("data"))
  # A worker that reaches the end of its batches leaks the last one's shared memory.
  endless = dataset.repeat() if workers else dataset
  with (
    prefetched(endless, workers=workers, threads=max(1, cores // 3)) as iterator,
    futures.ThreadPoolExecutor(1) as thread,
  ):

    def fetch() -> Batch:
      local = jax.tree.map(np.array, next(iterator))
      return jax.make_array_from_process_local_data(sharding, local)

    yield Batches(fetch, thread)


def within_shared_memory(workers: int, batch_bytes: int) -> int:
  """As many of the workers as /dev/shm has room for. One that fills it dies of SIGBUS."""
  try:
    free = shutil.disk_usage(_SHARED_MEMORY).free
  except OSError:
    return workers
  each = _BATCHES_HELD * batch_bytes
  if free < workers * each:
    say(
      f"warning: {_SHARED_MEMORY} has room for {free // each} of {workers} workers, so patches may "
      f"come too slowly. Give it {workers * each // 2**20 + 1} MB, in Docker with --shm-size."
    )
  return min(workers, free // each)


def _prepare_worker(index: int, count: int) -> None:
  # A scheduler signals every process of a job, and the trainer needs batches until it has saved.
  signal.signal(signal.SIGTERM, signal.SIG_IGN)
  threading.Thread(target=_end_with_trainer, daemon=True).start()
  cv2.setNumThreads(1)
  keep_freed_memory()


def _end_with_trainer() -> None:
  if trainer := multiprocessing.parent_process():
    trainer.join()
    os._exit(1)
