"""Any function of a batch, over a page of any size."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike

from staffjax._src.inference import devices
from staffjax._src.inference.engine import Engine
from staffjax._src.inference.tiling import Tiler
from staffjax._src.system.errors import UsageError

_SPLIT = PartitionSpec("data")


def sliding_window(
  fn: Callable[[jax.Array], jax.Array],
  page: ArrayLike,
  tile: int = 512,
  halo: int = 8,
  *,
  batch: int = 1,
) -> np.ndarray:
  """Runs `fn` over a page in overlapping tiles, jitted and spread over the local devices.

  There are no seams if `halo` covers all that `fn` sees around a pixel, and `tile` and `halo` are
  multiples of its stride. Beyond the page, its edge is repeated. One `fn` compiles once, whatever
  the size of the pages.

  Args:
    fn: A function or Flax module from (batch, side, side, channels) to (batch, side, side,
      outputs), where side is `tile + 2 * halo`. Its output may lack up to `halo` on each side.
    page: An array of shape (height, width, channels), in the type that `fn` takes.
    tile: The side of the part of each window that is kept.
    halo: The context around it.
    batch: Windows for each device at a time.

  Returns:
    An array of shape (height, width, outputs).

  Raises:
    StaffjaxError: The page, the sizes or the output of `fn` have the wrong shape.
  """
  page = np.asarray(page)
  page = page.astype(jax.dtypes.canonicalize_dtype(page.dtype), copy=False)
  if page.ndim != 3 or not page.size:
    raise UsageError(f"the page has shape {page.shape}. Give (height, width, channels), none 0.")
  if min(tile, batch) < 1 or halo < 0:
    raise UsageError("tile and batch must be at least 1, and halo at least 0.")
  mesh = devices.data_mesh(devices.for_inference())
  # A module's weights are arguments, so that a change to them is seen and compiles nothing.
  tree = fn if not jax.tree_util.all_leaves([fn]) else jax.tree_util.Partial(fn)
  compute = functools.partial(_centres, tree, tile=tile, mesh=mesh)
  shape = (mesh.size * batch, tile + 2 * halo, tile + 2 * halo, page.shape[2])
  tiles = jax.ShapeDtypeStruct(shape, page.dtype, sharding=NamedSharding(mesh, _SPLIT))
  output = _centres.eval_shape(tree, tiles, tile=tile, mesh=mesh)
  tiler = Tiler(size=tile, halo=halo, stride=1)
  engine = Engine(lambda tiles, _: compute(tiles), tiler, mesh, shape[0])
  return engine.run(page, bilevel=False, blank=(0,) * output.shape[3], dtype=output.dtype)


@functools.partial(jax.jit, static_argnames=("tile", "mesh"))
def _centres(fn: Any, tiles: jax.Array, *, tile: int, mesh: Mesh) -> jax.Array:
  def on_one_device(fn: Any, tiles: jax.Array) -> jax.Array:
    output, (count, side) = fn(tiles), tiles.shape[:2]
    if output.shape[:-1] not in [(count, n, n) for n in range(tile, side + 1, 2)]:
      raise UsageError(
        f"fn turns {tiles.shape} into {output.shape}. It must keep the batch, and the height and "
        "width but for the halo, and end in an axis of channels."
      )
    margin = (output.shape[1] - tile) // 2
    return output[:, margin : margin + tile, margin : margin + tile]

  return jax.shard_map(
    on_one_device, mesh=mesh, in_specs=(PartitionSpec(), _SPLIT), out_specs=_SPLIT, check_vma=False
  )(fn, tiles)
