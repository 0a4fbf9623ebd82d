"""Counts the arithmetic that a page takes, and measures what the devices can do at best."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.apps.benchmark.timing import Work
from staffjax._src.networks.architectures import Scale
from staffjax._src.networks.assembly import assemble
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline import devices, scale
from staffjax._src.pipeline.counting import count_flops
from staffjax._src.pipeline.engine import LARGEST_SIDE
from staffjax._src.pipeline.finding import finder_tiler
from staffjax._src.pipeline.framing import Framing
from staffjax._src.pipeline.method import NetworkMethod


def page_flops(method: NetworkMethod, page: Page) -> float:
  """Products and convolutions as they are run, with halos and padding. A multiply-add is two."""
  program, models, batches = method.program, method.engine.models, []
  networks = {r: assemble(m.architecture, len(m.classes), m.weights) for r, m in models.items()}

  def vote(windows: np.ndarray) -> np.ndarray:
    batches.append(len(windows))
    return method.engine.votes(windows)

  framing = Framing.of(page.shape, scale.estimate_geometry(page.gray, vote), method.model.reading)
  answer = method.answer(page, framing, probabilities=False)
  shape = answer["outputs"].shape[:2]
  if program.fixed:
    shape = program.compiled_for(shape, LARGEST_SIDE)
  total = sum(batches) * count_flops(networks["scale"], (1, Scale.window, Scale.window, 1))

  finder = finder_tiler(models["finder"].architecture, program.wide)  # type: ignore[arg-type]
  small = tuple(-(-n // shrink_factor(framing.spacing)) for n in shape)
  find = functools.partial(networks["finder"].centre, dtype=jnp.float32)
  total += finder.count(small) * count_flops(find, (1, *finder.window, 1))

  return float(total + program.flops(networks["labeller"], answer, page.bilevel, shape))


def matrix_product() -> Work:
  """A large product on every device. Its units of work are floating-point operations."""
  local = jax.local_devices()
  dtype = jnp.dtype("float32" if local[0].platform == "cpu" else "bfloat16")
  side = 2048 if local[0].platform == "cpu" else 8192
  mesh = devices.data_mesh(local)
  rows = jnp.ones(
    (len(local) * side, side), dtype, device=NamedSharding(mesh, PartitionSpec("data"))
  )
  square = jnp.ones((side, side), dtype, device=NamedSharding(mesh, PartitionSpec()))
  product = functools.partial(jax.jit(jnp.matmul), rows, square)

  def work() -> float:
    jax.block_until_ready([product() for _ in range(3)])
    return 3 * 2 * len(local) * side**3

  return work
