"""Batches from Grain. A patch depends on the seed and its number alone, so a run resumes from its
step, and is the same on any number of devices and processes."""

import contextlib
from collections.abc import Iterator

import grain
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from staffjax._src.system.machine import usable_cores
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.patches import Patch, cut_patch
from staffjax._src.training.recipe import Recipe

Batch = dict[str, jax.Array]


def numbered_patch(corpus: Corpus, recipe: Recipe, number: int) -> Patch:
  rng = np.random.default_rng([recipe.seed, number])
  shares = np.array(recipe.patches.shares) * [bool(pool) for pool in corpus.pools]
  pool = corpus.pools[rng.choice(len(shares), p=shares / shares.sum())]
  sizes = np.sqrt([len(dataset) for dataset in pool])
  dataset = pool[rng.choice(len(pool), p=sizes / sizes.sum())]
  return cut_patch(rng, dataset[rng.integers(len(dataset))], recipe, corpus.papers)


def local_batches(
  corpus: Corpus, recipe: Recipe, start: int, process: int = 0, processes: int = 1
) -> grain.MapDataset:
  """One process's rows of each batch, from step `start` on."""
  rows = recipe.batch // processes

  def patch(index: int) -> Patch:
    step, row = divmod(index, rows)
    return numbered_patch(corpus, recipe, step * recipe.batch + process * rows + row)

  return grain.MapDataset.range(start * rows, recipe.steps * rows).map(patch).batch(rows)


@contextlib.contextmanager
def batches(corpus: Corpus, recipe: Recipe, start: int, mesh: Mesh) -> Iterator[Iterator[Batch]]:
  dataset = local_batches(corpus, recipe, start, jax.process_index(), jax.process_count())
  # On a CPU the cores are busy with the network; an accelerator leaves them all for patches.
  on_cpu = mesh.devices.flat[0].platform == "cpu"
  threads = max(1, usable_cores() // 3) if on_cpu else min(32, usable_cores())
  options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=2 * threads)
  iterator = iter(dataset.to_iter_dataset(options))
  sharding = NamedSharding(mesh, PartitionSpec("data"))
  try:
    yield (jax.make_array_from_process_local_data(sharding, local) for local in iterator)
  finally:
    iterator.close()
