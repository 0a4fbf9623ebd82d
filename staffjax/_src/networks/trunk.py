"""The small U-Net that gives the staff finder and other networks their wide view."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx

from staffjax._src.networks.blocks import fold, trim_to, unfold
from staffjax._src.networks.layers import Features, Network, Weights, convolve


class Trunk(Network):
  """A network with such a U-Net. Its layers are the network's own, as model folders store them."""

  def build_trunk(
    self, widths: Sequence[int], encoder: Sequence[int], decoder: Sequence[int], rngs: nnx.Rngs
  ) -> None:
    def convolutions(counts: Sequence[int]) -> nnx.List:
      return nnx.List(
        nnx.List(Weights(3, 3, width, width, rngs=rngs, gain=0.4) for _ in range(count))
        for width, count in zip(widths, counts, strict=False)
      )

    steps = list(itertools.pairwise(widths))
    self.encoder = convolutions(encoder)
    self.downs = nnx.List(Weights(4 * fine, coarse, rngs=rngs) for fine, coarse in steps)
    self.ups = nnx.List(Weights(coarse, 4 * fine, rngs=rngs, gain=0.4) for fine, coarse in steps)
    self.decoder = convolutions(decoder)

  def trunk(self, x: Features, halo: int = 0) -> Features:
    """Features of each position. With a `halo`, only of those inside it, and nothing is padded."""
    padding, centre = "VALID" if halo else "SAME", x.shape[1] - 2 * halo
    skips = []
    for level, layers in enumerate(self.encoder):
      if level:
        skips.append(x)
        x = jax.nn.relu(self.downs[level - 1].dense(fold(x, 2)))
      x = _residuals(x, layers, padding)
    for level in reversed(range(len(skips))):
      x = unfold(self.ups[level].dense(x), 2)
      if halo:
        x = trim_to(x, (centre >> level) + 2 * self._margin(level))
      x = jax.nn.relu(x + trim_to(skips[level], x.shape[1]))
      x = _residuals(x, self.decoder[level], padding)
    return trim_to(x, centre)

  def _margin(self, level: int) -> int:
    """Positions around the centre that the decoder needs when it reaches `level`."""
    finer = -(-self._margin(level - 1) // 2) if level else 0
    return finer + len(self.decoder[level])


def _residuals(x: Features, layers: nnx.List, padding: str) -> Features:
  """relu(x + conv(x)) for each layer, with the sum folded into the kernel."""
  for layer in layers:
    identity = jnp.pad(jnp.eye(x.shape[-1])[None, None], ((1, 1), (1, 1), (0, 0), (0, 0)))
    x = jax.nn.relu(layer.add_bias(convolve(x, layer.kernel[...] + identity, padding)))
  return x
