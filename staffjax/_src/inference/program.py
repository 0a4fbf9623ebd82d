"""The pure function that a device runs: tiles of bytes in, labels or probabilities out."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, UInt8

from staffjax._src.inference.devices import products_in
from staffjax._src.models.architectures import Architecture


@dataclasses.dataclass(frozen=True, kw_only=True)
class Program:
  """Everything but the weights that decides what gets compiled.

  Attributes:
    threshold: As in `Reading`.
    probabilities: Give each class's probability, 0 to 255, after the label.
    sparse: Skip the cells with no ink, where the network can.
  """

  architecture: Architecture
  classes: int
  threshold: tuple[float, ...]
  precision: str = "float32"
  probabilities: bool = False
  sparse: bool = False

  def __call__(
    self,
    weights: Mapping[str, Any],
    tiles: UInt8[Array, "batch side side channels"],
    bilevel: Bool[Array, " batch"],
  ) -> UInt8[Array, "batch size size outputs"]:
    # Flax is slow to import, and a program read from the cache never gets here.
    from staffjax._src.models.networks import assemble

    network = assemble(self.architecture, self.classes, weights)
    with products_in(self.precision):
      return network.classify(tiles, bilevel, self.finish, jnp.dtype(self.precision), self.sparse)

  def finish(self, logits: Array, dark: Array, bilevel: Array) -> Array:
    """On a bilevel page, paper is background and ink is not, whatever the network says."""
    scores = [logits[..., k].astype(jnp.float32) for k in range(logits.shape[-1])]
    paper, ink = bilevel & ~dark, bilevel & dark
    if self.architecture.selectional:
      on_bilevel, on_gray = (math.log(t / (1 - t)) for t in self.threshold)
      labels = ~paper & (scores[0] > jnp.where(bilevel, on_bilevel, on_gray))
      scores = [jnp.where(paper, 1e4, 0.0), scores[0]]
    else:
      scores[0] = jnp.where(paper, 1e4, jnp.where(ink, -1e4, scores[0]))
      labels, best = jnp.zeros(scores[0].shape, jnp.uint8), scores[0]
      for index, score in enumerate(scores[1:], 1):
        labels, best = jnp.where(score > best, index, labels), jnp.maximum(score, best)
    outputs = [labels]
    if self.probabilities:
      top = functools.reduce(jnp.maximum, scores)
      odds = [jax.lax.exp(score - top) for score in scores]
      outputs += [share * (255 / sum(odds)) + 0.5 for share in odds]
    return jnp.stack([output.astype(jnp.uint8) for output in outputs], axis=-1)
