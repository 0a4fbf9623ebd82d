"""The staff finder: from a small picture of a page to where its staff lines run."""

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, UInt8

from staffjax._src.networks import architectures
from staffjax._src.networks.layers import Features, Tiles, Weights, as_ink
from staffjax._src.networks.products import materialised, product
from staffjax._src.networks.trunk import Trunk

_ROWS, _COLUMNS = architectures.Finder.block


class Finder(Trunk):
  """Gives two logits for every row of every eighth column: a line's centre, and inside a staff.

  A line's probability is shared between the two rows around it, which places it within a pixel.
  """

  def __init__(self, config: architectures.Finder, rngs: nnx.Rngs) -> None:
    self.margin = config.margin
    self.stem = Weights(2 * _ROWS * _COLUMNS, config.widths[0], rngs=rngs)
    self.build_trunk(config.widths, config.encoder, config.decoder, rngs)
    self.output = Weights(config.widths[0], 2 * _ROWS, rngs=rngs, gain=0.3)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    return self._logits(pixels, 0, dtype)

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    return self._logits(tiles, self.margin, dtype)

  def _logits(self, pixels: Tiles, margin: int, dtype: DTypeLike) -> Features:
    ink, above, below = (
      as_ink(b, jnp.float32) for b in materialised(_blocks_around, pixels[..., 0])
    )
    ridge = ink - 0.5 * (above + below)
    # Squashed, so that faint lines show.
    planes = ink - 0.2, ridge / (jnp.abs(ridge) + 0.08)
    halves = jnp.split(self.stem.kernel[...], 2)
    x = sum(product(plane.astype(dtype), half) for plane, half in zip(planes, halves, strict=True))
    x = self.trunk(jax.nn.relu(x + self.stem.bias[...]).astype(dtype), margin)
    batch, rows, columns, _ = x.shape
    logits = self.output.dense(x).astype(jnp.float32).reshape(batch, rows, columns, _ROWS, 2)
    return logits.swapaxes(2, 3).reshape(batch, rows * _ROWS, columns, 2) - 2


def _blocks_around(plane: UInt8[Array, "batch height width"]) -> list[Tiles]:
  """The plane in blocks, and the same for the pixels two rows above and below."""
  batch, height, width = plane.shape
  padded = jnp.concatenate([plane[:, :2], plane, plane[:, -2:]], axis=1)
  shape = batch, height // _ROWS, _ROWS, width // _COLUMNS, _COLUMNS
  cuts = (padded[:, top : top + height].reshape(shape).swapaxes(2, 3) for top in (2, 0, 4))
  return [cut.reshape(*cut.shape[:3], -1) for cut in cuts]
