"""What each network minimises. Pixels labelled 255 count for nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import DTypeLike
from jaxtyping import Array

from staffjax._src.legacy.cascade import Cascade
from staffjax._src.legacy.compact import Compact
from staffjax._src.networks.blocks import trim_to
from staffjax._src.networks.finder import Finder
from staffjax._src.networks.layers import Features, Network
from staffjax._src.networks.scale import Scale, log_probabilities
from staffjax._src.pages import labels as label
from staffjax._src.training.cell_losses import Scalar, cascade_loss, compact_loss, masked_mean
from staffjax._src.training.feed import Batch
from staffjax._src.training.recipe import Loss


def supervised_loss(network: Network, batch: Batch, settings: Loss, dtype: DTypeLike) -> Scalar:
  if isinstance(network, Compact):
    return compact_loss(network, batch, settings, dtype)
  if isinstance(network, Cascade):
    return cascade_loss(network, batch, settings, dtype)
  logits = network(batch["pixels"], dtype).astype(jnp.float32)
  if isinstance(network, Finder):
    return _finder_loss(logits, batch["maps"])
  if isinstance(network, Scale):
    return _scale_loss(logits, batch["angle"], batch["bin"])
  labels = trim_to(batch["labels"], logits.shape[1])
  if logits.shape[-1] == 1:
    losses = optax.sigmoid_binary_cross_entropy(logits[..., 0], labels >= label.SYMBOL)
  else:
    # One-hot, because integer labels compile to a slow scatter on a CPU.
    losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, logits.shape[-1]))
  return masked_mean(losses, _counted(labels, batch["bilevel"], settings))


def pictures(logits: Features, batch: Batch, settings: Loss) -> tuple[Features, Features, Scalar]:
  """The generator's picture of the symbols and the true one, from -1 to 1, and their L2 loss."""
  labels = batch["labels"]
  counted = _counted(labels, batch["bilevel"], settings)
  real = jnp.where((labels >= label.SYMBOL) & (labels != label.UNLABELLED), 1.0, -1.0)
  made = jnp.where(counted, jnp.tanh(logits[..., 0].astype(jnp.float32) / 2), -1.0)
  squares = jnp.square(made - real)
  if settings.l2_norm:
    l2 = jnp.sqrt(jnp.where(counted, squares, 0).sum((1, 2)) + 1e-6).mean()
  else:
    l2 = masked_mean(squares, counted)
  return made[..., None], real[..., None], l2


def _finder_loss(logits: Features, maps: Features) -> Scalar:
  """Cross-entropy less the soft targets' own entropy, so that a perfect answer scores 0."""
  entropy = jax.scipy.special.entr(maps) + jax.scipy.special.entr(1 - maps)
  losses = optax.sigmoid_binary_cross_entropy(logits, maps) - entropy
  return 10 * losses.mean()


def _scale_loss(logits: Array, angle: Array, place: Array) -> Scalar:
  """`angle` and `place` count bins, and their probability is shared between the nearest two."""
  each, none = log_probabilities(logits)
  _, angles, bins = logits.shape
  turns = jnp.abs((np.arange(angles) - angle[:, None] + angles / 2) % angles - angles / 2)
  steps = jnp.abs(np.arange(bins) - place[:, None])
  wanted = jax.nn.relu(1 - turns)[:, :, None] * jax.nn.relu(1 - steps)[:, None]
  return -jnp.where(place < 0, none, (wanted * each).sum(axis=(1, 2))).mean()


def _counted(labels: Array, bilevel: Array, settings: Loss) -> Array:
  paper = bilevel[:, None, None] & (labels == label.BACKGROUND) & settings.ink_only
  return (labels != label.UNLABELLED) & ~paper
