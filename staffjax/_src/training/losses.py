"""What each network minimises. Pixels labelled 255 count for nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.models.compact import CELL, GATE_LOGIT, Compact
from staffjax._src.models.layers import Features, Network, fold, trim_to
from staffjax._src.pages import labels as label
from staffjax._src.training.feed import Batch
from staffjax._src.training.recipe import Loss

Scalar = Float[Array, ""]


def supervised_loss(network: Network, batch: Batch, settings: Loss, dtype: DTypeLike) -> Scalar:
  if isinstance(network, Compact):
    return _compact_loss(network, batch, settings, dtype)
  logits = network(batch["pixels"], dtype).astype(jnp.float32)
  labels = trim_to(batch["labels"], logits.shape[1])
  if logits.shape[-1] == 1:
    losses = optax.sigmoid_binary_cross_entropy(logits[..., 0], labels >= label.SYMBOL)
  else:
    # One-hot, because integer labels compile to a slow scatter on a CPU.
    losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, logits.shape[-1]))
  return _mean(losses, _counted(labels, batch["bilevel"], settings))


def pictures(logits: Features, batch: Batch, settings: Loss) -> tuple[Features, Features, Scalar]:
  """The generator's picture of the symbols and the true one, from -1 to 1, and their L2 loss."""
  labels = batch["labels"]
  counted = _counted(labels, batch["bilevel"], settings)
  real = jnp.where((labels >= label.SYMBOL) & (labels != label.UNLABELLED), 1.0, -1.0)
  made = jnp.where(counted, jnp.tanh(logits[..., 0].astype(jnp.float32) / 2), -1.0)
  return made[..., None], real[..., None], _mean(jnp.square(made - real), counted)


def _counted(labels: Array, bilevel: Array, settings: Loss) -> Array:
  paper = bilevel[:, None, None] & (labels == label.BACKGROUND) & settings.ink_only
  return (labels != label.UNLABELLED) & ~paper


def _mean(losses: Array, counted: Array) -> Scalar:
  return jnp.where(counted, losses, 0).sum() / jnp.maximum(counted.sum(), 1)


def _compact_loss(network: Compact, batch: Batch, settings: Loss, dtype: DTypeLike) -> Scalar:
  """The gate learns from all cells; the perceptron from some of those that it would be shown."""
  pixels, bilevel = batch["pixels"], batch["bilevel"]
  context = network.context(pixels, "SAME", dtype)
  count = context.shape[1] * context.shape[2]
  truth = fold(batch["labels"][..., None], CELL).reshape(len(pixels), count, CELL * CELL)
  present = jnp.stack([(truth == k).any(-1) for k in range(1, network.classes)], axis=-1)
  known = present | (truth != label.UNLABELLED).all(-1, keepdims=True)
  gate = network.gate.dense(context).reshape(present.shape).astype(jnp.float32)
  gate_loss = _mean(optax.sigmoid_binary_cross_entropy(gate, present), known)

  doubted = ~bilevel[:, None] & (gate.max(-1) > GATE_LOGIT) & (truth != label.UNLABELLED).any(-1)
  # Patches fall anywhere on a page, so one fixed shuffle is as good as a new one each step.
  shuffle = np.random.default_rng(0).permutation(count).astype(np.float32) / count
  _, cells = jax.lax.top_k(
    shuffle + (present.any(-1) | doubted), max(1, round(count * settings.cells))
  )
  logits = jax.vmap(lambda *a: network.label_cells(a[0][None], a[1][None], a[2]))(
    network.pad(pixels), context, cells
  ).astype(jnp.float32)
  truth = jnp.take_along_axis(truth, cells[..., None], axis=1, mode="promise_in_bounds")

  # Cross-entropy in two factors: ink or paper, and which kind of ink.
  paper, *kinds = (logits[..., k] for k in range(network.classes))
  top = jax.lax.stop_gradient(jnp.max(jnp.stack(kinds), axis=0))
  any_ink = top + jnp.log(sum(jnp.exp(kind - top) for kind in kinds))
  ink = (truth != label.BACKGROUND) & (truth != label.UNLABELLED)
  which = any_ink - sum(jnp.where(truth == k, kind, 0) for k, kind in enumerate(kinds, 1))
  edge = optax.sigmoid_binary_cross_entropy(any_ink - paper, ink)
  open_question = ~bilevel[:, None, None] & (truth != label.UNLABELLED)
  losses = jnp.where(ink, which, 0) + settings.edge_weight * jnp.where(open_question, edge, 0)
  return 2 * losses.mean() + 0.3 * gate_loss
