"""Any function of a batch, over a page of any size."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import ArrayLike

from staffjax._src.pipeline import devices
from staffjax._src.pipeline.tiling import Corners, Tiler, placed
from staffjax._src.system.arguments import FUNCTION, WHOLE, checked
from staffjax._src.system.errors import UsageError

_SPLIT = PartitionSpec("data")


@checked(fn=FUNCTION, tile=WHOLE, halo=WHOLE, batch=WHOLE)
def sliding_window(
  fn: Callable[[jax.Array], jax.Array],
  page: ArrayLike,
  tile: int = 512,
  halo: int = 8,
  *,
  batch: int = 1,
) -> Any:
  """Runs `fn` over a page in overlapping tiles, jitted and spread over the local devices.

  There are no seams if `halo` covers all that `fn` sees around a pixel, and `tile` and `halo` are
  multiples of its stride. Beyond the page, its edge is repeated. One `fn` compiles once, whatever
  the size of the pages.

  It also works under `jax.jit`, `jax.vmap` and `jax.grad`, as part of the caller's program. Only
  one batch of tiles is then held at a time, in the backward pass too.

  Args:
    fn: A function or Flax module from (batch, side, side, channels) to (batch, side, side,
      outputs), where side is `tile + 2 * halo`. Its output may lack up to `halo` on each side.
    page: An array of shape (height, width, channels), in the type that `fn` takes.
    tile: The side of the part of each window that is kept.
    halo: The context around it.
    batch: Windows for each device at a time.

  Returns:
    An array of shape (height, width, outputs): NumPy's, or under a transformation JAX's.

  Raises:
    StaffjaxError: The page, the sizes or the output of `fn` have the wrong shape.
  """
  array: Any = page if isinstance(page, jax.Array) else np.asarray(page)
  array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)
  if array.ndim != 3 or not array.size:
    raise UsageError(f"the page has shape {array.shape}. Give (height, width, channels), none 0.")
  if min(tile, batch) < 1 or halo < 0:
    raise UsageError("tile and batch must be at least 1, and halo at least 0.")
  tiler = Tiler(size=(tile, tile), halo=(halo, halo), batch=batch)
  if not isinstance(array, jax.core.Tracer):
    # The page may be plain and the weights in `fn` traced, which only its output shows.
    with contextlib.suppress(jax.errors.TracerArrayConversionError):
      return _on_host(fn, np.asarray(array), tiler)
  return _traced(fn, jnp.asarray(array), tiler)


def _traced(fn: Any, page: jax.Array, tiler: Tiler) -> jax.Array:
  centres = jax.checkpoint(functools.partial(_centres, fn, tile=tiler.size[0]))
  tiles = jax.ShapeDtypeStruct((tiler.batch, *tiler.window, page.shape[2]), page.dtype)
  output = jax.eval_shape(centres, tiles)

  def step(outputs: jax.Array, tiles: jax.Array, corners: Corners) -> jax.Array:
    return placed(outputs, centres(tiles), corners)

  outputs = jnp.zeros((*tiler.covered(page.shape), output.shape[3]), output.dtype)
  padded = jnp.pad(page, tiler.margins(page.shape), "edge")
  return tiler.scan(step, outputs, padded, page.shape)[: page.shape[0], : page.shape[1]]


def _on_host(fn: Any, page: np.ndarray, tiler: Tiler) -> np.ndarray:
  """The host cuts the tiles, so that no page's size is part of the program."""
  mesh, (tile, _), (side, _) = devices.data_mesh(devices.for_inference()), tiler.size, tiler.window
  # A module's weights are arguments, so that a change to them is seen and compiles nothing.
  tree = fn if not jax.tree_util.all_leaves([fn]) else jax.tree_util.Partial(fn)
  padded, corners = np.pad(page, tiler.margins(page.shape), "edge"), list(tiler.corners(page.shape))
  count, outputs = mesh.size * tiler.batch, None
  for start in range(0, len(corners), count):
    own = corners[start : start + count]
    tiles = np.stack([padded[y : y + side, x : x + side] for y, x in (own * count)[:count]])
    centres = np.asarray(_spread(tree, tiles, tile=tile, mesh=mesh))
    if outputs is None:
      outputs = np.empty((*page.shape[:2], centres.shape[3]), centres.dtype)
    for (y, x), centre in zip(own, centres, strict=False):
      outputs[y : y + tile, x : x + tile] = centre[: len(page) - y, : page.shape[1] - x]
  assert outputs is not None
  return outputs


@functools.partial(jax.jit, static_argnames=("tile", "mesh"))
def _spread(fn: Any, tiles: jax.Array, *, tile: int, mesh: Mesh) -> jax.Array:
  centres, specs = functools.partial(_centres, tile=tile), (PartitionSpec(), _SPLIT)
  spread = jax.shard_map(centres, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
  return spread(fn, tiles)


def _centres(fn: Any, tiles: jax.Array, *, tile: int) -> jax.Array:
  output, (count, side) = fn(tiles), tiles.shape[:2]
  if output.shape[:-1] not in [(count, n, n) for n in range(tile, side + 1, 2)]:
    raise UsageError(
      f"fn turns {tiles.shape} into {output.shape}. It must keep the batch, and the height and "
      "width but for the halo, and end in an axis of channels."
    )
  margin = (output.shape[1] - tile) // 2
  return output[:, margin : margin + tile, margin : margin + tile]
