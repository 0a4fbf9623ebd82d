"""The outline network: from a thumbnail of a whole picture to where the page lies in it."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from staffjax._src.networks import architectures
from staffjax._src.networks.blocks import fold, trim, unfold
from staffjax._src.networks.layers import Features, Tiles, Weights, as_ink
from staffjax._src.networks.products import materialised
from staffjax._src.networks.trunk import Trunk

_BLOCK = architectures.Outline.block


class Outline(Trunk):
  """Gives two logits for every pixel: it is on the page, and it is on the gutter of a spread."""

  def __init__(self, config: architectures.Outline, rngs: nnx.Rngs) -> None:
    self.stem = Weights(_BLOCK**2 + 6, config.widths[0], rngs=rngs)
    self.build_trunk(config.widths, config.encoder, config.decoder, rngs)
    self.output = Weights(config.widths[0], 2 * _BLOCK**2, rngs=rngs, gain=0.3)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    x = materialised(_features, materialised(lambda pixels: fold(pixels, _BLOCK), pixels))
    x = self.trunk(jax.nn.relu(self.stem.dense(x.astype(dtype))))
    return unfold(self.output.dense(x, jnp.float32), _BLOCK) + jnp.array([2.0, -5.0])


def _features(blocks: Tiles) -> Features:
  """Each block's detail in gray, and its mean colour."""
  ink, count = as_ink(blocks, jnp.float32), _BLOCK**2
  detail = ink @ np.repeat(np.eye(count) - 1 / count, 3, axis=0) / 3
  colour = ink @ np.tile(np.eye(3), (count, 1)) / count
  # The middle of a picture is nearly always page, so colours are also told from the colour there.
  usual = trim(colour, colour.shape[1] // 4).mean(axis=(1, 2), keepdims=True)
  tint = 8 * (colour - usual) @ (np.eye(3) - 1 / 4)
  # Squashed, so that the edge of white paper on a white lid shows.
  return jnp.concatenate([detail / (jnp.abs(detail) + 0.08), tint, 3 * colour - 1], axis=-1)
